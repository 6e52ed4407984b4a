// Package pace finds the ranks that slow down a job which advances.
package pace

import (
	"slices"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waits"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// Result says who waits for whom in a job that takes steps.
type Result struct {
	// Steady is set if most ranks have been taking steps at one pace for the job's hang-after.
	Steady bool
	// Recordings counts the seconds of samples that every rank has.
	Recordings int
	// Slowdown is, by rank, the least share of their time that the others waited for it in any recording.
	// One recording is only a suspicion: it may have seen the start of a checkpoint.
	Slowdown map[*jobs.Proc]float64
	// Usual is where each rank spends its time, if one drags, and Waits has the name of each other rank's wait.
	Usual map[*jobs.Proc]evidence.Stack
	Waits []string
}

// Drags reports whether a rank is slow, or suspected of it.
func (r *Result) Drags(p *jobs.Proc) bool { return r.Slowdown[p] > threshold.Slow }

func isSteady(p *jobs.Proc) bool {
	return p.Activity.Steady >= min(p.Job.HangAfter, threshold.AgentsMemory)
}

// IsSteady needs only a summary.
func IsSteady(job *jobs.Job) bool {
	return job.Ranked && len(job.Members) > 1 && !slices.ContainsFunc(job.Members, func(p *jobs.Proc) bool { return !p.Live() || p.Activity == nil }) &&
		2*len(jobs.Those(job.Members, isSteady)) >= len(job.Members)
}

func mayBeAWait(call string) bool { return call != "" && call != "sleep" }

// StandOut returns the ranks of a steady job that are mostly in another system call than the one in
// which half or more usually are. That is all that a summary shows of a slow rank.
func StandOut(job *jobs.Job) []*jobs.Proc {
	if !IsSteady(job) {
		return nil
	}
	crowds := jobs.Those(jobs.GroupBy(job.Members, func(p *jobs.Proc) string { return p.Activity.UsualCall }), func(group []*jobs.Proc) bool {
		return mayBeAWait(group[0].Activity.UsualCall) && 2*len(group) >= len(job.Members)
	})
	return jobs.Those(job.Members, func(p *jobs.Proc) bool {
		return slices.ContainsFunc(crowds, func(crowd []*jobs.Proc) bool { return crowd[0].Activity.UsualCall != p.Activity.UsualCall })
	})
}

// Compare goes by the recordings of each rank's leading thread.
func Compare(job *jobs.Job, graph *waits.Result, places *waits.Places) Result {
	r := Result{Steady: IsSteady(job), Slowdown: map[*jobs.Proc]float64{}}
	if !r.Steady {
		return r
	}
	// A connection to another rank shows only in a wait's system call, so we go by where those were seen.
	// Likewise a wait in compiled code, which shows in the source of a line at which one rank mostly is.
	unlisted := map[string]string{}
	for i, p := range job.Members {
		lead := graph.Leads[p]
		if n := len(Recordings(lead)); i == 0 || n < r.Recordings {
			r.Recordings = n
		}
		if lead.Doing == waits.Connection {
			unlisted[lead.Stack.Key()] = lead.Function()
		}
		for _, sample := range slices.Concat(Recordings(lead)...) {
			if sample.Statement == "" || places.Find(sample.Stack, "", "").Listed {
				continue
			}
			if place := places.Table.FindInSamples(sample.Statement); place.ForRanks() {
				unlisted[sample.Stack.Key()] = place.Name
			}
		}
	}
	waitAt := func(stack evidence.Stack) string {
		if place := places.Find(stack, "", ""); place.ForRanks() && place.WaitsFor != framework.Rendezvous {
			return place.Name
		}
		return unlisted[stack.Key()]
	}
	for i := range r.Recordings {
		found := slowdowns(job, graph, i, waitAt)
		for _, p := range job.Members {
			if i == 0 || found[p] < r.Slowdown[p] {
				r.Slowdown[p] = found[p]
			}
		}
	}
	if !slices.ContainsFunc(job.Members, r.Drags) {
		return r
	}
	r.Usual = map[*jobs.Proc]evidence.Stack{}
	for _, p := range job.Members { // say where each spends its time, not where one stack caught it
		samples := jobs.Those(slices.Concat(Recordings(graph.Leads[p])...), func(s evidence.Sample) bool { return (waitAt(s.Stack) == "") == r.Drags(p) })
		lines := jobs.GroupBy(samples, func(s evidence.Sample) string { return s.Stack.Own().Key() })
		if len(lines) > 0 {
			usual := slices.MaxFunc(lines, func(a, b []evidence.Sample) int { return evidence.Recording(a).Total() - evidence.Recording(b).Total() })
			if r.Usual[p] = evidence.Recording(usual).Usual(); !r.Drags(p) {
				r.Waits = append(r.Waits, waitAt(r.Usual[p]))
			}
		}
	}
	return r
}

// Recordings returns those of the thread that takes a rank's steps: its lead or, if that was never
// seen to move, the thread that was seen at the most places.
func Recordings(lead *waits.Thread) []evidence.Recording {
	best := lead.Recordings
	for _, other := range lead.Activity.Threads {
		if lead.Is(waits.Join, waits.Exit, waits.Event, waits.Pool) && len(other.Recordings) == len(best) && len(best) > 0 && len(other.Recordings[0]) > len(best[0]) {
			best = other.Recordings
		}
	}
	return best
}

// slowdowns returns, for each rank that seldom waits in one recording, how much more of their time the
// others do. A collective takes time even when nobody is late, and that much every rank spends in it.
func slowdowns(job *jobs.Job, graph *waits.Result, recording int, waitAt func(evidence.Stack) string) map[*jobs.Proc]float64 {
	shares := map[*jobs.Proc]float64{}
	for _, p := range job.Members {
		samples := Recordings(graph.Leads[p])[recording]
		if samples.Total() < threshold.FewestSamples {
			return nil
		}
		waiting := jobs.Those(samples, func(s evidence.Sample) bool { return waitAt(s.Stack) != "" })
		shares[p] = float64(evidence.Recording(waiting).Total()) / float64(samples.Total())
	}
	waiters := jobs.Those(job.Members, func(p *jobs.Proc) bool { return shares[p] > threshold.Slow })
	if 2*len(waiters) < len(job.Members) {
		return nil
	}
	var mean float64
	for _, p := range waiters {
		// Each must have waited all along, and in many waits rather than in one.
		if !mayBeAWait(p.Activity.UsualCall) || !isSteady(p) || graph.Leads[p].Quiet >= max(threshold.Recent(job.HangAfter), job.HangAfter/6) {
			return nil
		}
		mean += shares[p] / float64(len(waiters))
	}
	for p, share := range shares {
		shares[p] = max(mean-share, 0)
	}
	return shares
}
