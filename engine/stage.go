package engine

import (
	"cmp"
	"slices"

	"github.com/meshadmin/meshadmin/engine/internal/schema"
)

// maxStagingSteps bounds the search for the facts of one component.
const maxStagingSteps = 20_000

// Stage invents facts under which the components of a chain fail in the states it gives, and all others are healthy.
// An empty chain gives a healthy system. It returns false if it finds none, as for a state that an earlier one
// shadows, a chain through an idle component, or a root that is only a symptom.
func (m *Model) Stage(chain []Link) ([]Fact, bool) {
	st := stager{store: newStore(m)}
	goals := map[int]int{}
	var components []int
	for i, link := range chain {
		c, ok := m.index[link.Component]
		if !ok {
			return nil, false
		}
		state := slices.Index(m.nodes[c].def.StateNames(), link.State)
		if state < 0 || i == 0 && m.nodes[c].modes[state].verdict != "" || !st.solve(c, failing, only(state)) {
			return nil, false
		}
		goals[c], components = state, append(components, c)
	}
	for c := range m.nodes {
		if _, inChain := goals[c]; inChain {
			continue
		}
		if !st.solve(c, sound, ^m.nodes[c].failures) && !st.solve(c, sound, ^modeSet(0)) {
			return nil, false
		}
	}
	cn := conclusion{causes: newCauses(st.store)}
	cn.findDemand()
	for i, c := range components {
		linked := func(e int) bool { return m.edges[e].dependency == components[i-1] && st.needed(&m.edges[e]) }
		if cn.demand[c] != inDemand || i > 0 && !slices.ContainsFunc(m.nodes[c].needs, linked) {
			return nil, false
		}
	}
	return st.facts, true
}

type stager struct {
	*store
	facts []Fact
	steps int
}

func (st *stager) solve(c int, want health, states modeSet) bool {
	st.steps = 0
	return st.search(c, want, states)
}

// search answers the questions that a diagnosis would ask, and backs out of answers that miss the goal.
func (st *stager) search(c int, want health, states modeSet) bool {
	d := st.judge(c)
	if st.steps++; st.steps > maxStagingSteps || d.states&states == 0 || d.health != want && d.health != undecided {
		return false
	}
	id, more := st.wanted(c)
	if !more {
		return d.health == want && states.has(int(d.state))
	}
	holder := &st.nodes[id.component]
	for _, value := range st.candidates(id, c) {
		st.set(id, record{value: value, status: StatusOK})
		if st.search(c, want, states) {
			st.facts = append(st.facts, Fact{Component: holder.name, Name: holder.def.Facts[id.fact].Name, Value: value})
			return true
		}
	}
	st.set(id, record{})
	st.derived[c].guardsDone = 0
	return false
}

// candidates returns values of a fact on each side of all that its holder, or the reader, compares it with.
func (st *stager) candidates(id factID, reader int) []any {
	var values []any
	add := func(more ...any) {
		for _, value := range more {
			if !slices.Contains(values, value) {
				values = append(values, value)
			}
		}
	}
	fact := &st.nodes[id.component].def.Facts[id.fact]
	for _, c := range slices.Compact([]int{reader, id.component}) {
		is := func(ref schema.Ref) bool { return factID{owner(ref.Component, c), ref.Fact} == id }
		st.nodes[c].eachTest(func(t *schema.Test) {
			literal := t.Literal
			switch {
			case t.Right != nil && is(t.Left):
				literal, _ = st.value(c, *t.Right)
			case t.Right != nil && is(*t.Right):
				literal, _ = st.value(c, t.Left)
			case !is(t.Left):
				return
			}
			switch {
			case literal.IsBool:
				add(true, false)
			case literal.IsNumber:
				n := literal.Number * cmp.Or(literal.Unit.Factor, 1) / cmp.Or(fact.Unit.Factor, 1)
				add(n, n+1, n-1, n+0.5, n/2)
			case literal.IsText:
				add(literal.Text, "not "+literal.Text)
			}
		})
	}
	switch fact.Kind {
	case schema.Bool:
		add(true, false)
	case schema.Text:
		add("text")
	default:
		add(2.0)
	}
	return values
}
