package engine

import (
	"slices"

	"github.com/meshadmin/meshadmin/engine/internal/schema"
)

// conclusion reads the answer off the facts. It starts afresh, so the answer does not depend on the strategy or on
// the order in which facts came.
type conclusion struct {
	*causes
	demand []demand
	// doubt is, for each component, one at or below it that a blind spot leaves in doubt, or none.
	doubt  []int32
	routes map[place]route
}

// demand says whether anything needs a component.
type demand uint8

const (
	idle     demand = iota
	unproven        // only through a guard whose facts have not been asked for
	inDemand
)

func conclude(s *store, suspects *suspects, stopped string, report *Report) {
	s.changed = nil
	cn := conclusion{causes: newCauses(s), routes: map[place]route{}}
	cn.findDemand()
	report.States = make(map[string]string, len(s.nodes))
	for c := range s.nodes {
		_, unsettled := s.wanted(c)
		if cn.demand[c] == inDemand && (!unsettled || s.judge(c).health == failing) {
			cn.settle(c)
		} else if cn.demand[c] != idle {
			report.Unexamined = append(report.Unexamined, s.nodes[c].name)
		}
		report.States[s.nodes[c].name] = cn.stateName(c)
		report.BlindSpots = cn.appendBlindSpots(report.BlindSpots, c)
	}
	cn.findDoubt()

	var roots, open []int
	for c := range cn.of {
		if k := &cn.of[c]; k.isRoot {
			roots = append(roots, c)
		} else if k.failing && k.explained == 0 {
			open = append(open, c)
		}
	}
	slices.SortStableFunc(open, func(a, b int) int { return cn.openRank(a) - cn.openRank(b) })
	for _, c := range roots {
		report.RootCauses = append(report.RootCauses, cn.finding(c))
	}
	for _, c := range open {
		report.Open = append(report.Open, cn.finding(c))
	}
	report.Hints = suspects.hints(cn.causes)
	if len(report.Unexamined) == 0 {
		stopped = "" // whatever was left to ask could not have changed the answer
	}
	cn.decide(report, roots, open, stopped)
}

// findDemand implements EN-6.
func (cn *conclusion) findDemand() {
	cn.demand = make([]demand, len(cn.nodes))
	for _, top := range cn.tops {
		cn.demand[top] = inDemand
	}
	for _, c := range cn.order {
		for _, i := range cn.nodes[c].needs {
			e, passed := &cn.edges[i], cn.demand[c]
			if !cn.needed(e) {
				continue
			}
			if e.guard != nil && !cn.missing(c) {
				var unasked choice
				if cn.consider(c, e.guard, &unasked); unasked.found {
					passed = min(passed, unproven)
				}
			}
			cn.demand[e.dependency] = max(cn.demand[e.dependency], passed)
		}
	}
}

func (cn *conclusion) findDoubt() {
	cn.doubt = make([]int32, len(cn.nodes))
	for _, c := range slices.Backward(cn.order) {
		cn.doubt[c] = none
		for _, e := range cn.nodes[c].needs {
			if cn.active[e] && cn.doubt[c] == none {
				cn.doubt[c] = cn.doubt[cn.edges[e].dependency]
			}
		}
		if k := &cn.of[c]; k.settled && cn.inDoubt(c) && (!k.failing || cn.doubt[c] == none) {
			cn.doubt[c] = int32(c)
		}
	}
}

func (cn *conclusion) stateName(c int) string {
	switch d := cn.judge(c); {
	case cn.demand[c] == idle:
		return "idle"
	case d.health == failing:
		return cn.nodes[c].mode(d.modes.first()).name
	case d.health == undecided:
		return schema.Unknown
	default:
		return cn.nodes[c].mode(int(d.state)).name
	}
}

func (cn *conclusion) appendBlindSpots(spots []BlindSpot, c int) []BlindSpot {
	n, first := &cn.nodes[c], len(spots)
	for f := range n.def.Facts {
		if r := cn.record(factID{c, f}); r.status.blind() {
			spots = append(spots, BlindSpot{n.name, n.def.Facts[f].Name, r.status, r.note})
		}
	}
	if !cn.inDoubt(c) && len(n.guards) == 0 {
		return spots
	}
	// A value of the wrong kind hides as much as one that is withheld.
	n.eachTest(func(t *schema.Test) {
		_, err := cn.test(c, t)
		if err == nil {
			return
		}
		holder := &cn.nodes[owner(t.Left.Component, c)]
		name := holder.def.Facts[t.Left.Fact].Name
		listed := func(spot BlindSpot) bool { return spot.Component == holder.name && spot.Fact == name }
		if !slices.ContainsFunc(spots[first:], listed) {
			spots = append(spots, BlindSpot{holder.name, name, StatusUnknown, err.Error()})
		}
	})
	return spots
}

func (cn *conclusion) failureOf(c int) *mode { return cn.nodes[c].mode(cn.of[c].modes.first()) }

// The ranks of open findings, the most telling first.
const (
	openStuck = iota
	openInconclusive
	openUnfollowed
)

// openRank implements EN-4.
func (cn *conclusion) openRank(c int) int {
	switch verdict := cn.failureOf(c).verdict; {
	case verdict == "":
		return openUnfollowed
	case verdict == Stuck && cn.doubt[c] == none:
		return openStuck
	}
	return openInconclusive
}

func (cn *conclusion) finding(c int) Finding {
	n, failure := &cn.nodes[c], cn.failureOf(c)
	finding := Finding{Component: n.name, State: failure.name, Resource: n.resource, Advice: failure.advice}
	for at := (place{c, cn.of[c].modes.first()}); at.component != none; at = cn.route(at).next {
		if cn.of[at.component].failing {
			on := &cn.nodes[at.component]
			finding.Chain = append(finding.Chain, Step{on.name, on.mode(at.mode).name})
		}
	}
	return finding
}

// place is a component in one of its modes.
type place struct{ component, mode int }

// route is the best way from a place up to a symptom.
type route struct {
	next      place
	confirmed int  // failing components on the way, this one included
	toTop     bool // whether it ends at a failing top
}

// better prefers the shortest way to a failing top, and otherwise the way that shows most of the damage.
func (a route) better(b route) bool {
	switch {
	case a.toTop != b.toTop:
		return a.toTop
	case a.toTop:
		return a.confirmed < b.confirmed
	}
	return a.confirmed > b.confirmed
}

func (cn *conclusion) route(from place) route {
	if known, ok := cn.routes[from]; ok {
		return known
	}
	n, best := &cn.nodes[from.component], route{next: place{component: none}}
	for _, e := range n.neededBy {
		if !cn.active[e] {
			continue
		}
		dependent := cn.edges[e].dependent
		for effect := range cn.effects(from.component, only(from.mode), dependent).all() {
			next := place{dependent, effect}
			if way := cn.route(next); way.better(best) {
				best, best.next = way, next
			}
		}
	}
	if cn.of[from.component].failing {
		best.confirmed++
		best.toTop = best.toTop || len(n.neededBy) == 0
	}
	cn.routes[from] = best
	return best
}
