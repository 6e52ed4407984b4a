package engine

import (
	"cmp"

	"github.com/meshadmin/meshadmin/engine/internal/expr"
	"github.com/meshadmin/meshadmin/engine/internal/schema"
)

// store holds the facts of one diagnosis, and caches what follows from them.
type store struct {
	*Model
	records []record
	derived []derived
	// changed, if set, is told of each component whose states may have changed.
	changed func(component int)
}

// record is the latest observation of a fact. Its status is empty until somebody has asked.
type record struct {
	value  any
	status Status
	note   string
}

func newStore(m *Model) *store {
	return &store{Model: m, records: make([]record, m.facts), derived: make([]derived, len(m.nodes))}
}

func (s *store) record(id factID) *record {
	return &s.records[s.nodes[id.component].firstFact+id.fact]
}

// add stores facts, and drops those that the model does not know. Those of component c cost no look-up, which in a
// large model would miss the processor's cache on every probe.
func (s *store) add(facts []Fact, c int) {
	name, known := s.nodes[c].name, true
	for i := range facts {
		fact := &facts[i]
		if fact.Component != name { // a component's facts usually come together
			name = fact.Component
			c, known = s.index[name]
		}
		if !known {
			continue
		}
		if f, ok := s.nodes[c].def.FactIndex(fact.Name); ok {
			s.set(factID{c, f}, record{fact.Value, cmp.Or(fact.Status, StatusOK), fact.Note})
		}
	}
}

func (s *store) set(id factID, r record) {
	if r.status != StatusOK {
		r.value = nil
	}
	old, d := s.record(id), &s.derived[id.component]
	if old.status == StatusNotFound {
		d.notFound--
	}
	if r.status == StatusNotFound {
		d.notFound++
	}
	*old = r
	s.forget(id.component)
	for _, observer := range s.nodes[id.component].observedBy {
		s.forgetThrough(observer)
	}
}

func (s *store) forget(c int) {
	s.derived[c].matched, s.derived[c].judged = false, false
	if s.changed != nil {
		s.changed(c)
	}
}

// forgetThrough also reaches those that read the state of c. If that is not cached, nothing cached rests on it.
func (s *store) forgetThrough(c int) {
	if !s.derived[c].matched {
		return
	}
	s.forget(c)
	for _, observer := range s.nodes[c].observedBy {
		s.forgetThrough(observer)
	}
}

func (s *store) missing(c int) bool { return s.derived[c].notFound > 0 }

// eval evaluates a condition on component c.
func (s *store) eval(c int, cond *condition) expr.Truth {
	if cond.terms == nil {
		truth, _ := s.test(c, &cond.test)
		return truth
	}
	truth := s.eval(c, cond.terms[0])
	for _, term := range cond.terms[1:] {
		if cond.op == expr.And {
			truth = truth.And(s.eval(c, term))
		} else {
			truth = truth.Or(s.eval(c, term))
		}
	}
	return truth
}

// test evaluates one comparison. Values that cannot be compared give Unknown, and the error that says why.
func (s *store) test(c int, t *schema.Test) (expr.Truth, error) {
	if t.Left.Fact == schema.DerivedState {
		return s.testState(owner(t.Left.Component, c), t), nil
	}
	left, leftTruth := s.value(c, t.Left)
	right, rightTruth := t.Literal, expr.True
	if t.Right != nil {
		right, rightTruth = s.value(c, *t.Right)
	}
	switch {
	case leftTruth == expr.Neither || rightTruth == expr.Neither:
		return expr.Neither, nil
	case leftTruth == expr.Unknown || rightTruth == expr.Unknown:
		return expr.Unknown, nil
	}
	holds, err := expr.Compare(left, t.Op, right)
	if err != nil {
		return expr.Unknown, err
	}
	return expr.Of(holds), nil
}

// value returns a fact with True, or else the result of any test of it.
func (s *store) value(c int, ref schema.Ref) (expr.Value, expr.Truth) {
	c = owner(ref.Component, c)
	switch r := s.record(factID{c, ref.Fact}); {
	case r.value != nil:
		value := expr.ValueOf(r.value, ref.Unit)
		if ref.Kind == schema.Bool || ref.Kind == schema.Number {
			value.IsText = false // stray text must stay unknown, not pass for a value that is equal or differs
		}
		return value, expr.True
	case r.status == StatusOK || s.missing(c):
		return expr.Value{}, expr.Neither
	}
	return expr.Value{}, expr.Unknown
}

func (s *store) testState(c int, t *schema.Test) expr.Truth {
	var same, other bool
	for m := range s.match(c).states.all() {
		if s.nodes[c].mode(m).name == t.Literal.Text {
			same = true
		} else {
			other = true
		}
	}
	if same && other {
		return expr.Unknown
	}
	return expr.Of(same == (t.Op == expr.Equal))
}

// needed reports whether the dependent of an edge may need its dependency.
func (s *store) needed(e *edge) bool {
	return e.guard == nil || s.eval(e.dependent, e.guard) != expr.False
}
