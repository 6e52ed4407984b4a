package scene

import (
	"cmp"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/places"
)

// Waits sorts a job's ranks by what they are doing.
type Waits struct {
	Waiting   []*Proc // the longest first
	WaitedFor time.Duration
	// ByMajority is set if nothing showed who waits, so that the place of most ranks was taken for the wait.
	ByMajority  bool
	Working     []*Proc
	Pausing     []*Proc // waited for, and still for less than HangAfter
	Motionless  []*Proc // waited for, and still for HangAfter
	UnreadRanks []*Proc
	// NeverStarted is set if every rank that we know waits to meet the absent ones.
	NeverStarted bool
}

// Active reports whether the proc's Activity bears on the diagnosis.
func (p *Proc) Active() bool {
	return p.current || p.Job != nil && p.Job.Hung && (p.Schedule != "" || len(p.Stack) > 0) && !p.First
}

// followWaits finds who waits, and for whom.
func (j *Job) followWaits() {
	ranks := Those(j.Members, (*Proc).Active)
	for _, p := range ranks {
		p.includeChildren(j.recent())
	}
	j.UnreadRanks = Those(ranks, (*Proc).Hidden)
	j.Waiting = Those(ranks, func(p *Proc) bool { return p.Waits() && !p.Moving })
	if !j.Ranked {
		// Among procs with no rank, only those that meet in a collective are peers.
		j.UnreadRanks = Those(j.UnreadRanks, func(*Proc) bool { return len(j.Waiting) > 0 })
		ranks = Those(ranks, func(p *Proc) bool {
			return p.Place.WaitsFor != places.Work && slices.ContainsFunc(j.Waiting, func(w *Proc) bool { return w.Parent == p.Parent })
		})
		// A launcher that waits a while for the other hosts is only starting up.
		if len(ranks) == 1 && ranks[0].Place.WaitsFor == places.Rendezvous && ranks[0].WaitFor < j.HangAfter {
			j.Waiting = nil
		}
	} else if !slices.ContainsFunc(ranks, (*Proc).Waits) && len(j.UnreadRanks) == 0 {
		j.takeMajority(ranks)
	}
	slices.SortStableFunc(j.Waiting, func(a, b *Proc) int { return cmp.Compare(b.WaitFor, a.WaitFor) })
	j.spreadWaits(ranks)

	for _, p := range ranks {
		switch {
		case p.Moving:
			j.Working = append(j.Working, p)
		case p.Waits() || p.Hidden() || p.AwaitedFor == 0:
		case p.StillFor >= j.HangAfter:
			j.Motionless = append(j.Motionless, p)
		default:
			j.Pausing = append(j.Pausing, p)
		}
		p.passDown(j.scene.Now)
	}
	if len(j.Waiting) > 0 {
		j.WaitedFor = j.Waiting[0].WaitFor
	}
	j.compareWaits(ranks)
}

// Hidden reports whether the proc stands still at a place that we could not see.
func (p *Proc) Hidden() bool {
	stackless := p.Unread != nil || !p.current && p.Stack == nil
	return p.Active() && stackless && !p.Moving && !p.Place.Listed
}

// includeChildren makes a proc that waits for its children as busy as they are.
func (p *Proc) includeChildren(recent time.Duration) {
	children := p.awaits
	if p.Place.WaitsFor == places.Own && !p.Halted() {
		children = p.errands()
	} else if p.Place.WaitsFor != places.Child {
		return
	}
	for _, child := range children {
		child.includeChildren(recent)
		if child.Active() && child.Place.WaitsFor != places.Work && child.StillFor < p.StillFor {
			p.StillFor, p.LastWork = child.StillFor, "helper"
		}
	}
	p.Moving = p.current && p.StillFor < recent
}

// errands returns the children that a proc started as it came to a stand. It may wait for them in
// a way that does not show: by polling, or through a thread.
func (p *Proc) errands() []*Proc {
	const slack = 2 * time.Second // for the readings and the sample that found it still
	if !p.current || p.Job == nil {
		return nil
	}
	stoodAt := p.Job.scene.Now.Add(-p.StillFor)
	return Those(p.Descendants(), func(child *Proc) bool { return child.current && child.StartedAt.After(stoodAt.Add(-slack)) })
}

// passDown hands the wait for a proc on to the children that it waits for.
func (p *Proc) passDown(now time.Time) {
	if p.Place.WaitsFor != places.Child || p.AwaitedFor == 0 {
		return
	}
	for _, child := range p.awaits {
		child.AwaitedFor = max(child.AwaitedFor, min(p.AwaitedFor, p.StillFor))
		child.passDown(now)
	}
	if p.current && min(p.AwaitedFor, p.StillFor) >= p.Job.HangAfter { // a pool waits for ever for a worker that died
		p.blameChildren(now.Add(-p.StillFor))
	}
}

// takeMajority takes the place of most ranks for the waiting one, unless they only look idle.
func (j *Job) takeMajority(ranks []*Proc) {
	var most []*Proc
	for _, group := range groupBy(ranks, (*Proc).loop) {
		if len(group) > len(most) {
			most = group
		}
	}
	idle := func(p *Proc) bool { return p.serving || p.Place.WaitsFor == places.Work }
	elsewhere := func(p *Proc) bool { return p.StillFor < j.HangAfter || p.Halted() || p.Place.WaitsFor == places.Child }
	if 2*len(most) <= max(len(j.Members), j.World) || len(most) == len(ranks) ||
		slices.ContainsFunc(ranks, idle) || slices.ContainsFunc(most, elsewhere) {
		return
	}
	j.Waiting, j.ByMajority = most, true
	for _, p := range most {
		p.Place, p.WaitFor = places.Place{WaitsFor: places.Peers, Name: p.function()}, p.StillFor
	}
}

// loop is equal for procs in one function that was reached one way, whichever line they are at.
func (p *Proc) loop() string {
	own := p.Stack.Own()
	switch {
	case len(own) == 0:
		return p.Stack.Key()
	case len(own) == 1: // a flat script is all one function
		return own.Key()
	}
	return own[0].Function + own[1:].Key()
}

// spreadWaits gives each rank the longest wait that leads to it. A collective waits for them all.
func (j *Job) spreadWaits(ranks []*Proc) {
	reached := map[*Proc]bool{}
	var spread func(p *Proc, wait time.Duration)
	everybody := false
	spread = func(p *Proc, wait time.Duration) {
		targets := p.awaits
		if targets == nil {
			if everybody {
				return
			}
			targets, everybody = ranks, true
		}
		for _, q := range targets {
			if !reached[q] {
				reached[q], q.AwaitedFor = true, max(wait, time.Nanosecond)
				if q.Waits() {
					spread(q, wait)
				}
			}
		}
	}
	for _, p := range j.Waiting {
		spread(p, p.WaitFor)
	}

	// Workers that wait on a connection to a rank that waits for clients are an idle service.
	ends := Those(ranks, func(p *Proc) bool { return reached[p] && !p.Waits() })
	if !everybody && len(ends) > 0 && !slices.ContainsFunc(ends, func(p *Proc) bool { return !p.serving }) {
		j.Waiting = nil
		for _, p := range ranks {
			p.AwaitedFor = 0
		}
	}
}

// compareWaits looks at a job in which every rank that we know waits.
func (j *Job) compareWaits(ranks []*Proc) {
	if !j.Ranked || len(j.Waiting) < len(j.Members) {
		return
	}
	groups := j.WaitingPlaces()
	hasOddOnes := len(groups) > 1 && len(groups[0]) > len(groups[1])
	if late := Those(j.Waiting, func(p *Proc) bool { return p.WaitFor < j.HangAfter }); len(late) > 0 && len(j.TimedOut) == 0 {
		if hasOddOnes { // too early to blame them, and untrue that nobody is to blame
			j.Pausing = append(j.Pausing, late...)
		}
		return
	}
	if len(j.Absent) > 0 {
		meeting := func(p *Proc) bool { return p.Place.WaitsFor == places.Rendezvous }
		j.NeverStarted = len(Those(ranks, meeting)) == len(ranks) && j.Unwatched() == len(j.Absent)
		return
	}
	if hasOddOnes {
		for _, p := range slices.Concat(groups[1:]...) {
			p.Outvoted = true
		}
	}
}

// WaitingPlaces groups the waiting ranks by their call, the largest group first.
func (j *Job) WaitingPlaces() [][]*Proc {
	groups := groupBy(j.Waiting, func(p *Proc) string { return p.Place.Name + j.scene.ownKey(p.Stack) })
	slices.SortStableFunc(groups, func(a, b []*Proc) int { return len(b) - len(a) })
	return groups
}
