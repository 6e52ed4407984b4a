package engine

// bfs asks for every fact of every component, breadth-first from all the tops.
type bfs struct {
	*store
	queue []int
	fact  int // position among the facts of the first component in the queue
}

func newBFS(s *store) *bfs { return &bfs{store: s, queue: s.breadthFirst(s.tops, nil)} }

func (b *bfs) next() (factID, bool) {
	for ; len(b.queue) > 0; b.queue, b.fact = b.queue[1:], 0 {
		c := b.queue[0]
		for facts := b.nodes[c].byCost; b.fact < len(facts) && !b.missing(c); b.fact++ {
			if id := (factID{c, facts[b.fact]}); b.record(id).status == "" {
				return id, true
			}
		}
	}
	return factID{}, false
}
