package engine

import (
	"github.com/meshadmin/meshadmin/engine/internal/expr"
	"github.com/meshadmin/meshadmin/engine/internal/schema"
)

// derived is what the facts so far say about one component.
type derived struct {
	// states are those it may be in, and state is the one it is in unless an unknown fact says otherwise.
	states modeSet
	// modes are the ways in which it may be failing: exactly one if it is.
	modes      modeSet
	notFound   int32
	guardsDone int32 // leading guards that need no further fact
	state      int8
	health     health

	matched, judged bool // whether states and health are up to date
}

type health uint8

const (
	undecided health = iota
	sound
	failing
)

// match derives the state of a component.
func (s *store) match(c int) *derived {
	d, n := &s.derived[c], &s.nodes[c]
	if d.matched {
		return d
	}
	d.matched = true
	if s.missing(c) {
		d.state, d.states = modeMissing, only(modeMissing)
		return d
	}
	d.states = 0
	for i, when := range n.when {
		if when == nil {
			continue
		}
		truth := s.eval(c, when)
		if truth.MayHold() {
			d.states |= only(i)
		}
		if truth == expr.True {
			d.state = int8(i)
			return d
		}
	}
	d.state = modeNone
	if fallback := n.def.Default; fallback >= 0 && n.when[fallback] == nil {
		if d.states == 0 {
			d.state = int8(fallback)
		}
		d.states |= only(fallback)
	} else {
		d.states |= only(modeNone)
	}
	return d
}

// judge derives the health of a component, by EN-1.
func (s *store) judge(c int) *derived {
	d, n := s.match(c), &s.nodes[c]
	if d.judged {
		return d
	}
	d.judged = true
	rules := s.rules(c)
	state, failingStates := int(d.state), n.failing
	ruledOut := d.states == only(modeNone)
	if failingStates.has(modeNone) && d.states.has(modeNone) {
		// Facts that do not apply match no state either, but they contradict none.
		active := s.eval(c, n.when[n.def.Default])
		ruledOut = ruledOut && active == expr.False
		if !active.MayFail() {
			failingStates &^= only(modeNone)
		}
	}
	switch {
	case d.states&^failingStates == 0 && (state != modeNone || ruledOut):
		d.health, d.modes = failing, only(state)
	case rules == expr.False:
		d.health, d.modes = failing, n.withBrokenRule(only(state))
	default:
		d.health, d.modes = undecided, d.states&failingStates
		if rules.MayFail() {
			d.modes |= n.withBrokenRule(d.states)
		}
		if d.modes == 0 {
			d.health = sound
		}
		if len(n.def.Facts) == 0 && d.health == sound {
			// There is nothing to see, so the search looks through it.
			d.modes = n.failures | only(modeUnhealthy)
		}
	}
	return d
}

func (s *store) rules(c int) expr.Truth {
	truth := expr.True
	for _, rule := range s.nodes[c].rules {
		truth = truth.And(s.eval(c, rule))
	}
	return truth
}

// withBrokenRule returns the modes of a component that is in one of the states and breaks a rule.
func (b *behaviour) withBrokenRule(states modeSet) modeSet {
	if states&^b.failures != 0 {
		return states&b.failures | only(modeUnhealthy)
	}
	return states
}

// inDoubt reports whether an unknown fact could make the component fail, or fail in another way.
func (s *store) inDoubt(c int) bool {
	d := s.judge(c)
	return d.health == undecided || d.health == failing && d.states != only(int(d.state))
}

// choice is the cheapest fact seen so far that is worth asking for.
type choice struct {
	id    factID
	cost  int
	found bool
}

// wanted returns a fact that nobody has asked for and that could change the state, the health or the dependencies
// of a component. A component is settled when there is none.
func (s *store) wanted(c int) (factID, bool) {
	if s.missing(c) {
		return factID{}, false
	}
	var best choice
	s.considerStates(c, &best)
	d, n := s.judge(c), &s.nodes[c]
	if d.health != failing {
		for _, rule := range n.rules {
			s.consider(c, rule, &best)
		}
	}
	if !best.found && len(n.byCost) > 0 && !s.asked(c) {
		// No condition reads its facts, but it could still be missing.
		return factID{c, n.byCost[0]}, true
	}
	for !best.found && int(d.guardsDone) < len(n.guards) {
		if s.consider(c, n.guards[d.guardsDone], &best); !best.found {
			d.guardsDone++
		}
	}
	return best.id, best.found
}

func (s *store) asked(c int) bool {
	for f := range s.nodes[c].def.Facts {
		if s.record(factID{c, f}).status != "" {
			return true
		}
	}
	return false
}

func (s *store) considerStates(c int, best *choice) {
	if s.missing(c) {
		return
	}
	last := int(s.match(c).state)
	for i, when := range s.nodes[c].when {
		if when != nil && i < last {
			s.consider(c, when, best)
		}
	}
}

// consider offers the unasked facts in those parts of a condition that are still undecided.
func (s *store) consider(c int, cond *condition, best *choice) {
	if best.found && best.cost == 0 || s.eval(c, cond).Decided() {
		return
	}
	if cond.terms != nil {
		for _, term := range cond.terms {
			s.consider(c, term, best)
		}
		return
	}
	left := cond.test.Left
	if left.Fact == schema.DerivedState {
		s.considerStates(owner(left.Component, c), best)
		return
	}
	ids := append(make([]factID, 0, 2), factID{owner(left.Component, c), left.Fact})
	if right := cond.test.Right; right != nil {
		ids = append(ids, factID{owner(right.Component, c), right.Fact})
	}
	for _, id := range ids {
		cost := s.nodes[id.component].def.Facts[id.fact].Cost
		if s.record(id).status == "" && (!best.found || cost < best.cost) {
			*best = choice{id, cost, true}
		}
	}
}
