package scene

import (
	"slices"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/places"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/survey"
	"github.com/meshadmin/meshadmin/introspect"
)

// NeedsStacks reports whether any proc still runs.
func (sc *Scene) NeedsStacks() bool {
	return slices.ContainsFunc(sc.Jobs, func(j *Job) bool {
		return slices.ContainsFunc(j.Members, func(p *Proc) bool { return p.current })
	})
}

// settled reports whether the job has a first failure, after which its waits say nothing more.
func (j *Job) settled() bool { return len(j.Failed) > 0 && !j.Hung }

// NeedsCompiled returns one proc for each Python stack that may hide a wait in compiled code, as
// work.wait() and every call of MPI do.
func (sc *Scene) NeedsCompiled() (procs []string) {
	const most = 8 // unwinding pauses a proc, and takes a core for a moment
	asked := map[string]bool{}
	for _, job := range sc.Jobs {
		least := map[string]float64{}
		for _, p := range job.Members {
			key := sc.key(job.suspectStack(p, least))
			if _, known := sc.survey.Compiled[key]; key != "" && !known && !asked[key] && len(procs) < most {
				asked[key], procs = true, append(procs, p.Ref)
			}
		}
	}
	return procs
}

// suspectStack keeps in least what leastShare has found.
func (j *Job) suspectStack(p *Proc, least map[string]float64) places.Stack {
	// MPI sleeps while it starts and ends.
	inCall := p.call == "" || p.call == "futex" || p.call == "running" || p.call == "poll" || j.isMPI()
	if !p.current || !j.Ranked || len(j.Members) < 2 && len(j.Absent) == 0 || j.settled() || p.Halted() {
		return nil
	}
	if tallies, total := j.scene.samples(p, 0); total > 0 && j.steady && get(introspect.KeyUsualCall, p.attrs) != "sleep" {
		usual := slices.MaxFunc(tallies, func(a, b survey.Tally) int { return a.Count - b.Count }).Stack
		if share := j.scene.share(p, usual); share > 0.5 && !j.scene.find(usual).Listed && j.leastShare(usual, least) < share-0.5 {
			return usual
		}
	}
	if inCall && p.StillFor >= j.recent() && !p.Place.Listed {
		return p.Stack
	}
	return nil
}

// leastShare returns the share of the rank that is least often at this stack.
func (j *Job) leastShare(stack places.Stack, known map[string]float64) float64 {
	key := j.scene.key(stack)
	if _, found := known[key]; !found {
		least := 1.0
		for _, p := range j.Members {
			if least = min(least, j.scene.share(p, stack)); least == 0 {
				break
			}
		}
		known[key] = least
	}
	return known[key]
}

// share returns how much of the bursts a proc's main thread spent at this stack.
func (sc *Scene) share(p *Proc, stack places.Stack) float64 {
	tallies, total := sc.samples(p, 0)
	count, key := 0, sc.key(stack)
	for _, tally := range tallies {
		if sc.key(tally.Stack) == key {
			count += tally.Count
		}
	}
	return float64(count) / float64(max(total, 1))
}

// NeedsBurst returns the procs that only many samples can judge.
func (sc *Scene) NeedsBurst() (procs []string) {
	for _, job := range sc.Jobs {
		all := slices.Clone(job.Members)
		if job.Ranked {
			for _, p := range job.Members {
				all = append(all, p.Descendants()...)
			}
		}
		wanted := job.wantsBurst(all, len(sc.survey.Bursts))
		for _, p := range all {
			overdue := slices.ContainsFunc(p.Actors, func(a *Actor) bool { return a.Overdue() && (p.Spinning || !a.OnMainThread()) })
			if p.current && p.Unread == nil && (wanted(p) || overdue && len(sc.survey.Bursts) == 0) {
				procs = append(procs, p.Ref)
			}
		}
	}
	return procs
}

func (j *Job) wantsBurst(all []*Proc, taken int) func(*Proc) bool {
	isRank := func(p *Proc) bool { return p.Rank >= 0 || !j.Ranked }
	switch {
	case j.settled() || taken > 1:
	case taken == 1: // one second may be a fluke
		if slices.ContainsFunc(j.Members, (*Proc).dragging) {
			return isRank
		}
	case j.WaitedFor >= j.HangAfter && len(j.Working) == 0 || len(j.Motionless) > 0:
		if slices.ContainsFunc(all, (*Proc).runsInAWait) {
			return func(p *Proc) bool { return isRank(p) || p.runsInAWait() }
		}
	case j.steady, len(j.Waiting) > 0 && len(j.Working) == 0:
		return isRank
	}
	return func(*Proc) bool { return false }
}

// runsInAWait reports whether the proc uses the CPU while it waits or is waited for. A thread that
// has not run has not moved, but a few samples of one that runs prove little.
func (p *Proc) runsInAWait() bool {
	return (p.Waits() || p.AwaitedFor > 0) && (p.Spinning || get(introspect.KeyCPU, p.attrs) > 0.05)
}

// MayMove reports whether the proc seems to stand still, and the samples that would prove it failed.
func (p *Proc) MayMove() bool {
	if p.Unsampled == "" || p.Job == nil || !p.current || p.Moving || p.Halted() || !p.runsInAWait() {
		return false
	}
	_, total := p.Job.scene.samples(p, 0)
	return total == 0
}

// MayDrag reports whether the proc's job advances, and the samples that would show a slow rank failed.
func (p *Proc) MayDrag() bool {
	return p.Unsampled != "" && p.Rank >= 0 && p.Job.steady && len(p.Job.Working) > 0
}
