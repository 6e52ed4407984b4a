package scene

import (
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/places"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/survey"
	"github.com/meshadmin/meshadmin/introspect"
)

// Activity is what a proc is doing or, if it failed after standing still, what it was doing then.
type Activity struct {
	Schedule string
	Spinning bool
	StillFor time.Duration
	WaitFor  time.Duration
	LastWork string

	Stack places.Stack
	Place places.Place
	// Unread says why there is no stack, if none was read.
	Unread *dto.NodeError

	// Moving is set if it has just worked, or has just come out of a wait.
	Moving bool
	// AwaitedFor is how long others have waited for it.
	AwaitedFor time.Duration
	Outvoted   bool
	// Slowdown is the share of their time that the others wait for it. Where one rank drags a job,
	// Usual is where each spends its time, and UsualWait the name of the others' wait.
	Slowdown  float64
	Usual     places.Stack
	UsualWait string

	current bool // whether these fields say anything
	call    string
	serving bool
	peers   []*Proc // at the far ends of the connections that it waits on
	sharers []*Proc
	waitsOn []string
	holds   []string
	awaits  []*Proc // the ranks or children that it is known to wait for; nil in a collective
}

func (p *Proc) readActivity(properties *dto.ProcProperties) {
	if last, ok := introspect.KeyLastStandstill.Get(p.attrs); ok {
		p.Activity = Activity{
			Schedule: last.State, Spinning: last.Spinning, call: last.Call,
			StillFor: time.Duration(last.StillForMS) * time.Millisecond, WaitFor: time.Duration(last.WaitForMS) * time.Millisecond,
			waitsOn: last.WaitsOn, holds: last.Connections,
		}
		for _, frame := range last.Stack {
			p.Stack = append(p.Stack, places.Line(frame.File, frame.Line, frame.Function))
		}
	} else if !p.Ended && p.Host.Answers() {
		p.Activity = Activity{
			Schedule: properties.State, Spinning: get(introspect.KeySpinning, p.attrs), LastWork: get(introspect.KeyLastWork, p.attrs),
			StillFor: millis(introspect.KeyStillFor, p.attrs), WaitFor: millis(introspect.KeyWaitFor, p.attrs),
			holds: get(introspect.KeyConnections, p.attrs), current: true,
		}
	}
}

func (sc *Scene) readStacks() {
	stacks := sc.survey.Stacks
	if stacks == nil {
		return
	}
	live := func(reference string) *Proc {
		if p := sc.procAt(reference); p != nil && p.current {
			return p
		}
		return nil
	}
	all := func(references []string) (procs []*Proc) {
		for _, reference := range references {
			if p := live(reference); p != nil {
				procs = append(procs, p)
			}
		}
		return procs
	}
	for _, group := range stacks.Groups {
		stack := append(places.Stack{}, survey.StackOf(group.Frames)...)
		for _, p := range all(group.Procs) {
			p.Stack = stack
		}
	}
	for _, wait := range stacks.Waits {
		if p := live(wait.Proc); p != nil {
			p.call, p.serving, p.peers, p.sharers = wait.Call, wait.Serving, all(wait.Peers), all(wait.Sharers)
		}
	}
	failures := map[string]*dto.NodeError{}
	for i, failure := range stacks.Errors {
		failures[failure.Reference] = &stacks.Errors[i]
	}
	for _, p := range sc.procs {
		if p.current && p.Stack == nil && !get(introspect.KeyNotPython, p.attrs) {
			if p.Unread = failures[p.Ref]; p.Unread == nil {
				p.Unread = failures[p.Host.Ref]
			}
		}
	}
}

// recent is how lately a proc must have moved to count as working. One that has moved since its
// stack was taken always does, for that stack is stale.
func (j *Job) recent() time.Duration {
	recent := min(1500*time.Millisecond, j.HangAfter/2)
	if stacksAt := j.scene.survey.StacksAt; !stacksAt.IsZero() {
		return max(recent, j.scene.Now.Sub(stacksAt))
	}
	return recent
}

// AtPlaceFor returns for how long the proc has done nothing but talk to others.
func (p *Proc) AtPlaceFor() time.Duration { return millis(introspect.KeyAtPlaceFor, p.attrs) }

// Halted reports whether the kernel keeps the proc from running, wherever its stack is.
func (p *Proc) Halted() bool {
	return slices.Contains([]string{"stopped", "traced", "frozen", "disk_sleep"}, p.Schedule)
}

// Waits reports whether the proc waits for other ranks.
func (p *Proc) Waits() bool {
	return p.Place.WaitsFor == places.Peers || p.Place.WaitsFor == places.Rendezvous
}

// place works out what each of the job's procs waits for, and whether it moves.
func (j *Job) place() {
	holders := map[string]*Proc{}
	for _, p := range j.Members {
		for _, token := range p.holds {
			holders[token] = p
		}
	}
	for _, p := range j.Members {
		for _, token := range p.waitsOn {
			if holder := holders[token]; holder != nil && holder != p {
				p.peers = append(p.peers, holder)
			}
		}
		if p.Stack == nil && p.Error == places.Timeout {
			p.Stack = p.Exception.Frames // it gave up where it had waited
		}
		j.placeOne(p)
		if j.Ranked {
			for _, child := range p.Descendants() {
				j.placeOne(child)
			}
		}
	}
}

func (j *Job) placeOne(p *Proc) {
	p.Place = j.scene.find(p.Stack)
	children := p.Descendants()
	isChild := func(q *Proc) bool { return slices.Contains(children, q) }
	others := slices.Concat(p.peers, p.sharers)

	switch ranks := p.awaitedRanks(); {
	case p.Halted() && p.StillFor >= j.recent():
		p.Place = places.Place{WaitsFor: places.Own, Listed: true}
	case p.Place.Listed && p.Place.WaitsFor != places.Child:
	case p.serving && len(ranks) == 0:
		// Others cannot be waiting for an idle child or an idle server, but a collective waits for every rank.
		if p.Rank < 0 {
			p.Place.WaitsFor = places.Work
		}
	case len(ranks) > 0:
		p.Place, p.awaits = places.Place{WaitsFor: places.Peers, Name: p.function(), Listed: true}, ranks
	case p.call == "wait" || slices.ContainsFunc(p.peers, isChild):
		p.Place.WaitsFor = places.Child
	case p.Rank < 0 && slices.ContainsFunc(others, p.isBelow) && (p.call == "read" || p.call == "recv") && !p.Place.Listed:
		p.Place.WaitsFor = places.Work // from its parent
	}
	if p.Place.WaitsFor == places.Child {
		if p.awaits = p.awaitedChildren(children, Those(others, isChild)); len(p.awaits) == 0 {
			p.Place.WaitsFor = places.Own
			if p.Rank < 0 && p.Parent != nil && p.Place.Name == "get" {
				p.Place.WaitsFor = places.Work // a worker at its queue
			}
		}
	}

	if p.Place.WaitsFor == places.Rendezvous && p.current { // which comes once, and polls its store
		p.WaitFor = max(p.WaitFor, p.AtPlaceFor())
	}
	j.heedBursts(p)
	if p.Waits() {
		p.StillFor = p.WaitFor
	}
	p.Moving = p.current && p.StillFor < j.recent()
}

// awaitedChildren narrows a proc's children down to those that it may be waiting for.
func (p *Proc) awaitedChildren(children, connected []*Proc) []*Proc {
	return Those(children, func(child *Proc) bool {
		switch {
		case child.Ended && child.Stack == nil:
			return child.Failed()
		case p.Place.Through != "":
			return child.Stack == nil || child.Stack.Has(p.Place.Through)
		}
		return len(connected) == 0 || slices.ContainsFunc(connected, child.isBelow)
	})
}

// function returns the name of the innermost function of the user's own.
func (p *Proc) function() string {
	if own := p.Stack.Own(); len(own) > 0 {
		return own[0].Function
	}
	return "a connection"
}

// samples returns all that the bursts saw of one thread of a proc; 0 is the main thread.
func (sc *Scene) samples(p *Proc, thread int64) (tallies []survey.Tally, total int) {
	for _, burst := range sc.survey.Bursts {
		for _, tally := range burst[p.Ref] {
			if thread == 0 && tally.Main || thread != 0 && tally.Thread == thread {
				tallies, total = append(tallies, tally), total+tally.Count
			}
		}
	}
	return tallies, total
}

// heedBursts corrects the agent's clocks, which rest on a few samples, by the many of a burst.
func (j *Job) heedBursts(p *Proc) {
	tallies, total := j.scene.samples(p, 0)
	if !p.current || total == 0 {
		return
	}
	if slices.ContainsFunc(tallies, func(t survey.Tally) bool { return j.scene.key(t.Stack) != j.scene.key(p.Stack) }) {
		p.WaitFor = 0
	}
	if j.scene.movesThroughCode(tallies, total, p.Spinning) {
		p.StillFor, p.LastWork = 0, "code"
	}
}

// movesThroughCode reports whether samples show more than a loop of a few lines.
func (sc *Scene) movesThroughCode(tallies []survey.Tally, total int, spinning bool) bool {
	usual := slices.MaxFunc(tallies, func(a, b survey.Tally) int { return a.Count - b.Count }).Stack
	elsewhere := 0
	for _, tally := range tallies {
		stack := tally.Stack
		same := len(stack) == len(usual) && (len(stack) == 0 || sc.key(stack[1:]) == sc.key(usual[1:]) &&
			stack[0].Function == usual[0].Function && max(stack[0].Line-usual[0].Line, usual[0].Line-stack[0].Line) <= introspect.LoopLines)
		if !same {
			elsewhere += tally.Count
		}
	}
	if spinning {
		return elsewhere > 0
	}
	return elsewhere*5 > total // a poller is now and then caught at its check
}
