// Package byrank holds a value for each of some ranks. For a hundred thousand in a row it is several times as fast as a map.
package byrank

import (
	"iter"
	"maps"
	"slices"
)

// Map is ready in its zero value.
type Map[T any] struct {
	low  []*T
	rest map[int]*T
}

// New returns one that is fast for the ranks below a number.
func New[T any](below int) Map[T] { return Map[T]{low: make([]*T, below)} }

// Of returns nil for a rank that has no value.
func (m *Map[T]) Of(rank int) *T {
	if 0 <= rank && rank < len(m.low) {
		return m.low[rank]
	}
	return m.rest[rank]
}

// Set takes any rank.
func (m *Map[T]) Set(rank int, value *T) {
	if 0 <= rank && rank < len(m.low) {
		m.low[rank] = value
		return
	} else if m.rest == nil {
		m.rest = map[int]*T{}
	}
	m.rest[rank] = value
}

// All yields the ranks that have a value.
func (m *Map[T]) All() iter.Seq2[int, *T] {
	return func(yield func(int, *T) bool) {
		for rank, value := range m.low {
			if value != nil && !yield(rank, value) {
				return
			}
		}
		for _, rank := range slices.Sorted(maps.Keys(m.rest)) {
			if !yield(rank, m.rest[rank]) {
				return
			}
		}
	}
}
