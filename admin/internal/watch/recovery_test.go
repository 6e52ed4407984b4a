package watch

import (
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh"
)

func TestASlowRankThatRecoversIsNotLeftToTheNextRecheck(t *testing.T) {
	slow := engine.Report{Verdict: engine.RootCause, RootCauses: []engine.Finding{{Component: "rank2", State: "slow", Fault: "job/1"}}}
	watching(t, 24*time.Hour, func(t *testing.T, s *scripted) {
		for lasts := time.Minute; lasts < 2*time.Minute; lasts += recheckEvery / 6 {
			if open, _ := s.show(mesh.Signs{StandOut: []string{"rank2"}}, slow, lasts); len(open) != 1 {
				t.Fatalf("got %+v", open)
			}
			if open, n := s.show(mesh.Signs{}, healthy, 2*longestPause); len(open) != 0 || n != 1 {
				t.Fatalf("after %d diagnoses, these are open: %+v", n, open)
			}
		}
	})
}
