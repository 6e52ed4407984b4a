// Package waitgraph finds where waits end. It knows nothing of processes, and does no I/O.
//
//   - WG-1: an exact edge overrules the inferred ones that leave the same node.
//   - WG-2: a node advances if it has moved within the threshold, or what it waits for does: any one
//     of those if the node is Any, else all.
//   - WG-3: a node that does not advance is idle if it says so, or if it is Patient and waits for an idle one.
//   - WG-4: a wait is followed from every root that is neither, to and through the nodes that do not
//     advance. It ends at an idle one.
//   - WG-5: the culprits are the places that it cannot leave: sinks, and cycles with no way out.
//   - WG-6: no answer depends on the order in which nodes and edges were added.
package waitgraph

import (
	"slices"
	"time"
)

// ID names a node. Those of a graph count from 0.
type ID int32

// Node is something that waits or is waited for: a thread, a proc, a collective, a far end or a device.
type Node struct {
	// Still is the time since it last moved, which for one that waits is the length of its wait.
	Still time.Duration
	// Idle is set if it waits for new work from outside.
	Idle bool
	// Any is set if one of those that it waits for is enough, as where we do not know which it is.
	Any bool
	// Patient is set if it loses nothing while they are idle, as the parent of a server does not.
	Patient bool
}

// Edge says who waits for what, and how that is known. It has done so since From last moved.
type Edge struct {
	From, To ID
	Exact    bool
	Why      string
}

// Graph is ready in its zero value.
type Graph struct {
	Nodes []Node
	out   [][]Edge
}

// Grow makes room for more nodes.
func (g *Graph) Grow(nodes int) {
	g.Nodes, g.out = slices.Grow(g.Nodes, nodes), slices.Grow(g.out, nodes)
}

// Add adds a node.
func (g *Graph) Add(n Node) ID {
	g.Nodes, g.out = append(g.Nodes, n), append(g.out, nil)
	return ID(len(g.Nodes) - 1)
}

// Link adds an edge, by WG-1.
func (g *Graph) Link(e Edge) {
	switch out := g.out[e.From]; {
	case len(out) == 0 || out[0].Exact == e.Exact:
		g.out[e.From] = append(out, e)
	case e.Exact:
		g.out[e.From] = []Edge{e}
	}
}

// Edges returns those that leave a node.
func (g *Graph) Edges(from ID) []Edge { return g.out[from] }

// Status is what a node does, given all that it waits for.
type Status uint8

// The statuses.
const (
	Stalled Status = iota
	Idle
	Advancing
)

// View is a graph judged by one threshold.
type View struct {
	*Graph
	Status []Status
}

// At judges every node, by WG-2 and WG-3.
func (g *Graph) At(threshold time.Duration) View {
	v := View{g, make([]Status, len(g.Nodes))}
	waitersOf, lacking := g.waiters(), make([]int32, len(g.Nodes))
	for id, out := range g.out {
		if lacking[id] = int32(len(out)); g.Nodes[id].Any {
			lacking[id] = 1
		}
	}
	queue := make([]ID, 0, len(g.Nodes))
	spread := func(status Status, begins func(Node) bool, follows func(ID) bool) {
		queue = queue[:0]
		for id, n := range g.Nodes {
			if v.Status[id] == Stalled && begins(n) {
				v.Status[id], queue = status, append(queue, ID(id))
			}
		}
		for i := 0; i < len(queue); i++ {
			for _, waiter := range waitersOf(queue[i]) {
				if v.Status[waiter] == Stalled && follows(waiter) {
					v.Status[waiter], queue = status, append(queue, waiter)
				}
			}
		}
	}
	spread(Advancing, func(n Node) bool { return n.Still < threshold }, func(id ID) bool { lacking[id]--; return lacking[id] == 0 })
	spread(Idle, func(n Node) bool { return n.Idle }, func(id ID) bool { return g.Nodes[id].Patient })
	return v
}

// waiters returns a function that lists the nodes with an edge to one.
func (g *Graph) waiters() func(ID) []ID {
	ends := make([]int32, len(g.Nodes)+2)
	for _, out := range g.out {
		for _, e := range out {
			ends[e.To+2]++
		}
	}
	for i := 2; i < len(ends); i++ {
		ends[i] += ends[i-1]
	}
	all := make([]ID, ends[len(ends)-1])
	for id, out := range g.out {
		for _, e := range out {
			all[ends[e.To+1]] = ID(id)
			ends[e.To+1]++
		}
	}
	return func(id ID) []ID { return all[ends[id]:ends[id+1]] }
}

// Trace is where the waits of some roots lead.
type Trace struct {
	// Culprits holds each sink by itself, and the nodes of each cycle together, in the order of their IDs.
	Culprits [][]ID
	// via has the edge by which each node was reached: nil for none, and atRoot for a root.
	via []*Edge
}

var atRoot = new(Edge)

// Reached reports whether a wait leads to a node, or begins there.
func (t Trace) Reached(id ID) bool { return int(id) < len(t.via) && t.via[id] != nil }

// Path returns a shortest way from a root to a node that was reached.
func (t Trace) Path(to ID) (path []Edge) {
	for ; t.Reached(to) && t.via[to] != atRoot; to = t.via[to].From {
		path = append(path, *t.via[to])
	}
	slices.Reverse(path)
	return path
}

// Follow implements WG-4 and WG-5, in time linear in the size of the graph.
func (v View) Follow(roots []ID) Trace {
	if !slices.ContainsFunc(roots, func(root ID) bool { return v.Status[root] == Stalled }) {
		return Trace{}
	}
	t, queue := Trace{via: make([]*Edge, len(v.Nodes))}, make([]ID, 0, len(v.Nodes))
	for _, root := range roots {
		if v.Status[root] == Stalled && !t.Reached(root) {
			t.via[root], queue = atRoot, append(queue, root)
		}
	}
	for i := 0; i < len(queue); i++ {
		out := v.followed(queue[i])
		for j, e := range out {
			if v.Status[e.To] != Advancing && !t.Reached(e.To) {
				t.via[e.To], queue = &out[j], append(queue, e.To)
			}
		}
	}
	v.components(queue, func(component, of []ID) {
		leaves := func(e Edge) bool { return v.Status[e.To] == Advancing || of[e.To] != component[0] }
		if !slices.ContainsFunc(component, func(id ID) bool { return slices.ContainsFunc(v.followed(id), leaves) }) {
			t.Culprits = append(t.Culprits, slices.Sorted(slices.Values(component)))
		}
	})
	slices.SortFunc(t.Culprits, slices.Compare)
	return t
}

func (v View) followed(id ID) []Edge {
	if v.Status[id] != Stalled {
		return nil
	}
	return v.out[id]
}

// Cycles gives two nodes the same one if, and only if, each waits for the other.
func (g *Graph) Cycles() []ID {
	all := make([]ID, len(g.Nodes))
	for id := range all {
		all[id] = ID(id)
	}
	return View{g, make([]Status, len(all))}.components(all, func(_, _ []ID) {})
}

// components is Tarjan's search for the strongly connected ones, among the nodes that do not advance. It gives each
// node the first of its component, and calls found with each component once all that it leads to are known.
func (v View) components(from []ID, found func(component, of []ID)) (of []ID) {
	of = slices.Repeat([]ID{-1}, len(v.Nodes))
	index, visited := make([]int32, len(v.Nodes)), int32(0)
	var stack []ID
	var visit func(id ID) int32
	visit = func(id ID) (low int32) {
		visited++
		index[id], low = visited, visited
		base := len(stack)
		stack = append(stack, id)
		for _, e := range v.followed(id) {
			if v.Status[e.To] != Advancing && index[e.To] == 0 {
				low = min(low, visit(e.To))
			} else if v.Status[e.To] != Advancing && of[e.To] < 0 {
				low = min(low, index[e.To])
			}
		}
		if low == index[id] {
			for _, member := range stack[base:] {
				of[member] = id
			}
			found(stack[base:], of)
			stack = stack[:base]
		}
		return low
	}
	for _, id := range from {
		if index[id] == 0 {
			visit(id)
		}
	}
	return of
}
