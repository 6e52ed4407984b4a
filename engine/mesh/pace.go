package mesh

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/explain"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/pace"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/source"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waits"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// ErrBadStretch is wrapped by the error for times that cannot be read, or are out of order.
var ErrBadStretch = errors.New("no such stretch of time")

// Pace says who slowed a job over a stretch of the last hour. The name may be empty if there is one job, and places
// extends the table of waiting places.
func Pace(ctx context.Context, api *client.Client, name string, options client.PaceOptions, places []byte) (dto.Pace, error) {
	table, err := framework.Load(places)
	if err != nil {
		return dto.Pace{}, fmt.Errorf("the table of waiting places: %w", err)
	}
	q := paceQuery{gateway: source.Gateway{API: api}, gathered: new(source.Gathered), name: name, places: &waits.Places{Table: table}}
	if err := q.look(ctx, source.Request{}); err != nil {
		return dto.Pace{}, err
	}
	if q.from, q.to, err = stretchOf(options, q.gathered.Mesh.At); err != nil {
		return dto.Pace{}, err
	}
	request := historyRequest(q.mesh, q.from, threshold.MostPoints, int(evidence.PaceKept/time.Second))
	fresh := !options.KeptOnly && q.mesh.Now.Sub(q.to) < threshold.StillLags
	if request.Retime = fresh; fresh && lacksRecords(q.job) {
		sample(&request, jobs.Those(q.job.Members, (*jobs.Proc).Live), threshold.SampleShares)
	}
	if err := q.look(ctx, request); err != nil {
		return dto.Pace{}, err
	}
	stretch := q.stretch(fresh)
	if closer := closerLook(request, stretch); fresh && closer.WantsDetail() && q.look(ctx, closer) == nil {
		stretch = q.stretch(fresh)
	}
	columns := min(cmp.Or(options.Columns, threshold.Columns), max(threshold.MostPoints/len(q.job.Members), 1))
	return explain.Pace(q.job, stretch, columns), nil
}

// paceQuery holds what has been gathered on one job.
type paceQuery struct {
	gateway  source.Gateway
	gathered *source.Gathered
	name     string
	places   *waits.Places
	from, to time.Time

	mesh *jobs.Mesh
	job  *jobs.Job
}

func (q *paceQuery) look(ctx context.Context, request source.Request) error {
	answer, err := q.gateway.Fetch(ctx, request)
	if err != nil {
		return err
	}
	q.gathered.Add(request, answer)
	q.gathered.Defaults.HangAfter = threshold.HangAfter
	all, _ := Options{}.sortJobs(q.gathered, q.places.Table) // only a choice of jobs can fail
	job, err := pickJob(all, q.name)
	if err == nil {
		q.mesh, q.job = all.Only([]*jobs.Job{job}), job
	}
	return err
}

// stretch takes in the samples that have just been taken, if it reaches to the present.
func (q *paceQuery) stretch(toPresent bool) *pace.Stretch {
	graph, to := new(waits.Result), q.to
	if lacksRecords(q.job) {
		if graph = waits.Analyze(q.mesh, q.job, q.places); toPresent {
			to = q.mesh.Now
		}
	}
	return pace.Over(q.job, graph, q.places, q.from, to)
}

func lacksRecords(job *jobs.Job) bool {
	return job.Ranked && len(job.Members) > 1 && len(jobs.Those(job.Members, func(p *jobs.Proc) bool { return p.Pace.Timed })) < 2
}

func stretchOf(options client.PaceOptions, now time.Time) (from, to time.Time, err error) {
	read := func(name, text string, absent time.Time) time.Time {
		if ago, bad := time.ParseDuration(text); bad == nil && ago >= 0 {
			return now.Add(-ago)
		} else if at, bad := time.Parse(time.RFC3339, text); bad == nil {
			return at
		} else if text != "" {
			err = fmt.Errorf(`%w: %s must say how long ago, such as "10m", or when, such as "2026-01-31T03:00:00Z", not %.40q`, ErrBadStretch, name, text)
		}
		return absent
	}
	from, to = read("since", options.Since, time.Time{}), read("until", options.Until, now)
	if err == nil && !from.Before(to) {
		err = fmt.Errorf("%w: since must be before until, and in the past", ErrBadStretch)
	}
	return from, to, err
}

// historyRequest asks the hosts of a mesh for no more than so many points in all, and so many steps.
func historyRequest(mesh *jobs.Mesh, from time.Time, points, steps int) (request source.Request) {
	ranks, age := 0, time.Second
	for _, job := range mesh.Jobs {
		ranks, age = ranks+len(job.Members), max(age, mesh.Now.Sub(job.StartedAt())+time.Second)
	}
	request.History = min(max(mesh.Now.Sub(from), 0), age, evidence.PaceKept) + threshold.StillLags
	request.HistoryStep = pace.StepFor(request.History-threshold.StillLags, ranks, min(points, ranks*steps))
	if mesh.Shared {
		request.Hosts = referencesOf(mesh.Hosts)
	}
	return request
}

func sample(request *source.Request, procs []*jobs.Proc, length time.Duration) {
	if request.SampleFor, request.SampleAll = length, len(procs) > threshold.MostNamed; !request.SampleAll {
		for _, p := range procs {
			request.Sample = append(request.Sample, p.Reference)
		}
	}
}

// closerLook asks for samples of the worst ranks that still lag and of a peer, and for a reading of the suspects' devices.
func closerLook(first source.Request, s *pace.Stretch) source.Request {
	request := source.Request{Request: evidence.Request{History: first.History, HistoryStep: first.HistoryStep}}
	var sampled []*jobs.Proc
	var hosts []*jobs.Host
	for _, r := range s.Laggards[:min(len(s.Laggards), threshold.MostLocated)] {
		if hosts = append(hosts, r.Host); r.Live() && r.Line == nil && s.Lasts(r.Lag) && s.Peer() != nil {
			sampled = append(sampled, r.Proc)
		}
	}
	if len(sampled) > 0 {
		sampled, hosts = append(sampled, s.Peer().Proc), append(hosts, s.Peer().Host)
		sample(&request, sampled, threshold.SampleShares)
	}
	if s.Pattern == pace.SlowJob || s.Pattern == pace.Moving {
		request.Hosts, request.Devices = first.Hosts, slices.ContainsFunc(s.Ranks, func(r *pace.Rank) bool { return r.Host.HasDevices })
	} else {
		request.Hosts, request.Devices = referencesOf(hosts), slices.ContainsFunc(hosts, func(h *jobs.Host) bool { return h.HasDevices })
	}
	return request
}

// addHistories is for a snapshot. It changes nothing that the diagnosis went by, and a failure loses only the histories.
func (p *Provider) addHistories(ctx context.Context) {
	kept := func(proc *jobs.Proc) bool { return proc.Pace.Kept }
	if p.source == nil || !slices.ContainsFunc(p.mesh.Hosts, func(h *jobs.Host) bool { return h.Answers() && slices.ContainsFunc(h.Procs, kept) }) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, threshold.HistoryPatience)
	defer cancel()
	request := historyRequest(p.mesh.Mesh, time.Time{}, threshold.MostSavedPoints, threshold.MostSavedSteps)
	if answering := jobs.Those(p.mesh.Hosts, (*jobs.Host).Answers); len(answering) < len(p.gathered.Mesh.Hosts) {
		request.Hosts = referencesOf(answering)
	}
	if answer, err := p.source.Fetch(ctx, request); err == nil {
		p.gathered.AddHistories(answer)
	}
}
