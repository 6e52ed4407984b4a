package expr

// Truth is the range of results that a condition can still have.
//
// Results are ordered false < neither < true, where neither is the result for a fact that does not apply.
// A range tells that final answer from an unknown fact, which could turn out to be anything.
type Truth struct{ low, high int8 }

// The results of a single test.
var (
	False   = Truth{-1, -1}
	Neither = Truth{0, 0}
	True    = Truth{1, 1}
	Unknown = Truth{-1, 1}
)

// Of converts a bool.
func Of(b bool) Truth {
	if b {
		return True
	}
	return False
}

// And is Kleene's conjunction.
func (t Truth) And(u Truth) Truth { return Truth{min(t.low, u.low), min(t.high, u.high)} }

// Or is Kleene's disjunction.
func (t Truth) Or(u Truth) Truth { return Truth{max(t.low, u.low), max(t.high, u.high)} }

// MayHold reports whether more facts could make the condition true.
func (t Truth) MayHold() bool { return t.high == 1 }

// MayFail reports whether more facts could make the condition false.
func (t Truth) MayFail() bool { return t.low == -1 }

// Decided reports whether no further fact can change the result.
func (t Truth) Decided() bool { return t.low == t.high }
