package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestEN1_RulesAndValues(t *testing.T) {
	typ := mustType(t, `
facts:
  lag: {type: mgtt.duration}
  age: {type: mgtt.int, unit: s}
  idle_seconds: {type: mgtt.int}
  free: {type: mgtt.bytes}
  floor: {type: mgtt.int}
  phase: {type: mgtt.string}
  wanted: {type: mgtt.string}
  ready: {type: mgtt.bool}
`)
	for _, test := range []struct {
		rule  string
		world world
		want  Verdict
	}{
		{"lag < 50ms", world{"a.lag": 9000}, RootCause},
		{"lag < 50ms", world{"a.lag": 49.5}, Healthy},
		{"lag < 1.5s", world{"a.lag": 1400}, Healthy},
		{"lag < 2m", world{"a.lag": "2m30s"}, RootCause},
		{"lag < 2m", world{"a.lag": time.Minute}, Healthy},
		{"lag < 2m", world{"a.lag": "3gb"}, Inconclusive},
		{"age < 2m", world{"a.age": 121}, RootCause},
		{"age < 120", world{"a.age": "1m"}, Healthy},
		{"idle_seconds < 1d", world{"a.idle_seconds": 86400}, RootCause},
		{"free >= 1GB", world{"a.free": uint64(1 << 30)}, Healthy},
		{"free > 1e3", world{"a.free": "999"}, RootCause},
		{"free == 0", world{"a.free": "n/a"}, Inconclusive},
		{"free > 0", world{"a.free": []any{1}}, Inconclusive},
		{"free > floor", world{"a.free": 5, "a.floor": 6}, RootCause},
		{`free > "floor"`, world{"a.free": 5, "a.floor": 4}, Healthy},
		{"free > b.x.floor", world{"a.free": 5, "a.floor": 4, "b.x.floor": 6}, RootCause},
		{"b.x.free > floor", world{"b.x.free": 5, "a.floor": 6, "b.x.floor": 4}, Healthy},
		{"phase == Active", world{"a.phase": "Active"}, Healthy},
		{"phase == Active", world{"a.phase": "active"}, RootCause},
		{"phase == ready", world{"a.phase": "ready"}, Healthy},
		{"phase == wanted", world{"a.phase": "v2", "a.wanted": "v2"}, Healthy},
		{`phase == "wanted"`, world{"a.phase": "v2", "a.wanted": "v2"}, RootCause},
		{"ready == True", world{"a.ready": "true"}, Healthy},
		{"ready == true | lag < 5", world{"a.ready": StatusForbidden, "a.lag": 1}, Healthy},
		{"ready == true | lag < 5", world{"a.ready": StatusForbidden, "a.lag": 9}, Inconclusive},
		{"ready == true & lag < 5", world{"a.ready": StatusForbidden, "a.lag": 9}, RootCause},
		{"ready == true | lag < 5", world{"a.ready": StatusForbidden, "a.lag": nil}, Healthy},
		{"ready == true & lag < 5", world{"a.ready": StatusForbidden, "a.lag": nil}, Inconclusive},
	} {
		spec := sketch(typ, "a, b.x")
		spec.Components[0].Healthy = []string{test.rule}
		for _, strategy := range []Strategy{Occam, BFS} {
			if report := mustDiagnose(t, mustCompile(t, spec), test.world, Options{Strategy: strategy}); report.Verdict != test.want {
				t.Errorf("%s, %s in %v: got %s, want %s", strategy, test.rule, test.world, answer(report), test.want)
			}
		}
	}
}

func TestEN2_LabelsDecideWhatExplains(t *testing.T) {
	spec := sketch(mustType(t, serviceYAML), "pump > grid")
	spec.Components[0].Type = mustType(t, strings.Replace(serviceYAML, "advice:", "triggered_by: [power_cut], advice:", 1))
	down := world{"pump": false, "grid": false}
	expectAnswer(t, spec, down, "root_cause: pump.down; grid.down")
	expectAnswer(t, spec, world{"pump": false, "grid": StatusNotFound}, "root_cause: grid.missing pump.down")
	spec.Components[1].CanCause = map[string][]string{"down": {"power_cut"}}
	expectAnswer(t, spec, down, "root_cause: grid.down pump.down")

	spec = sketch(mustType(t, serviceYAML), "pump > group > grid")
	spec.Components[1].Type = mustType(t, "{states: {live: {}}, default_active_state: live}")
	expectAnswer(t, spec, down, "root_cause: grid.down pump.down")
	expectAnswer(t, spec, nil, "healthy")
}

func TestEN6_IdleIsNeverBlamed(t *testing.T) {
	spec := sketch(mustType(t, serviceYAML), "stall > press, stall > spare > fuel")
	spec.Components[0].Depends[1].While = "press.state != live"
	expectAnswer(t, spec, world{"spare": false, "fuel": StatusForbidden}, "healthy")
	expectAnswer(t, spec, world{"stall": false, "spare": false}, "root_cause: stall.down")
	expectAnswer(t, spec, world{"stall": false, "press": StatusForbidden, "spare": false}, "root_cause: spare.down stall.down")

	// A guard that the budget left unasked does not make the spare needed.
	known := []Fact{{Component: "spare", Name: "up", Value: false}, {Component: "fuel", Name: "up", Value: true}}
	if report := mustDiagnose(t, mustCompile(t, spec), world{}, Options{MaxProbes: 1, Known: known}); answer(report) != "inconclusive" {
		t.Error(answer(report))
	}
	if report := mustDiagnose(t, mustCompile(t, spec), world{}, Options{}); report.States["fuel"] != "idle" || report.States["press"] != "live" {
		t.Error(report.States)
	}
}

func TestOccamsOrder(t *testing.T) {
	for name, test := range map[string]struct {
		model    string
		world    world
		suspects []string
		want     string
	}{
		"by name":           {"hub > b, hub > a", world{"hub": false}, nil, "hub a b"},
		"suspect":           {"hub > a, hub > b", world{"hub": false, "b": false}, []string{"b.down"}, "hub b"},
		"toward a suspect":  {"hub > a > c, hub > b > d", world{"hub": false, "b": false, "d": false}, []string{"d"}, "hub b a d"},
		"cross-elimination": {"hub > a, hub > b > c", world{"hub": false}, nil, "hub b a"},
		"shortest first":    {"hub > a > c, hub > b", world{"hub": false, "a": false, "b": false, "c": false}, []string{"c"}, "hub a b"},
		"standalone":        {"hub > a > c, hub > b", world{"b": false}, []string{"b"}, "hub b"},
	} {
		report := mustDiagnose(t, mustCompile(t, sketch(mustType(t, serviceYAML), test.model)), test.world, Options{Suspects: test.suspects})
		var asked []string
		for _, entry := range report.Trail {
			asked = append(asked, entry.Component)
		}
		if got := strings.Join(asked, " "); got != test.want {
			t.Errorf("%s: probed %s, want %s", name, got, test.want)
		}
	}
}

func TestCheapFactsComeFirst(t *testing.T) {
	typ := mustType(t, `{facts: {audit: {probe: {cost: high}}, ping: {cost: low}}, healthy: [audit == true, ping == true]}`)
	for _, strategy := range []Strategy{Occam, BFS} {
		report := mustDiagnose(t, mustCompile(t, sketch(typ, "a")), world{"a": false}, Options{Strategy: strategy})
		if report.Trail[0].Fact != "ping" || strategy == Occam && report.ProbesRun != 1 {
			t.Errorf("%s: %v", strategy, report.Trail)
		}
	}
}

type providerFunc func(context.Context, Probe) ([]Fact, error)

func (f providerFunc) Probe(ctx context.Context, p Probe) ([]Fact, error) { return f(ctx, p) }

func TestOneProbeMayAnswerForAll(t *testing.T) {
	model := mustCompile(t, sketch(mustType(t, serviceYAML), "job > a, job > b, job > c"))
	report := mustDiagnose(t, model, providerFunc(func(context.Context, Probe) ([]Fact, error) {
		return []Fact{
			{Component: "job", Name: "up", Value: false}, {Component: "a", Name: "up", Value: true}, {Component: "b", Name: "up", Value: false},
			{Component: "a", Name: "up", Value: false}, {Component: "stranger", Name: "up"}, {Component: "a", Name: "odd"},
		}, nil
	}), Options{Strategy: BFS})
	if got, want := answer(report), "root_cause: a.down job.down; b.down job.down"; got != want || report.ProbesRun != 2 || report.Trail[0].More != 5 {
		t.Errorf("got %s by %v, want %s", got, report.Trail, want)
	}
	if want := []BlindSpot{{"c", "up", StatusUnknown, "the provider did not report it"}}; !slices.Equal(report.BlindSpots, want) {
		t.Errorf("blind spots %v, want %v", report.BlindSpots, want)
	}
}

func TestStoppingKeepsWhatIsKnown(t *testing.T) {
	model, broken := mustCompile(t, sketch(mustType(t, serviceYAML), "kiosk > vault")), errors.New("broken")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	for _, test := range []struct {
		reason  string
		fail    func() error
		wantErr error
	}{
		{"a probe failed", func() error { return broken }, broken},
		{"enough", func() error { return fmt.Errorf("wrapped: %w", Stop("enough")) }, nil},
		{"interrupted", func() error { cancel(); return broken }, nil},
	} {
		report, err := Diagnose(ctx, model, providerFunc(func(ctx context.Context, p Probe) ([]Fact, error) {
			if p.Component == "vault" {
				return nil, test.fail()
			}
			return world{"kiosk": false}.Probe(ctx, p)
		}), Options{})
		if !errors.Is(err, test.wantErr) || report.Reason != test.reason || answer(report) != "inconclusive: open kiosk.down" {
			t.Errorf("%s: got %s (%s) and %v", test.reason, answer(report), report.Reason, err)
		}
	}
	hang := providerFunc(func(ctx context.Context, _ Probe) ([]Fact, error) { <-ctx.Done(); return nil, ctx.Err() })
	if report := mustDiagnose(t, model, hang, Options{Deadline: time.Millisecond}); report.Reason != "deadline exceeded" {
		t.Error(report.Reason)
	}
}

func TestCompileNamesTheFault(t *testing.T) {
	typ := mustType(t, serviceYAML)
	for want, spoil := range map[string]func(*Spec){
		"dependency cycle: ping > pong > ping":          func(s *Spec) { s.Components[1].Depends = []Dependency{{On: []string{"ping"}}} },
		"dependency cycle: pong > pong":                 func(s *Spec) { s.Components[1].Depends = []Dependency{{On: []string{"pong"}}} },
		`unknown component "pung"; did you mean "ping"`: func(s *Spec) { s.Components[0].Depends[0].On[0] = "pung" },
		`unknown component "Pong"; did you mean "pong"`: func(s *Spec) { s.Components[0].Healthy = []string{"Pong.up == true"} },
		`no fact "upp"; did you mean "up"`:              func(s *Spec) { s.Components[0].Depends[0].While = "pong.upp == true" },
		`no state "alive"; did you mean "live"`:         func(s *Spec) { s.Components[0].Healthy = []string{"state == alive"} },
		`no state "dawn"`:                               func(s *Spec) { s.Components[0].CanCause = map[string][]string{"dawn": nil} },
		"up is a bool":                                  func(s *Spec) { s.Components[0].Healthy = []string{"up > 1"} },
		"used twice":                                    func(s *Spec) { s.Components[1].Name = "ping" },
		"has no type":                                   func(s *Spec) { s.Components[1].Type = nil },
		"has no name":                                   func(s *Spec) { s.Components[1].Name = "" },
		"no components":                                 func(s *Spec) { s.Components = nil },
		"defined by itself: pong > pong":                func(s *Spec) { s.Components[1].Type = mustType(t, "states: {a: {when: pong.state == a}}") },
	} {
		spec := sketch(typ, "ping > pong")
		spoil(spec)
		if _, err := Compile(spec); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
