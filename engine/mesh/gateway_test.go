package mesh

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/survey"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/openapi/client"
	"github.com/meshadmin/meshadmin/pyspy"
)

// gateway serves the stage's nodes and stacks, and refuses all else.
func (s *stage) gateway(t *testing.T) *http.ServeMux {
	saved, err := survey.Decode(s.snapshot(t))
	if err != nil {
		t.Fatal(err)
	}
	mux := http.NewServeMux()
	for path, answer := range map[string]any{"/v1/nodes": saved.Nodes, "/v1/stacks": saved.Stacks} {
		mux.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) { serveJSON(w, answer) })
	}
	return mux
}

func TestRule6_AFailedBurstIsABlindSpot(t *testing.T) {
	spins := func(attrs introspect.Attrs) { introspect.KeySpinning.Set(attrs, true) }
	steady := func(attrs introspect.Attrs) { introspect.KeySteadyFor.Set(attrs, 60_000) }
	for name, c := range map[string]struct {
		set         func(*stage)
		verdict     engine.Verdict
		fact, words string
	}{
		"a rank that spins or works": {func(s *stage) {
			s.rank(0, "a").in("barrier", 60)
			s.rank(1, "a").in("load", 60).with(spins)
		}, engine.Inconclusive, "still_for", "1 rank waits in barrier, and rank1 on a may be spinning or working"},
		"a job that may have a slow rank": {func(s *stage) {
			s.rank(0, "a").in("backward", 0).with(steady)
			s.rank(1, "a").in("load", 0).with(steady).with(spins)
		}, engine.Inconclusive, "slowdown", "a slow rank would not show"},
		"a culprit that sleeps needs no samples": {func(s *stage) {
			s.rank(0, "a").in("load", 60)
			s.rank(1, "a").in("barrier", 60).with(spins)
		}, engine.RootCause, "still_for", "rank0 on a is blocked"},
	} {
		for how, reason := range map[string]string{"refused": "", "empty": "py-spy timed out"} {
			t.Run(name+"/"+how, func(t *testing.T) {
				s := &stage{world: 2}
				c.set(s)
				gateway := s.gateway(t)
				if how == "empty" {
					gateway.HandleFunc("/v1/profile", func(w http.ResponseWriter, _ *http.Request) {
						empty := pyspy.Profile(50)
						empty.Comments = []string{dto.NoSamples + "a/rank1: " + reason}
						w.Header().Set("Content-Type", "application/octet-stream")
						_ = empty.Write(w)
					})
				}
				report, err := Diagnose(t.Context(), client.InProcess(gateway), Options{Snapshot: true})
				if err != nil {
					t.Fatal(err)
				}
				named := slices.ContainsFunc(report.BlindSpots, func(spot engine.BlindSpot) bool {
					return spot.Component == "rank1" && spot.Fact == c.fact && strings.Contains(spot.Note, reason)
				})
				if report.Verdict != c.verdict || !named || !strings.Contains(report.Summary, c.words) {
					t.Errorf("got %s: %s, with the blind spots %v", report.Verdict, report.Summary, report.BlindSpots)
				}
				if again, err := Replay(t.Context(), report.Snapshot, 0); err != nil || again.Summary != report.Summary {
					t.Errorf("its snapshot gives %+v, %v", again, err)
				}
			})
		}
	}
}
