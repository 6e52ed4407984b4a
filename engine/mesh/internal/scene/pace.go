package scene

import (
	"cmp"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/places"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/survey"
	"github.com/meshadmin/meshadmin/introspect"
)

// agentsMemory is how far back an agent's history goes, at least.
const agentsMemory = 4 * time.Minute

func (j *Job) isSteady() bool {
	if !j.Ranked || len(j.Members) < 2 || slices.ContainsFunc(j.Members, func(p *Proc) bool { return !p.current }) {
		return false
	}
	unsteady := Those(j.Members, func(p *Proc) bool {
		return millis(introspect.KeySteadyFor, p.attrs) < min(j.HangAfter, agentsMemory)
	})
	return len(unsteady) <= len(j.Members)/2
}

// StandOut returns the ranks of a steady job that are mostly in another system call than the one in
// which half or more usually are. That is all that the agents' own readings show of a slow rank.
func (j *Job) StandOut() []*Proc {
	if !j.steady {
		return nil
	}
	calls, ranksIn := map[*Proc]string{}, map[string]int{}
	for _, p := range j.Members {
		calls[p] = get(introspect.KeyUsualCall, p.attrs)
		ranksIn[calls[p]]++
	}
	return Those(j.Members, func(p *Proc) bool {
		for call, count := range ranksIn {
			mayBeAWait := call != "" && call != "sleep"
			if mayBeAWait && 2*count >= len(j.Members) && call != calls[p] {
				return true
			}
		}
		return false
	})
}

// comparePace finds the ranks that the others spend most of their time waiting for, in every burst.
func (j *Job) comparePace() {
	bursts := j.scene.survey.Bursts
	if j.steady = j.isSteady(); len(bursts) == 0 || !j.steady || j.lacksAStep() {
		return
	}
	// A connection to another rank shows only in a wait's system call, so we go by where those were seen.
	connections := map[string]places.Place{}
	for _, p := range j.Members {
		if p.Waits() && p.awaits != nil {
			connections[j.scene.key(p.Stack)] = p.Place
		}
	}
	placeOf := func(stack places.Stack) places.Place {
		if place, ok := connections[j.scene.key(stack)]; ok {
			return place
		}
		return j.scene.find(stack)
	}

	slowdown := map[*Proc]float64{}
	for i, burst := range bursts {
		found := j.slowdowns(burst, placeOf)
		for _, p := range j.Members {
			if i == 0 || found[p] < slowdown[p] {
				slowdown[p] = found[p]
			}
		}
	}
	for _, p := range j.Members {
		p.Slowdown = slowdown[p]
	}
	if !slices.ContainsFunc(j.Members, (*Proc).dragging) {
		return
	}
	for _, p := range j.Members { // say where each spends its time, not where one stack caught it
		tallies, _ := j.scene.samples(p, 0)
		tallies = slices.DeleteFunc(tallies, func(t survey.Tally) bool { return (placeOf(t.Stack).WaitsFor == places.Peers) == p.dragging() })
		if len(tallies) > 0 {
			p.Usual = j.scene.usualStack(tallies)
			p.UsualWait = placeOf(p.Usual).Name
		}
	}
}

// lacksAStep reports whether the bursts may all have seen the same wait, as at the start of a
// checkpoint. One burst alone is left to raise the suspicion that calls for a witness.
func (j *Job) lacksAStep() bool {
	for _, p := range j.Members {
		if stepped, watched := j.scene.survey.Stepped[p.Ref]; watched {
			return !stepped
		}
	}
	return len(j.scene.survey.Bursts) > 1
}

// NeedsWitnesses returns a waiting rank of each job in which the first burst showed a slow one.
func (sc *Scene) NeedsWitnesses() (witnesses []survey.Witness) {
	if len(sc.survey.Bursts) != 1 || sc.survey.Stepped != nil {
		return nil
	}
	for _, j := range sc.Jobs {
		if slices.ContainsFunc(j.Members, (*Proc).dragging) {
			waiter := slices.MinFunc(j.Members, func(a, b *Proc) int { return cmp.Compare(a.Slowdown, b.Slowdown) })
			patience := min(max(j.HangAfter/6, 1500*time.Millisecond), 10*time.Second)
			witnesses = append(witnesses, survey.Witness{Proc: waiter.Ref, Patience: patience})
		}
	}
	return witnesses
}

func (p *Proc) dragging() bool { return p.Slowdown > 0.5 }

// usualStack returns a stack of the user's line that has the most samples.
func (sc *Scene) usualStack(tallies []survey.Tally) places.Stack {
	counts := map[string]int{}
	for _, tally := range tallies {
		counts[sc.ownKey(tally.Stack)] += tally.Count
	}
	return slices.MaxFunc(tallies, func(a, b survey.Tally) int {
		if more := counts[sc.ownKey(a.Stack)] - counts[sc.ownKey(b.Stack)]; more != 0 {
			return more
		}
		return a.Count - b.Count
	}).Stack
}

// slowdowns returns, for each rank that seldom waits, how much more of their time the others do.
// A collective takes time even when nobody is late, and that much every rank spends in it.
func (j *Job) slowdowns(burst survey.Burst, placeOf func(places.Stack) places.Place) map[*Proc]float64 {
	const fewestSamples = 10
	shares := map[*Proc]float64{}
	for _, p := range j.Members {
		waiting, total := 0, 0
		for _, tally := range burst[p.Ref] {
			if tally.Main {
				if total += tally.Count; placeOf(tally.Stack).WaitsFor == places.Peers {
					waiting += tally.Count
				}
			}
		}
		if total < fewestSamples {
			return nil
		}
		shares[p] = float64(waiting) / float64(total)
	}

	waiters := Those(j.Members, func(p *Proc) bool { return shares[p] > 0.5 })
	if 2*len(waiters) < len(j.Members) {
		return nil
	}
	var mean float64
	for _, p := range waiters {
		// Each must have waited all along, and in many waits rather than in one.
		usual := get(introspect.KeyUsualCall, p.attrs)
		if usual == "" || usual == "sleep" || millis(introspect.KeySteadyFor, p.attrs) < min(j.HangAfter, agentsMemory) ||
			p.WaitFor >= max(j.recent(), j.HangAfter/6) {
			return nil
		}
		mean += shares[p] / float64(len(waiters))
	}
	found := map[*Proc]float64{}
	for _, p := range j.Members {
		found[p] = max(mean-shares[p], 0)
	}
	return found
}
