package engine

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/engine/internal/schema"
)

// maxSpecErrors keeps a fault that repeats in every component from costing a search for each.
const maxSpecErrors = 20

// Compile checks a Spec and prepares it for diagnosis, in time linear in its size.
// A cycle, or an unknown component, fact or state, is an error. Later changes to the Spec do not reach the Model.
func Compile(spec *Spec) (*Model, error) {
	if len(spec.Components) == 0 {
		return nil, errors.New("the model has no components")
	}
	c := compiler{
		Model: &Model{
			strategy: spec.Strategy,
			vars:     maps.Clone(spec.Vars),
			nodes:    make([]node, len(spec.Components)),
			index:    make(map[string]int, len(spec.Components)),
		},
		behaviours: map[*schema.Type]*behaviour{},
		conditions: map[conditionKey]*condition{},
	}
	c.edges = make([]edge, 0, spec.countEdges())
	for _, pass := range []func(int, *Component){c.declare, c.bind} {
		for i := 0; i < len(spec.Components) && len(c.errs) < maxSpecErrors; i++ {
			pass(i, &spec.Components[i])
		}
		if len(c.errs) > 0 {
			return nil, errors.Join(c.errs...)
		}
	}
	c.link()
	if c.sort(); len(c.errs) > 0 {
		return nil, errors.Join(c.errs...)
	}
	return c.Model, nil
}

func (spec *Spec) countEdges() (count int) {
	for i := range spec.Components {
		for _, dependency := range spec.Components[i].Depends {
			count += len(dependency.On)
		}
	}
	return count
}

type compiler struct {
	*Model
	behaviours map[*schema.Type]*behaviour
	conditions map[conditionKey]*condition
	errs       []error
}

func (c *compiler) fail(component int, text string, err error) {
	c.errs = append(c.errs, &schema.ComponentError{Component: c.nodes[component].name, Text: text, Err: err})
}

func (c *compiler) declare(i int, component *Component) {
	n := &c.nodes[i]
	*n = node{name: component.Name, provider: component.Provider, vars: maps.Clone(component.Vars), firstFact: c.facts}
	if component.Resource != component.Name {
		n.resource = component.Resource
	}
	def := schema.Unwrap(component.Type)
	c.index[n.name] = i
	switch {
	case n.name == "":
		c.fail(i, "", errors.New("it has no name"))
	case len(c.index) <= i && len(c.errs) == 0:
		c.fail(i, "", errors.New("the name is used twice"))
	case def == nil:
		c.fail(i, "", errors.New("it has no type"))
	default:
		if c.behaviours[def] == nil {
			c.behaviours[def] = newBehaviour(def)
		}
		n.behaviour = c.behaviours[def]
		c.facts += len(def.Facts)
	}
}

func (c *compiler) bind(i int, component *Component) {
	c.bindBehaviour(i, component)
	n := &c.nodes[i]
	for _, dependency := range component.Depends {
		var guard *condition
		if dependency.While != "" {
			guard = c.parse(i, dependency.While)
			n.guards = append(n.guards, guard)
		}
		for _, name := range dependency.On {
			d, err := c.find(name)
			if err != nil {
				if c.fail(i, name, fmt.Errorf("depends on an %w", err)); len(c.errs) >= maxSpecErrors {
					return
				}
				continue
			}
			c.edges = append(c.edges, edge{dependent: i, dependency: d, guard: guard})
		}
	}
}

// link gives each component its edges, as slices of two arrays rather than an allocation each.
func (c *compiler) link() {
	out, in := make([]int, len(c.nodes)), make([]int, len(c.nodes))
	for _, e := range c.edges {
		out[e.dependent]++
		in[e.dependency]++
	}
	needs, neededBy := make([]int, len(c.edges)), make([]int, len(c.edges))
	for i := range c.nodes {
		n := &c.nodes[i]
		n.needs, needs = needs[:0], needs[out[i]:]
		n.neededBy, neededBy = neededBy[:0], neededBy[in[i]:]
		if in[i] == 0 {
			c.tops = append(c.tops, i)
		}
		for _, other := range n.observes {
			c.nodes[other].observedBy = append(c.nodes[other].observedBy, i)
		}
	}
	for i, e := range c.edges {
		c.nodes[e.dependent].needs = append(c.nodes[e.dependent].needs, i)
		earlier := c.nodes[e.dependency].neededBy // the edges of one dependent are consecutive
		c.edges[i].repeats = len(earlier) > 0 && c.edges[earlier[len(earlier)-1]].dependent == e.dependent
		c.nodes[e.dependency].neededBy = append(earlier, i)
	}
}

func (c *compiler) sort() {
	var cycle []int
	c.order, cycle = sortGraph(len(c.nodes), func(from, i int) (int, bool) {
		if needs := c.nodes[from].needs; i < len(needs) {
			return c.edges[needs[i]].dependency, true
		}
		return 0, false
	})
	c.reportCycle("dependency cycle", cycle)
	_, cycle = sortGraph(len(c.nodes), func(from, i int) (int, bool) {
		reads := c.nodes[from].stateReads
		if i >= len(reads) {
			return 0, false
		}
		return owner(reads[i], from), true
	})
	c.reportCycle("its state is defined by itself", cycle)
}

func (c *compiler) reportCycle(what string, cycle []int) {
	if cycle == nil {
		return
	}
	names := make([]string, len(cycle))
	for i, component := range cycle {
		names[i] = c.nodes[component].name
	}
	c.fail(cycle[0], names[1], fmt.Errorf("%s: %s", what, strings.Join(names, " > ")))
}

// sortGraph orders vertices so that each comes before its successors, or else returns a cycle with its first
// vertex repeated at the end. The function gives a vertex's i-th successor, if there is one.
func sortGraph(size int, successor func(vertex, i int) (int, bool)) (order, cycle []int) {
	const unseen, finished = 0, -1
	cursor := make([]int, size) // for a vertex on the path, one more than the successors taken so far
	order = make([]int, 0, size)
	var path []int
	for start := range size {
		if cursor[start] == unseen {
			path, cursor[start] = append(path, start), 1
		}
		for len(path) > 0 {
			vertex := path[len(path)-1]
			next, ok := successor(vertex, cursor[vertex]-1)
			cursor[vertex]++
			switch {
			case !ok:
				path, cursor[vertex] = path[:len(path)-1], finished
				order = append(order, vertex)
			case cursor[next] == unseen:
				path, cursor[next] = append(path, next), 1
			case cursor[next] != finished:
				return nil, append(path[slices.Index(path, next):], next)
			}
		}
	}
	slices.Reverse(order)
	return order, nil
}

func newBehaviour(def *schema.Type) *behaviour {
	b := &behaviour{def: def}
	for i, state := range def.States {
		b.modes = append(b.modes, mode{
			name: state.Name, canCause: state.CanCause, triggeredBy: state.TriggeredBy,
			verdict: Verdict(state.Verdict), advice: state.Advice,
		})
		if i != def.Default {
			b.failures |= only(i)
		}
	}
	for i := range def.Facts {
		b.byCost = append(b.byCost, i)
	}
	slices.SortStableFunc(b.byCost, func(x, y int) int { return cmp.Compare(def.Facts[x].Cost, def.Facts[y].Cost) })
	return b
}
