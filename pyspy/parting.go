package pyspy

import (
	"cmp"
	"slices"
	"strings"
)

// Partings finds, for each group, the frame at which it parts from the group that is most like
// it: the outermost that no other group reaches by the same calls. A group that others only
// continue parts at its innermost frame. The result is an index into Frames, or -1 for a group
// whose program no other runs.
func Partings(groups []Group) []int {
	// In this order, whichever group shares most with another is next to it.
	order := make([]int, len(groups))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(i, j int) int {
		_, sign := compareFromOutside(groups[i].Frames, groups[j].Frames)
		return sign
	})

	shared := slices.Repeat([]int{-1}, len(groups))
	for n := 1; n < len(order); n++ {
		i, j := order[n-1], order[n]
		if a, b := groups[i].Frames, groups[j].Frames; len(a) > 0 && len(b) > 0 && a[len(a)-1].Filename == b[len(b)-1].Filename {
			count, _ := compareFromOutside(a, b)
			shared[i], shared[j] = max(shared[i], count), count
		}
	}
	partings := slices.Repeat([]int{-1}, len(groups))
	for i, count := range shared {
		if count >= 0 {
			partings[i] = max(len(groups[i].Frames)-1-count, 0)
		}
	}
	return partings
}

// compareFromOutside orders two stacks by their outermost frames, and counts those that they share.
func compareFromOutside(a, b []Frame) (shared, sign int) {
	for ; shared < min(len(a), len(b)); shared++ {
		x, y := &a[len(a)-1-shared], &b[len(b)-1-shared]
		if sign = cmp.Or(strings.Compare(x.Filename, y.Filename), x.Line-y.Line, strings.Compare(x.function(), y.function())); sign != 0 {
			return shared, sign
		}
	}
	return shared, len(a) - len(b)
}
