package engine

import (
	"maps"

	"github.com/meshadmin/meshadmin/engine/internal/expr"
	"github.com/meshadmin/meshadmin/engine/internal/schema"
)

// Model is a compiled Spec. It is immutable, and may serve many diagnoses at once.
type Model struct {
	strategy Strategy
	vars     map[string]string
	nodes    []node
	index    map[string]int
	edges    []edge
	tops     []int
	order    []int // every dependent before its dependencies
	facts    int   // of all components together
}

// node is a compiled component.
type node struct {
	*behaviour
	name, provider, resource string
	vars                     map[string]string

	firstFact  int
	guards     []*condition
	needs      []int // edges to dependencies, in written order
	neededBy   []int // edges from dependents
	observedBy []int // components whose states or rules read this one
}

// edge says that one component needs another, unless the guard is false.
type edge struct {
	dependent, dependency int
	guard                 *condition
	repeats               bool // an earlier edge joins the same two components
}

// behaviour is a type bound to a model. Components that override nothing share one.
type behaviour struct {
	def      *schema.Type
	modes    []mode
	when     []*condition // by state; nil if the state has none
	rules    []*condition
	byCost   []int   // facts, cheapest first
	failures modeSet // declared states other than the default
	failing  modeSet // modes that fail without a broken rule
	// observes lists the other components that states and rules read, and stateReads those whose state a state reads.
	observes, stateReads []int
}

func (b *behaviour) mode(i int) *mode {
	if i >= modeUnhealthy {
		return &ownModes[i-modeUnhealthy]
	}
	return &b.modes[i]
}

// condition is an expression whose names are resolved: either terms joined by op, or a test.
type condition struct {
	op    expr.Op
	terms []*condition
	test  schema.Test
}

// eachTest visits the tests of a condition, which may be nil.
func (c *condition) eachTest(visit func(*schema.Test)) {
	switch {
	case c == nil:
	case c.terms == nil:
		visit(&c.test)
	default:
		for _, term := range c.terms {
			term.eachTest(visit)
		}
	}
}

// eachTest visits the tests of a component's states, rules and guards.
func (n *node) eachTest(visit func(*schema.Test)) {
	for _, conditions := range [][]*condition{n.when, n.rules, n.guards} {
		for _, cond := range conditions {
			cond.eachTest(visit)
		}
	}
}

// scope lets expressions look up components.
type scope struct{ *Model }

func (s scope) Lookup(name string) (int, *schema.Type, bool) {
	c, ok := s.index[name]
	if !ok {
		return 0, nil, false
	}
	return c, s.nodes[c].def, true
}

func (s scope) Names() []string {
	names := make([]string, len(s.nodes))
	for c := range s.nodes {
		names[c] = s.nodes[c].name
	}
	return names
}

func (m *Model) find(name string) (int, error) {
	c, ok := m.index[name]
	if !ok {
		return 0, schema.UnknownComponent{Name: name, Known: scope{m}.Names}
	}
	return c, nil
}

// factID names a fact by the indexes of its component and of the fact in that component's type.
type factID struct{ component, fact int }

func (m *Model) probe(id factID) Probe {
	n := &m.nodes[id.component]
	probe := Probe{
		Component: n.name, Fact: n.def.Facts[id.fact].Name, Type: n.def.Name,
		Provider: n.provider, Resource: n.resource, Vars: m.vars,
	}
	if probe.Resource == "" {
		probe.Resource = n.name
	}
	if len(n.vars) > 0 {
		probe.Vars = make(map[string]string, len(m.vars)+len(n.vars))
		maps.Copy(probe.Vars, m.vars)
		maps.Copy(probe.Vars, n.vars)
	}
	return probe
}

// breadthFirst returns the components that the starting ones reach, taking dependencies in written order.
// If arrive is not nil, it is given the edge by which each further component is first reached.
func (m *Model) breadthFirst(start []int, arrive func(edge)) []int {
	queue := append(make([]int, 0, len(m.nodes)), start...)
	seen := make([]bool, len(m.nodes))
	for i := 0; i < len(queue); i++ {
		for _, e := range m.nodes[queue[i]].needs {
			if d := m.edges[e].dependency; !seen[d] {
				seen[d] = true
				queue = append(queue, d)
				if arrive != nil {
					arrive(m.edges[e])
				}
			}
		}
	}
	return queue
}
