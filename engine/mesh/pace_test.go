package mesh

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/openapi/client"
	"github.com/meshadmin/meshadmin/pyspy"
)

// Both bursts have the others waiting for rank1. Only what a waiter does between them differs.
func TestRule5_ASlowRankNeedsAStepBetweenTheBursts(t *testing.T) {
	for name, c := range map[string]struct {
		stepsAtLook int // 0 for never
		dumpsFail   bool
		verdict     engine.Verdict
		words       string
	}{
		"short steps":            {2, false, engine.RootCause, "rank1 on a is slow in load"},
		"a long step":            {4, false, engine.RootCause, "rank1 on a is slow in load"},
		"one wait":               {0, false, engine.Healthy, ""},
		"a step before our look": {1, false, engine.Healthy, ""},
		"no look at the waiter":  {2, true, engine.Inconclusive, "a slow rank would not show"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			steady := func(attrs introspect.Attrs) {
				introspect.KeySteadyFor.Set(attrs, 60_000)
				introspect.KeyUsualCall.Set(attrs, "running")
			}
			s := &stage{world: 80} // the mean of so many equal shares is rounded above each
			waiter := s.rank(0, "a").in("backward", 0).with(steady)
			s.rank(1, "a").in("load", 0).with(steady)
			for rank := 2; rank < s.world; rank++ {
				s.rank(rank, "a").in("backward", 0).with(steady)
			}

			gateway := s.gateway(t)
			gateway.HandleFunc("/v1/profile", s.serveProfile)
			gateway.HandleFunc("/v1/pyspy/", func(w http.ResponseWriter, r *http.Request) {
				if c.dumpsFail {
					http.NotFound(w, r)
					return
				}
				serveJSON(w, dto.PySpyResult{Ok: &dto.PySpyDump{}})
			})
			looks := 0
			gateway.HandleFunc("/v1/", func(w http.ResponseWriter, _ *http.Request) {
				looks++
				waited := looks
				if looks >= c.stepsAtLook {
					waited -= c.stepsAtLook
				}
				attrs := waiter.view.ToAttrs()
				introspect.KeyReadAt.Set(attrs, now.Add(time.Duration(looks)*time.Second))
				introspect.KeyWaitFor.Set(attrs, int64(1000*waited))
				serveJSON(w, dto.FromNode(introspect.NewResult(waiter.ref(), attrs, nil, now).Payload()))
			})

			report, err := Diagnose(t.Context(), client.InProcess(gateway), Options{Snapshot: true})
			if err != nil {
				t.Fatal(err)
			}
			if report.Verdict != c.verdict || !strings.Contains(report.Summary, c.words) {
				t.Errorf("got %s: %s", report.Verdict, report.Summary)
			}
			if again, err := Replay(t.Context(), report.Snapshot, 0); err != nil || again.Summary != report.Summary {
				t.Errorf("its snapshot gives %+v, %v", again, err)
			}
		})
	}
}

// serveProfile has each rank at its stack in four samples of five.
func (s *stage) serveProfile(w http.ResponseWriter, _ *http.Request) {
	var procs []pyspy.ProcSamples
	for _, r := range s.ranks {
		sample := pyspy.Sample{Thread: pyspy.Thread{Main: true}, Count: 40}
		for _, frame := range r.stack {
			sample.Frames = append(sample.Frames, frame.Typed())
		}
		rest := pyspy.Sample{Thread: sample.Thread, Frames: sample.Frames[1:], Count: 10}
		procs = append(procs, pyspy.ProcSamples{Labels: map[string]string{"reference": r.ref().String()}, Samples: []pyspy.Sample{sample, rest}})
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	_ = pyspy.Profile(50, procs...).Write(w)
}

func serveJSON(w http.ResponseWriter, answer any) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(answer)
}
