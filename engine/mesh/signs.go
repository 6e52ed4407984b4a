package mesh

import (
	"context"
	"fmt"
	"hash/fnv"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/pace"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/source"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// Signs is what the summary of the evidence says, without a single stack being taken for it.
type Signs struct {
	// Suspect is set if something has failed, a host is lost, or a thread has stood still for its
	// job's hang-after. Only then can a diagnosis find a fault, a slow rank aside.
	Suspect bool
	// Key changes when the signs do. It holds when each standstill began, so also when one has taken another's place.
	Key string
	// Due is how soon a thread that stands still now would reach hang-after, or 0 if none does.
	Due time.Duration
	// StandOut are the references of the ranks that spend their time otherwise than the rest, as a slow one may.
	StandOut []string
	// Breaks holds the last break in the watch over each job, by the Fault of its findings. The one under ""
	// is for the jobs that are not there: an agent that has just started may have yet to find them.
	Breaks map[string]Break
	// Jobs counts those that were looked at.
	Jobs int
	// Live is set if any of their ranks or programs still runs.
	Live bool
	// Launches has the attr launch of their procs, if the options name one.
	Launches []string
	// Summaries has one for each job.
	Summaries []JobSummary
}

// Glance is ReadSigns.
//
// Deprecated: use ReadSigns.
func Glance(ctx context.Context, api *client.Client, options Options) (Signs, error) {
	return ReadSigns(ctx, api, options)
}

// ReadSigns says cheaply whether a diagnosis is worth its cost.
func ReadSigns(ctx context.Context, api *client.Client, options Options) (Signs, error) {
	return readSigns(ctx, api, options, nil)
}

// ReadSignsOn is ReadSigns for what one host shows, by its name or reference. It asks no other.
func ReadSignsOn(ctx context.Context, api *client.Client, options Options, host string) (Signs, error) {
	return readSigns(ctx, api, options, []string{host})
}

func readSigns(ctx context.Context, api *client.Client, options Options, hosts []string) (signs Signs, err error) {
	table, err := framework.Load(options.Places)
	if err != nil {
		return signs, fmt.Errorf("the table of waiting places: %w", err)
	}
	p := NewProvider(api, options)
	if p.gathered.Mesh, err = p.source.Fetch(ctx, source.Request{Request: evidence.Request{Brief: hosts == nil && options.HangAfter == 0}, Hosts: hosts}); err != nil {
		return signs, err
	}
	mesh, err := options.sortJobs(p.gathered, table)
	if err != nil {
		return signs, err
	}
	key := fnv.New64a()
	notes := 0
	note := func(suspect bool, what ...any) {
		if suspect {
			signs.Suspect, notes = true, notes+1
			fmt.Fprintln(key, what...)
		}
	}
	for _, host := range mesh.Hosts {
		note(host.Status == string(introspect.HostUnreachable), host.Reference)
	}
	signs.Breaks, signs.Jobs = breaksOf(mesh), len(mesh.Jobs)
	for _, job := range mesh.Jobs {
		fmt.Fprintln(key, job.Key, len(job.Members))
		before := notes
		for _, proc := range pace.StandOut(job) {
			signs.StandOut = append(signs.StandOut, proc.Reference)
		}
		// clock takes the time for which something has lasted as of a reading.
		clock := func(proc *jobs.Proc, at time.Time, lasted time.Duration, what ...any) {
			left := job.HangAfter - lasted
			if left <= 0 {
				note(true, proc.Reference, at.Add(-lasted).Round(job.HangAfter/10).Unix(), what)
			} else if lasted > 0 && (signs.Due == 0 || left < signs.Due) {
				signs.Due = left
			}
		}
		for _, proc := range job.Procs {
			if n := len(signs.Launches); options.Launch != "" && (n == 0 || signs.Launches[n-1] != proc.Launch) {
				signs.Launches = append(signs.Launches, proc.Launch)
			}
			if proc.Framework.Part == evidence.Daemon {
				continue
			}
			isTop := proc.Rank >= 0 || proc.IsDriver() || (proc.Above == nil || proc.Above.IsLauncher) && !proc.IsWorker()
			note((proc.Failed() || proc.Vanished()) && (isTop || signs.Suspect && (proc.Above == nil || proc.Above.Live())), proc.Reference, "failed")
			for _, actor := range proc.Actors {
				note(actor.Failure != "" && !actor.Propagated, actor.Reference)
				for _, handler := range actor.Handlers {
					clock(proc, proc.Host.At, proc.Host.At.Sub(handler.Since), actor.Reference)
				}
			}
			if proc.Live() && proc.Tasks != nil {
				for _, task := range proc.Tasks.Running {
					clock(proc, proc.Host.At, proc.Host.At.Sub(task.Since), task.ID)
				}
			}
			// A launcher always stands still. So do idle workers and side threads, which matter only once a main thread does.
			if !proc.Live() || proc.Activity == nil || proc.IsLauncher && !proc.IsDriver() || !isTop && !signs.Suspect {
				continue
			}
			main := proc.Activity.Threads[0]
			signs.Live = true
			if len(job.Absent) > 0 && hosts == nil || proc.Rendezvous != nil && !proc.Rendezvous.Done { // it may be polling for the others
				clock(proc, proc.Activity.At, main.AtPlace)
			}
			for i, t := range proc.Activity.Threads {
				if i == 0 || main.Still >= job.HangAfter || len(proc.Actors) > 0 {
					clock(proc, proc.Activity.At, t.Still, t.ID, t.Halted())
					clock(proc, proc.Activity.At, t.Unwoken, t.ID)
					clock(proc, proc.Activity.At, t.Quiet, t.ID)
				}
			}
		}
		summary := summaryOf(job, hosts != nil)
		summary.Suspect = notes > before || len(job.Unseen()) > 0
		signs.Summaries = append(signs.Summaries, summary)
	}
	signs.Key = fmt.Sprintf("%x", key.Sum64())
	return signs, nil
}
