package pace

import (
	"slices"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waits"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

func mayBeAWait(call string) bool { return call != "" && call != "sleep" }

// inOtherCalls returns the ranks that are mostly in another system call than the one in which half or more usually
// are. With no records, that is all that a summary shows of a slow rank.
func inOtherCalls(job *jobs.Job) []*jobs.Proc {
	crowds := jobs.Those(jobs.GroupBy(job.Members, func(p *jobs.Proc) string { return p.Activity.UsualCall }), func(group []*jobs.Proc) bool {
		return mayBeAWait(group[0].Activity.UsualCall) && 2*len(group) >= len(job.Members)
	})
	return jobs.Those(job.Members, func(p *jobs.Proc) bool {
		return slices.ContainsFunc(crowds, func(crowd []*jobs.Proc) bool { return crowd[0].Activity.UsualCall != p.Activity.UsualCall })
	})
}

func (r *Result) compareSamples(job *jobs.Job, graph *waits.Result, places *waits.Places) {
	names := newWaitNames(job, graph, places)
	for i, p := range job.Members {
		lead := graph.Leads.Of(p)
		if n := len(Recordings(lead)); i == 0 || n < r.Recordings {
			r.Recordings = n
		}
		names.learn(slices.Concat(Recordings(lead)...))
	}
	for i := range r.Recordings {
		found := slowdowns(job, graph, i, names)
		for _, p := range job.Members {
			if i == 0 || found[p] < r.Slowdown[p] {
				r.Slowdown[p] = found[p]
			}
		}
	}
	if !slices.ContainsFunc(job.Members, r.Drags) {
		return
	}
	r.Usual = map[*jobs.Proc]evidence.Stack{}
	for _, p := range job.Members { // say where each spends its time, not where one stack caught it
		if waiting, working := names.split(slices.Concat(Recordings(graph.Leads.Of(p))...)); r.Drags(p) {
			r.Usual[p] = commonestLine(working)
		} else if len(waiting) > 0 {
			r.Waits = append(r.Waits, names.at(commonestLine(waiting)))
		}
	}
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
// others do.
func slowdowns(job *jobs.Job, graph *waits.Result, recording int, names waitNames) map[*jobs.Proc]float64 {
	shares := map[*jobs.Proc]float64{}
	for _, p := range job.Members {
		samples := Recordings(graph.Leads.Of(p))[recording]
		if samples.Total() < threshold.FewestSamples {
			return nil
		}
		waiting, _ := names.split(samples)
		shares[p] = float64(waiting.Total()) / float64(samples.Total())
	}
	waiters := jobs.Those(job.Members, func(p *jobs.Proc) bool { return shares[p] > threshold.Slow })
	if 2*len(waiters) < len(job.Members) {
		return nil
	}
	var mean float64
	for _, p := range waiters {
		// Each must have waited all along, and in many waits rather than in one.
		if !mayBeAWait(p.Activity.UsualCall) || !isSteady(p) || graph.Leads.Of(p).Quiet >= max(threshold.Recent(job.HangAfter), job.HangAfter/6) {
			return nil
		}
		mean += shares[p] / float64(len(waiters))
	}
	for p, share := range shares {
		shares[p] = max(mean-share, 0)
	}
	return shares
}
