package engine

import (
	"iter"
	"math/bits"
	"slices"

	"github.com/meshadmin/meshadmin/engine/internal/schema"
)

// mode is a state as causation sees it: a declared state, or one of the engine's own.
type mode struct {
	name        string
	canCause    []string
	triggeredBy []string
	verdict     Verdict // set for a symptom
	advice      string
	notFound    bool
}

// failing reports whether being in a declared state other than the default is a failure by itself.
func (m *mode) failing() bool { return len(m.canCause) > 0 || m.verdict != "" }

// label returns the first label by which m causes effect.
func (m *mode) label(effect *mode) (string, bool) {
	for _, label := range m.canCause {
		if len(effect.triggeredBy) == 0 || slices.Contains(effect.triggeredBy, label) {
			return label, true
		}
	}
	return "", false
}

// explains implements EN-2.
func (m *mode) explains(effect *mode) bool {
	switch {
	case effect.notFound:
		return false
	case m.notFound:
		return true
	case !m.failing():
		// A broken healthy rule has no label, so it explains only a state that asks for none.
		return len(effect.triggeredBy) == 0
	}
	_, ok := m.label(effect)
	return ok
}

// The engine's own modes follow the declared states, at indexes that no type can reach.
const (
	modeUnhealthy = schema.MaxStates + iota
	modeMissing
	modeNone // no state matches
)

var ownModes = [...]mode{
	{name: schema.Unhealthy},
	{name: schema.Missing, notFound: true},
	{name: schema.Unknown, verdict: Stuck, advice: "Its facts match no state of its type. Add a state that covers them."},
}

// modeSet is a set of mode indexes.
type modeSet uint64

func only(mode int) modeSet { return 1 << mode }

func (s modeSet) has(mode int) bool { return s&only(mode) != 0 }

func (s modeSet) first() int { return bits.TrailingZeros64(uint64(s)) }

func (s modeSet) all() iter.Seq[int] {
	return func(yield func(int) bool) {
		for rest := s; rest != 0 && yield(rest.first()); rest &= rest - 1 {
		}
	}
}
