package engine

// causes works out which failures explain which, by EN-2 and EN-3, as components are settled one at a time and in any
// order. What it knows only grows, so all the settling together takes time linear in the size of the model.
type causes struct {
	*store
	of     []cause
	active []bool // by edge: whether its dependent is settled and needs it
	roots  int
}

// cause is what is known about the origin of one component's trouble.
type cause struct {
	modes     modeSet
	explained modeSet // modes that a failing dependency explains, directly or through unseen components
	rooted    modeSet // modes that lead down to a confirmed root
	root      int32   // one such root
	waiting   int32   // dependencies that are not closed

	settled, failing, isRoot bool
	// closed means that the component has nothing more to tell its dependents about whether they are explained.
	closed bool
}

// carries returns the modes in which the component passes a confirmed failure on to its dependents.
func (k *cause) carries() modeSet {
	if k.failing {
		return k.modes
	}
	return k.explained
}

func newCauses(s *store) *causes {
	return &causes{store: s, of: make([]cause, len(s.nodes)), active: make([]bool, len(s.edges))}
}

func (cs *causes) settle(c int) {
	d, k := cs.judge(c), &cs.of[c]
	*k = cause{settled: true, failing: d.health == failing, modes: d.modes}
	for _, e := range cs.nodes[c].needs {
		if cs.active[e] = cs.needed(&cs.edges[e]); !cs.active[e] {
			continue
		}
		dependency := cs.edges[e].dependency
		cs.inherit(c, dependency)
		if !cs.of[dependency].closed {
			k.waiting++
		}
	}
	cs.update(c, true)
}

// inherit takes what a dependency explains of c, and reports whether that is news.
func (cs *causes) inherit(c, dependency int) bool {
	k, below := &cs.of[c], &cs.of[dependency]
	explained := k.explained | cs.effects(dependency, below.carries(), c)
	rooted := k.rooted | cs.effects(dependency, below.rooted, c)
	if k.rooted == 0 {
		k.root = below.root
	}
	news := explained != k.explained || rooted != k.rooted
	k.explained, k.rooted = explained, rooted
	return news
}

// effects returns the modes of c that one of the given modes of its dependency explains.
func (cs *causes) effects(dependency int, modes modeSet, c int) (effects modeSet) {
	for m := range modes.all() {
		for effect := range cs.of[c].modes.all() {
			if cs.nodes[dependency].mode(m).explains(cs.nodes[c].mode(effect)) {
				effects |= only(effect)
			}
		}
	}
	return effects
}

// update draws the conclusions for c, and tells its dependents if there is news.
func (cs *causes) update(c int, news bool) {
	k := &cs.of[c]
	if k.failing && k.explained == 0 && !k.isRoot {
		if m := cs.nodes[c].mode(k.modes.first()); m.verdict == "" && (k.waiting == 0 || m.notFound) {
			k.isRoot, k.rooted, k.root, news = true, k.modes, int32(c), true
			cs.roots++
		}
	}
	closes := !k.closed && (k.failing || k.modes == 0 || k.waiting == 0)
	if !news && !closes {
		return
	}
	k.closed = k.closed || closes
	for _, e := range cs.nodes[c].neededBy {
		if !cs.active[e] {
			continue
		}
		dependent := cs.edges[e].dependent
		inherited := cs.inherit(dependent, c)
		if closes {
			cs.of[dependent].waiting--
		}
		cs.update(dependent, inherited)
	}
}
