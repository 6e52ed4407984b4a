package mesh

import (
	"fmt"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/source"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
)

// crowds are faults in which every rank has a part, so that any look at all ranks for each would show.
var crowds = []struct {
	name string
	// play gives a rank its part, and roots counts those at fault in a world of some size.
	play  func(r *staged, world int)
	roots func(world int) int
}{
	{"one-blocked", func(r *staged, _ int) {
		if r.Rank == 7 {
			r.in("load", 60)
		} else {
			r.in("backward", 60)
		}
	}, func(int) int { return 1 }},
	{"half-blocked", func(r *staged, _ int) {
		if r.Rank%2 == 1 {
			r.in(fmt.Sprint("load", r.Rank), 60)
		} else {
			r.in("backward", 60)
		}
	}, func(world int) int { return world / 2 }},
	{"all-wait", func(r *staged, _ int) { r.in("all_reduce", 60) }, func(int) int { return 0 }},
	{"all-crash", func(r *staged, _ int) {
		r.raised(10, fmt.Sprint("ValueError: no shard ", r.Rank)).ended(9, 1)
	}, func(world int) int { return world }},
	{"mpi-abort", func(r *staged, world int) {
		if r.Job = "mpi-1"; r.Rank == world-1 {
			r.ended(10, 0)
		} else {
			r.ended(9, "SIGTERM")
		}
	}, func(int) int { return 1 }},
}

func crowdOf(t testing.TB, hosts int, play func(*staged, int)) *source.Gathered {
	s := &stage{world: 8 * hosts}
	for rank := range s.world {
		play(s.rank(rank, fmt.Sprint("h", rank/8)), s.world)
	}
	saved, err := source.Decode(s.snapshot(t))
	if err != nil {
		t.Fatal(err)
	}
	return saved
}

func wantRoots(t testing.TB, saved *source.Gathered, want int) {
	report, err := (&Provider{gathered: saved}).diagnose(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	if len(report.RootCauses) != want {
		t.Fatalf("got %d roots, want %d: %s", len(report.RootCauses), want, report.Summary)
	}
}

func TestEveryCulpritOfACrowdIsFound(t *testing.T) {
	const hosts = 10
	for _, crowd := range crowds {
		t.Run(crowd.name, func(t *testing.T) { wantRoots(t, crowdOf(t, hosts, crowd.play), crowd.roots(8*hosts)) })
	}
}

// BenchmarkJudge is the time that the diagnosis itself takes, without any probing.
func BenchmarkJudge(b *testing.B) {
	for _, crowd := range crowds {
		for _, hosts := range []int{100, 1000} {
			b.Run(fmt.Sprintf("%s/hosts=%d", crowd.name, hosts), func(b *testing.B) {
				saved := crowdOf(b, hosts, crowd.play)
				b.ReportAllocs()
				for b.Loop() {
					wantRoots(b, saved, crowd.roots(8*hosts))
				}
			})
		}
	}
}

// claim is one rank that waits for the rest of the world that it claims.
func claim(world int) *stage {
	s := &stage{world: world}
	s.rank(0, "a").in("init", 60).joins(29500, 0, world)
	return s
}

func TestAClaimedWorldSizeCostsNothing(t *testing.T) {
	report := claim(1_000_000_000).diagnose(t)
	last := report.RootCauses[len(report.RootCauses)-1]
	if len(report.RootCauses) != threshold.MostAbsent+1 || report.RootCauses[0].Component != "rank1" || last.Component != "ranks 1025-999999999" {
		t.Errorf("got %d roots, up to %s", len(report.RootCauses), last.Component)
	}
	if !strings.HasPrefix(report.Summary, "ranks 1-999999999 probably never started") {
		t.Errorf("got %s", report.Summary)
	}
}

func BenchmarkClaimedWorld(b *testing.B) {
	for _, world := range []int{10_000, 1_000_000} {
		b.Run(fmt.Sprint(world), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				claim(world).diagnose(b)
			}
		})
	}
}
