package watch

import (
	"context"
	"log/slog"
	"maps"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/meshadmin/meshadmin/admin/internal/lifecycle"
	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// scripted is a mesh on a made-up clock, on which hours take no time.
type scripted struct {
	sync.Mutex
	signs     mesh.Signs
	report    engine.Report
	diagnoses int
	polls     int
	alive     int
	open      map[string]incident.Incident
	// pollTakes is as on a machine under load.
	pollTakes time.Duration
	settings  *settings.Values
}

func (*scripted) Resume() error  { return nil }
func (*scripted) IsLeader() bool { return true }

func (*scripted) Save(*engine.Report) error { return nil }

func (*scripted) HooksOf(context.Context, string, string) []string { return nil }

func (s *scripted) Poll(ctx context.Context) (mesh.Signs, error) {
	s.Lock()
	s.polls++
	signs, takes := s.signs, s.pollTakes
	s.Unlock()
	select {
	case <-time.After(takes):
	case <-ctx.Done():
	}
	return signs, nil
}

func (s *scripted) Alive() int {
	s.Lock()
	defer s.Unlock()
	return s.alive
}

func (s *scripted) Diagnose(context.Context) (*engine.Report, error) {
	s.Lock()
	defer s.Unlock()
	s.diagnoses++
	return new(s.report), nil
}

func (s *scripted) Receive(signals []lifecycle.Signal) error {
	s.Lock()
	defer s.Unlock()
	for _, signal := range signals {
		s.open[signal.Key] = incident.Incident{Alert: signal.Alert}
	}
	return nil
}

func (s *scripted) ResolveCleared(cleared func(incident.Incident) bool) (int, error) {
	s.Lock()
	defer s.Unlock()
	maps.DeleteFunc(s.open, func(_ string, i incident.Incident) bool { return cleared(i) })
	return len(s.open), nil
}

// show has the mesh look a way for a time. It returns the open incidents, and how often it was diagnosed.
func (s *scripted) show(signs mesh.Signs, report engine.Report, span time.Duration) (map[string]incident.Incident, int) {
	s.Lock()
	s.signs, s.report, s.diagnoses = signs, report, 0
	s.Unlock()
	time.Sleep(span)
	s.Lock()
	defer s.Unlock()
	return maps.Clone(s.open), s.diagnoses
}

func watching(t *testing.T, sampleEvery time.Duration, play func(*testing.T, *scripted)) {
	synctest.Test(t, func(t *testing.T) {
		s := &scripted{open: map[string]incident.Incident{}, settings: settings.Defaults()}
		settings.SampleEvery.Set(s.settings, sampleEvery)
		go New(s, s.settings, slog.Default()).Run(t.Context())
		play(t, s)
	})
}

var (
	healthy = engine.Report{Verdict: engine.Healthy}
	stalled = engine.Finding{Component: "job", State: "stalled", Fault: "job/1"}
)

func suspect(key string) mesh.Signs { return mesh.Signs{Suspect: true, Key: key} }

func TestAJobIsSampledOnlyForAReason(t *testing.T) {
	watching(t, 0, func(t *testing.T, s *scripted) {
		if _, n := s.show(mesh.Signs{Key: "busy"}, healthy, time.Hour); n != 0 {
			t.Errorf("a busy job was diagnosed %d times", n)
		}
		if _, n := s.show(suspect("idle"), healthy, time.Hour); n != 1 {
			t.Errorf("an idle server was diagnosed %d times", n)
		}
		if _, n := s.show(suspect("unseen"), engine.Report{Verdict: engine.Inconclusive}, time.Hour); n > 70 {
			t.Errorf("a job that cannot be seen was diagnosed %d times", n)
		}
	})
}

func TestALargeMeshIsPolledSeldomButInTime(t *testing.T) {
	watching(t, 0, func(t *testing.T, s *scripted) {
		pollsIn := func(span time.Duration, alive int, signs mesh.Signs) int {
			s.Lock()
			s.alive, s.polls = alive, 0
			s.Unlock()
			s.show(signs, healthy, span)
			s.Lock()
			defer s.Unlock()
			return s.polls
		}
		if n := pollsIn(time.Minute, 8, mesh.Signs{}); n < 59 {
			t.Errorf("8 hosts were polled %d times in a minute", n)
		}
		if n := pollsIn(65*time.Second, 1000, mesh.Signs{}); n != 5 {
			t.Errorf("1,000 hosts were polled %d times in 65 s", n)
		}
		if n := pollsIn(1500*time.Millisecond, 999, mesh.Signs{Due: 4 * time.Second}); n != 1 {
			t.Errorf("a lost host led to %d polls", n)
		}
		if _, n := s.show(suspect("stall"), healthy, 5*time.Second); n != 1 {
			t.Errorf("a stall that was due led to %d diagnoses", n)
		}
	})
}

func TestALongHangAfterDelaysNoOtherFault(t *testing.T) {
	for _, state := range []string{"unreachable", "crashed"} {
		watching(t, 0, func(t *testing.T, s *scripted) {
			settings.HangAfter.Set(s.settings, time.Hour)
			s.Lock()
			s.pollTakes = 200 * time.Millisecond
			s.Unlock()
			s.show(mesh.Signs{}, healthy, 10*time.Second)

			fault := engine.Report{Verdict: engine.RootCause, RootCauses: []engine.Finding{{Component: "c", State: state}}}
			if open, _ := s.show(suspect("c"), fault, 4*time.Second); len(open) != 1 {
				t.Errorf("%s has no incident after 4 s", state)
			}
			if open, _ := s.show(mesh.Signs{}, healthy, 4*time.Second); len(open) != 0 {
				t.Errorf("%s is still open 4 s after its end", state)
			}
		})
	}
}

func TestASlowRankIsFoundWithoutAnySign(t *testing.T) {
	watching(t, time.Minute, func(t *testing.T, s *scripted) {
		slow := engine.Report{Verdict: engine.RootCause, RootCauses: []engine.Finding{{Component: "rank1", State: "slow", Fault: "job/1"}}}
		if open, n := s.show(mesh.Signs{}, slow, 90*time.Second); n != 1 || open["mesh:job/1"].Rule != "job_slow" {
			t.Errorf("%d diagnoses gave %+v", n, open)
		}
		if open, _ := s.show(mesh.Signs{}, healthy, 90*time.Second); len(open) != 0 {
			t.Errorf("got %+v", open)
		}
	})
}

func TestARankThatStandsOutIsDiagnosedSoonAndThenSeldom(t *testing.T) {
	watching(t, 24*time.Hour, func(t *testing.T, s *scripted) {
		for i := range 20 {
			if _, n := s.show(mesh.Signs{StandOut: []string{[]string{"rank0", "rank1"}[i%2]}}, healthy, 10*time.Second); n != 0 {
				t.Fatal("ranks that take turns to stand out were diagnosed")
			}
		}
		if _, n := s.show(mesh.Signs{StandOut: []string{"rank2"}}, healthy, 40*time.Second); n != 1 {
			t.Errorf("got %d diagnoses", n)
		}
		if _, n := s.show(mesh.Signs{StandOut: []string{"rank2"}}, healthy, time.Hour); n > 7 {
			t.Errorf("a rank that was found healthy was diagnosed %d times more", n)
		}
	})
}

func TestEachFaultIsOneIncidentWithItsOwnWords(t *testing.T) {
	watching(t, 0, func(t *testing.T, s *scripted) {
		open, _ := s.show(suspect("a"), engine.Report{Verdict: engine.RootCause, Summary: "all of it", RootCauses: []engine.Finding{
			{Component: "rank1", State: "blocked", Fault: "job/1"}, {Component: "rank2", State: "blocked", Fault: "job/1"},
			{Component: "node-c", Host: "node-c", State: "unreachable", Fault: "host/node-c"},
		}}, 3*time.Second)
		if len(open) != 2 || len(open["mesh:job/1"].Culprits) != 2 || open["mesh:host/node-c"].Summary != "node-c is in state unreachable" {
			t.Errorf("got %+v", open)
		}
	})
}

func TestDoubtNeitherOpensNorResolvesInHaste(t *testing.T) {
	watching(t, 0, func(t *testing.T, s *scripted) {
		unclear := engine.Report{Verdict: engine.Inconclusive, Open: []engine.Finding{stalled}}
		if open, _ := s.show(suspect("a"), unclear, 10*time.Second); len(open) != 0 {
			t.Errorf("before a dead host could be missed: %+v", open)
		}
		if open, _ := s.show(suspect("a"), unclear, 10*time.Second); len(open) != 1 {
			t.Error("a job that stays stalled has no incident")
		}
		if open, _ := s.show(suspect("b"), engine.Report{Verdict: engine.Inconclusive}, time.Hour); len(open) != 1 {
			t.Error("a blind spot resolved it")
		}
		if open, _ := s.show(mesh.Signs{Key: "c"}, healthy, 3*time.Second); len(open) != 0 {
			t.Error("health did not resolve it")
		}
	})
}

func TestDoubtHoldsOpenOnlyWhatItIsAbout(t *testing.T) {
	lost := engine.Finding{Component: "c", Host: "c", State: "unreachable", Fault: "host/c"}
	blocked := engine.Finding{Component: "rank1", State: "blocked", Fault: "job/1"}
	pausing := func(job string) []engine.Finding {
		return []engine.Finding{{Component: "job", State: "waiting", Fault: job}}
	}
	unread, back := []engine.BlindSpot{{Component: "rank1"}}, map[string]string{"c": "alive"}
	for name, test := range map[string]struct {
		fault engine.Finding
		then  engine.Report
		holds bool
	}{
		"a host is back, and its job pauses":         {lost, engine.Report{Open: pausing("job/1"), States: back}, false},
		"a host is back, and a stack is not read":    {lost, engine.Report{BlindSpots: unread, States: back}, false},
		"a host is back, and does not answer":        {lost, engine.Report{BlindSpots: []engine.BlindSpot{{Component: "c"}}}, true},
		"a job goes on, and another pauses":          {blocked, engine.Report{Open: pausing("job/2")}, false},
		"a job pauses again":                         {blocked, engine.Report{Open: pausing("job/1")}, true},
		"a stack is not read, and another job waits": {blocked, engine.Report{Open: pausing("job/2"), BlindSpots: unread}, true},
	} {
		watching(t, 0, func(t *testing.T, s *scripted) {
			s.show(suspect("a"), engine.Report{Verdict: engine.RootCause, RootCauses: []engine.Finding{test.fault}}, 10*time.Second)
			test.then.Verdict = engine.Inconclusive
			if open, _ := s.show(suspect("b"), test.then, 5*time.Second); (len(open) == 1) != test.holds {
				t.Errorf("%s: got %+v", name, open)
			}
		})
	}
}

func TestAJobIsNotClearedUntilItHasBeenWatchedForLongEnough(t *testing.T) {
	const before, after = "job/proc:p.1@tcp://10.0.0.7:7947", "job/proc:p.1@tcp://10.0.0.7:40001"
	for name, test := range map[string]struct {
		broken string
		others []string
		holds  bool
	}{
		"its agent has restarted":       {broken: after, holds: true},
		"it has not been found again":   {broken: "", holds: true},
		"another job's agent restarted": {broken: "job/2", others: []string{after}},
		"a new agent has joined":        {broken: "", others: []string{after}},
	} {
		watching(t, 0, func(t *testing.T, s *scripted) {
			hang := engine.Finding{Component: "rank1", State: "blocked", Fault: before}
			s.show(suspect("a"), engine.Report{Verdict: engine.RootCause, RootCauses: []engine.Finding{hang}}, time.Minute)

			signs := mesh.Signs{Key: "b", Breaks: map[string]mesh.Break{test.broken: {End: time.Now(), Doubt: time.Now().Add(time.Hour)}}}
			for _, other := range test.others {
				signs.Breaks[other] = mesh.Break{}
			}
			if open, _ := s.show(signs, healthy, 59*time.Minute); (len(open) == 1) != test.holds {
				t.Errorf("%s: got %+v", name, open)
			}
			if open, _ := s.show(signs, healthy, 3*time.Minute); len(open) != 0 {
				t.Errorf("%s: a job that has stayed well has %+v", name, open)
			}
		})
	}
}
