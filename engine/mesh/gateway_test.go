package mesh

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// gateway serves the stage's evidence, which before may change for each request, and keeps the queries.
func (s *stage) gateway(queries *[]url.Values, before func(*http.Request)) *client.Client {
	return client.InProcess(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/v1/evidence" {
			http.Error(w, "a diagnosis reads nothing else", http.StatusTeapot)
			return
		}
		*queries = append(*queries, r.URL.Query())
		before(r)
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(s.evidence().Packed())
	}))
}

// ask diagnoses through a gateway, and holds that the snapshot gives the same answer.
func ask(t *testing.T, api *client.Client, options Options) *engine.Report {
	t.Helper()
	options.Snapshot = true
	report, err := Diagnose(t.Context(), api, options)
	if err != nil {
		t.Fatal(err)
	}
	if again, err := Replay(t.Context(), report.Snapshot, 0); err != nil || again.Summary != report.Summary || again.Verdict != report.Verdict {
		t.Errorf("got %q, but from its snapshot %+v, %v", report.Summary, again, err)
	}
	return report
}

func TestOnlySuspectsAreLookedAt(t *testing.T) {
	for name, c := range map[string]struct {
		set  func(*stage)
		want []string
	}{
		"ranks at work": {func(s *stage) {
			s.rank(0, "a").in("backward", 0)
			s.rank(1, "a").in("load", 0)
		}, []string{"suspects"}},
		"a job that has ended": {func(s *stage) {
			s.rank(0, "a").ended(9, 1).raised(10, "KeyError: lr")
			s.rank(1, "a").ended(9, "SIGTERM")
		}, []string{"suspects"}},
		"a rank that waits for a reply": {func(s *stage) {
			s.rank(0, "a").in("barrier", 60)
			s.rank(1, "a").in("load", 60).where(asks)
		}, []string{"suspects", "collectives stacks"}},
		"a rank that spins, which is paused only once samples show that it stands still": {func(s *stage) {
			s.rank(0, "a").in("barrier", 60)
			s.rank(1, "a").in("load", 60).where(spins)
		}, []string{"suspects", "collectives stacks", "collectives sample=rank1 stacks", "collectives stacks unwind=rank1"}},
	} {
		s := &stage{world: 2}
		c.set(s)
		var queries []url.Values
		report := ask(t, s.gateway(&queries, func(r *http.Request) {
			if r.URL.Query().Has("sample") {
				s.procs[1].thread().Sampled = true
			}
		}), Options{})
		var got []string
		for _, query := range queries {
			var words []string
			for name, values := range query {
				proc, _, _ := strings.Cut(values[0], "<")
				words = append(words, strings.TrimSuffix(name+"="+proc, "=true"))
			}
			got = append(got, strings.Join(slices.Sorted(slices.Values(words)), " "))
		}
		if !slices.Equal(got, c.want) || report.ProbesRun != len(got) {
			t.Errorf("%s: asked %q in %d probes, want %q", name, got, report.ProbesRun, c.want)
		}
	}
}

func TestRule6_FailedSamplesAreABlindSpot(t *testing.T) {
	steady := func(p *evidence.Proc) { p.Activity.Steady = time.Minute }
	for name, c := range map[string]struct {
		set         func(*stage)
		verdict     engine.Verdict
		fact, words string
	}{
		"a rank that spins or works": {func(s *stage) {
			s.rank(0, "a").in("barrier", 60)
			s.rank(1, "a").in("load", 60).where(spins)
		}, engine.Inconclusive, "still_for", "rank1 on a may be spinning or working, but it could not be sampled: py-spy timed out"},
		"which cannot hide a stall of a job that advances": {func(s *stage) {
			s.rank(0, "a").in("backward", 0).with(steady)
			s.rank(1, "a").in("load", 0).with(steady)
		}, engine.Healthy, "slowdown", "2 ranks are advancing"},
	} {
		t.Run(name, func(t *testing.T) {
			s := &stage{world: 2}
			c.set(s)
			report := ask(t, s.gateway(new([]url.Values), func(r *http.Request) {
				if r.URL.Query().Has("sample") {
					s.procs[1].Activity.Unsampled = &evidence.Gap{Message: "py-spy timed out"}
				}
			}), Options{})
			named := slices.ContainsFunc(report.BlindSpots, func(spot engine.BlindSpot) bool {
				return spot.Component == "rank1" && spot.Fact == c.fact && strings.Contains(spot.Note, "py-spy timed out")
			})
			if report.Verdict != c.verdict || !named || !strings.Contains(report.Summary, c.words) {
				t.Errorf("got %s: %s, with the blind spots %v", report.Verdict, report.Summary, report.BlindSpots)
			}
		})
	}
}

func TestAShortBudgetOrDeadlineIsNeverHealthy(t *testing.T) {
	for reason, options := range map[string]Options{"budget exhausted": {MaxProbes: 1}, "deadline exceeded": {Deadline: time.Minute}} {
		synctest.Test(t, func(t *testing.T) {
			s := &stage{world: 2}
			all("barrier", "load")(s)
			for _, p := range s.procs { // as in a summary
				p.Activity.Detailed, p.thread().Stack = false, nil
			}
			report := ask(t, s.gateway(new([]url.Values), func(r *http.Request) {
				if r.URL.Query().Has("stacks") {
					<-r.Context().Done()
				}
			}), options)
			if report.Verdict != engine.Inconclusive || report.Reason != reason {
				t.Errorf("got %s for the reason %q, want %q", report.Verdict, report.Reason, reason)
			}
		})
	}
}

// Both recordings have the others waiting for rank1. Only what a waiter does between them differs.
func TestRule5_ASlowRankNeedsAStepBetweenTheRecordings(t *testing.T) {
	for name, c := range map[string]struct {
		stepsAtLook int // 0 for never
		verdict     engine.Verdict
	}{
		"short steps":            {2, engine.RootCause},
		"a long step":            {4, engine.RootCause},
		"one wait":               {0, engine.Healthy},
		"a step before our look": {1, engine.Healthy},
	} {
		synctest.Test(t, func(t *testing.T) {
			s := &stage{world: 80} // the mean of so many equal shares is rounded above each
			for rank := range s.world {
				s.rank(rank, "a").in(map[bool]string{true: "load", false: "backward"}[rank == 1], 0).with(func(p *evidence.Proc) {
					p.Activity.Steady, p.Activity.UsualCall = time.Minute, "running"
				})
			}
			looks := 0
			report := ask(t, s.gateway(new([]url.Values), func(r *http.Request) {
				for _, p := range s.procs {
					if t := p.thread(); r.URL.Query().Has("sample_all") {
						t.Recordings = []evidence.Recording{{{Stack: t.Stack, Count: 40}, {Stack: t.Stack[1:], Count: 10}}}
					} else {
						t.Recordings = nil
					}
				}
				waiter, waited := s.procs[0], 0
				if r.URL.Query().Has("host") {
					if looks++; looks >= c.stepsAtLook {
						waited -= c.stepsAtLook
					}
					waited += looks
				}
				waiter.Activity.At, waiter.thread().Quiet = now.Add(time.Duration(looks)*time.Second), time.Duration(waited)*time.Second
			}), Options{})
			if report.Verdict != c.verdict || c.verdict == engine.RootCause && !strings.Contains(report.Summary, "rank1 on a is probably slow in load") {
				t.Errorf("%s: got %s: %s", name, report.Verdict, report.Summary)
			}
		})
	}
}

// The watch diagnoses when the key changes, so a standstill that takes another's place must change it.
func TestSignsChangeWithEachNewStandstill(t *testing.T) {
	s := &stage{world: 1}
	rank := s.rank(0, "a").in("pause", 600).where(polls)
	signs := func() Signs {
		signs, err := ReadSigns(context.Background(), s.gateway(new([]url.Values), func(*http.Request) {}), Options{})
		if err != nil {
			t.Fatal(err)
		}
		return signs
	}
	before := signs()
	rank.Activity.At = now.Add(time.Minute)
	rank.where(func(t *evidence.Thread) { t.Still, t.Unwoken, t.Quiet = 11*time.Minute, 11*time.Minute, 11*time.Minute })
	if same := signs(); !before.Suspect || same.Key != before.Key {
		t.Errorf("the same standstill gives %+v, and a minute later %+v", before, same)
	}
	rank.where(func(t *evidence.Thread) { t.Still, t.Unwoken, t.Quiet = 40*time.Second, 40*time.Second, 40*time.Second })
	if after := signs(); !after.Suspect || after.Key == before.Key {
		t.Errorf("a new standstill gives %+v, as did the old one", after)
	}
}
