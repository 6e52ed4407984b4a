package engine

import (
	"iter"
	"math/big"
	"slices"
	"strings"
)

// Link is one step of a possible failure chain.
type Link struct {
	Component string
	State     string
	// Emits is the label by which it causes the next step. The last step has none, and Observes its facts instead.
	Emits    string
	Observes []string
}

// vertex is a failure state of a component, in the graph of what can cause what.
type vertex struct {
	Link
	effects []effect // sorted as the table is
	height  int      // steps of the longest chain that starts here
	top     bool
}

type effect struct {
	*vertex
	label string
}

// causation returns the vertices, each after those that it can cause.
func (m *Model) causation() []*vertex {
	var all []*vertex
	states := make([][]*vertex, len(m.nodes))
	for _, c := range m.order {
		n := &m.nodes[c]
		states[c] = make([]*vertex, len(n.modes))
		facts := n.def.FactNames()
		for state := range n.failures.all() {
			v := &vertex{Link: Link{Component: n.name, State: n.modes[state].name, Observes: facts}, height: 1, top: len(n.neededBy) == 0}
			for _, e := range n.neededBy {
				if m.edges[e].repeats {
					continue
				}
				d := m.edges[e].dependent
				for caused := range m.nodes[d].failures.all() {
					if label, ok := n.modes[state].label(&m.nodes[d].modes[caused]); ok {
						v.effects = append(v.effects, effect{states[d][caused], label})
						v.height = max(v.height, states[d][caused].height+1)
					}
				}
			}
			states[c][state] = v
			all = append(all, v)
		}
	}
	return all
}

// listings says how often the table lists a chain of the given length that ends at the vertex.
func (v *vertex) listings(length int) int {
	switch {
	case len(v.Observes) == 0, length == 1 && !v.top:
		return 0
	case length > 1 && v.top:
		return 2
	}
	return 1
}

// CountChains returns the number of chains that Chains yields, in time linear in the size of the model.
func (m *Model) CountChains() *big.Int {
	total := new(big.Int)
	longer := map[*vertex]*big.Int{} // chains of two or more steps that start at a vertex
	for _, v := range m.causation() {
		count := new(big.Int)
		for _, e := range v.effects {
			count.Add(count, longer[e.vertex]).Add(count, big.NewInt(int64(e.listings(2))))
		}
		longer[v] = count
		total.Add(total, count).Add(total, big.NewInt(int64(v.listings(1))))
	}
	return total
}

// Chains yields every way in which a failure can spread, root first, holding only one at a time: the slice is reused.
//
// The order is that of mgtt's table: by length, root, and then the other steps. As there, a chain of several steps
// that ends at a top component comes twice, so that positions match mgtt's IDs.
func (m *Model) Chains() iter.Seq[[]Link] {
	return func(yield func([]Link) bool) {
		roots := m.causation()
		for _, v := range roots {
			slices.SortFunc(v.effects, func(a, b effect) int {
				return strings.Compare(a.Component+":"+a.State+">", b.Component+":"+b.State+">")
			})
		}
		slices.SortFunc(roots, func(a, b *vertex) int {
			return slices.Compare([]string{a.Component, a.State}, []string{b.Component, b.State})
		})
		for length := 1; len(roots) > 0; length++ {
			chain := make([]Link, length)
			for _, root := range roots {
				if !root.extend(chain, 0, yield) {
					return
				}
			}
			roots = slices.DeleteFunc(roots, func(v *vertex) bool { return v.height == length })
		}
	}
}

// extend puts the vertex at a position of the chain, and yields every way to fill the rest.
func (v *vertex) extend(chain []Link, at int, yield func([]Link) bool) bool {
	left := len(chain) - at - 1
	if left == 0 {
		chain[at] = v.Link
		for range v.listings(len(chain)) {
			if !yield(chain) {
				return false
			}
		}
		return true
	}
	for _, e := range v.effects {
		chain[at] = Link{Component: v.Component, State: v.State, Emits: e.label}
		if e.height >= left && !e.extend(chain, at+1, yield) {
			return false
		}
	}
	return true
}

// Path returns the way to a component from the first top that reaches it, found breadth-first in written order.
// It returns nil for an unknown component.
func (m *Model) Path(component string) []string {
	target, ok := m.index[component]
	if !ok {
		return nil
	}
	leads := make([]bool, len(m.nodes))
	leads[target] = true
	for _, c := range slices.Backward(m.order) {
		for _, e := range m.nodes[c].needs {
			leads[c] = leads[c] || leads[m.edges[e].dependency]
		}
	}
	top := m.tops[slices.IndexFunc(m.tops, func(c int) bool { return leads[c] })]
	from := make([]int, len(m.nodes))
	m.breadthFirst([]int{top}, func(e edge) { from[e.dependency] = e.dependent })
	path := []string{component}
	for c := target; c != top; c = from[c] {
		path = append(path, m.nodes[from[c]].name)
	}
	slices.Reverse(path)
	return path
}
