package jobs

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/meshadmin/meshadmin/pyspy"
)

func TestRangesOfRanksAgreeWithAList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		present, world := rapid.SliceOf(rapid.IntRange(0, 24)).Draw(t, "present"), rapid.IntRange(0, 20).Draw(t, "world")
		var absent []int
		for rank := range world {
			if !slices.Contains(present, rank) {
				absent = append(absent, rank)
			}
		}
		same := func(got Ranks, want []int) {
			if got.String() != pyspy.FormatRanks(want) || got.Count() != len(want) || len(got.Each()) != len(want) {
				t.Fatalf("got %v, want %v", got, want)
			}
		}
		n, missing := rapid.IntRange(0, len(absent)).Draw(t, "n"), RanksOf(present...).missingFrom(world)
		lowest, rest := missing.Split(n)
		same(missing, absent)
		same(lowest, absent[:n])
		same(rest, absent[n:])
		same(Union(append(lowest.Each(), rest, rest)...), absent)
	})
}
