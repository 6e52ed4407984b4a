package jobs

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
)

// Ranks is a set of ranks. It holds ranges, so that its size follows the procs that were seen and not the
// world size, which is only what one of them claims.
type Ranks []span

// span runs from its first rank up to its end, which is not part of it.
type span struct{ first, end int }

// RanksOf returns the set of these ranks.
func RanksOf(numbers ...int) Ranks {
	var spans Ranks
	for _, n := range numbers {
		if last := len(spans) - 1; last >= 0 && spans[last].end == n {
			spans[last].end++
		} else {
			spans = append(spans, span{n, n + 1})
		}
	}
	return Union(spans)
}

// Union returns the ranks that are in any of the sets.
func Union(sets ...Ranks) (all Ranks) {
	spans := slices.Concat(sets...)
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.first, b.first) })
	for _, s := range spans {
		if last := len(all) - 1; last >= 0 && s.first <= all[last].end {
			all[last].end = max(all[last].end, s.end)
		} else {
			all = append(all, s)
		}
	}
	return all
}

// missingFrom returns the ranks of a world that are not in the set.
func (r Ranks) missingFrom(world int) (missing Ranks) {
	next := 0
	for _, s := range append(slices.Clip(r), span{world, world}) {
		if end := min(s.first, world); next < end {
			missing = append(missing, span{next, end})
		}
		next = max(next, s.first, s.end)
	}
	return missing
}

// First returns the lowest. There must be one.
func (r Ranks) First() int { return r[0].first }

// Count says how many there are.
func (r Ranks) Count() (n int) {
	for _, s := range r {
		n += s.end - s.first
	}
	return n
}

// Split returns the lowest n, and the rest.
func (r Ranks) Split(n int) (lowest, rest Ranks) {
	for i, s := range r {
		if n <= 0 {
			return r[:i], r[i:]
		}
		if n < s.end-s.first {
			return append(slices.Clip(r[:i]), span{s.first, s.first + n}), append(Ranks{{s.first + n, s.end}}, r[i+1:]...)
		}
		n -= s.end - s.first
	}
	return r, nil
}

// Each returns a set for each rank.
func (r Ranks) Each() (each []Ranks) {
	for _, s := range r {
		for rank := s.first; rank < s.end; rank++ {
			each = append(each, Ranks{{rank, rank + 1}})
		}
	}
	return each
}

// String gives "0-2,4".
func (r Ranks) String() string {
	texts := make([]string, len(r))
	for i, s := range r {
		if texts[i] = strconv.Itoa(s.first); s.end > s.first+1 {
			texts[i] += "-" + strconv.Itoa(s.end-1)
		}
	}
	return strings.Join(texts, ",")
}
