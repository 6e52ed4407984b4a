package engine

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
)

const serviceYAML = `
facts: {up: {type: mgtt.bool}}
healthy: [up == true]
states:
  down: {when: up == false, advice: Start it.}
  live: {when: up == true}
default_active_state: live
failure_modes: {down: {can_cause: [outage]}}
`

func mustType(t testing.TB, yaml string) *Type {
	t.Helper()
	parsed, err := ParseType("test", []byte(yaml))
	if err != nil {
		t.Fatal(err)
	}
	return parsed
}

// sketch builds a Spec from text such as "a > b > c, d > c", in which a depends on b.
func sketch(typ *Type, text string) *Spec {
	spec := &Spec{}
	for line := range strings.SplitSeq(text, ", ") {
		names := strings.Split(line, " > ")
		for i, name := range names {
			if componentOf(spec, name) == nil {
				spec.Components = append(spec.Components, Component{Name: name, Type: typ})
			}
			if i > 0 {
				above := componentOf(spec, names[i-1])
				above.Depends = append(above.Depends, Dependency{On: []string{name}})
			}
		}
	}
	return spec
}

func componentOf(spec *Spec, name string) *Component {
	if i := slices.IndexFunc(spec.Components, func(c Component) bool { return c.Name == name }); i >= 0 {
		return &spec.Components[i]
	}
	return nil
}

func mustCompile(t testing.TB, spec *Spec) *Model {
	t.Helper()
	model, err := Compile(spec)
	if err != nil {
		t.Fatal(err)
	}
	return model
}

// world answers by "component.fact", else by "component", else with true. A Status stands for itself.
type world map[string]any

func (w world) Probe(_ context.Context, p Probe) ([]Fact, error) {
	value, ok := w[p.Component+"."+p.Fact]
	if !ok {
		if value, ok = w[p.Component]; !ok {
			value = true
		}
	}
	if status, ok := value.(Status); ok {
		return []Fact{{Component: p.Component, Name: p.Fact, Status: status}}, nil
	}
	return []Fact{{Component: p.Component, Name: p.Fact, Value: value}}, nil
}

func mustDiagnose(t testing.TB, model *Model, provider Provider, options Options) *Report {
	t.Helper()
	report, err := Diagnose(context.Background(), model, provider, options)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

// answer is a report in short, such as "root_cause: b.down a.down; open c.stalled".
func answer(r *Report) string {
	var parts []string
	for i, finding := range slices.Concat(r.RootCauses, r.Open) {
		var words []string
		if i >= len(r.RootCauses) {
			words = append(words, "open")
		}
		for _, step := range finding.Chain {
			words = append(words, step.Component+"."+step.State)
		}
		parts = append(parts, strings.Join(words, " "))
	}
	return strings.TrimSuffix(fmt.Sprintf("%s: %s", r.Verdict, strings.Join(parts, "; ")), ": ")
}

func expectAnswer(t *testing.T, spec *Spec, w world, want string) {
	t.Helper()
	for _, strategy := range []Strategy{Occam, BFS} {
		report := mustDiagnose(t, mustCompile(t, spec), w, Options{Strategy: strategy})
		if got := answer(report); got != want {
			t.Errorf("%s in %v:\n got %s\nwant %s", strategy, w, got, want)
		}
		if report.ProbesRun == 0 {
			t.Errorf("%s answered without probing", strategy)
		}
	}
}

func TestRightAnswers(t *testing.T) {
	const line = "kiosk > relay > vault"
	for _, test := range []struct {
		name, model string
		world       world
		want        string
	}{
		{"one healthy component", "kiosk", nil, "healthy"},
		{"all down", line, world{"kiosk": false, "relay": false, "vault": false}, "root_cause: vault.down relay.down kiosk.down"},
		{"only the top down", line, world{"kiosk": false}, "root_cause: kiosk.down"},
		{"only the dependency down", "kiosk > vault", world{"vault": false}, "root_cause: vault.down"},
		{
			"two tops", "kiosk > attic, tower > vault", world{"kiosk": false, "attic": false, "tower": false, "vault": false},
			"root_cause: attic.down kiosk.down; vault.down tower.down",
		},
		{"everything forbidden", line, world{"kiosk": StatusForbidden, "relay": StatusForbidden, "vault": StatusForbidden}, "inconclusive"},
		{"not found", line, world{"kiosk": false, "relay": false, "vault": StatusNotFound}, "root_cause: vault.missing relay.down kiosk.down"},
		{"missing above a failure", "kiosk > vault", world{"kiosk": StatusNotFound}, "root_cause: kiosk.missing"},
		{"through a blind spot", line, world{"kiosk": false, "relay": StatusForbidden, "vault": false}, "root_cause: vault.down kiosk.down"},
		{"above a blind spot", line, world{"kiosk": false, "relay": StatusTransient}, "root_cause: kiosk.down"},
		{"one blind spot", line, world{"vault": StatusForbidden}, "inconclusive"},
		{"a fact that does not apply", line, world{"vault": nil}, "healthy"},
		{"a value of the wrong kind", line, world{"vault": "perhaps"}, "inconclusive"},
		{"any text is a name", "a.b/c d > ü.state", world{"a.b/c d": false, "ü.state": false}, "root_cause: ü.state.down a.b/c d.down"},
	} {
		t.Run(test.name, func(t *testing.T) {
			expectAnswer(t, sketch(mustType(t, serviceYAML), test.model), test.world, test.want)
		})
	}
}

func TestEN4_SymptomIsNeverARoot(t *testing.T) {
	spec := sketch(mustType(t, serviceYAML), "job > rank > child")
	componentOf(spec, "job").Type = mustType(t, `
facts: {phase: {type: mgtt.string}}
states:
  stalled: {when: phase == stalled, verdict: stuck, triggered_by: [outage]}
  waiting: {when: phase == waiting, verdict: inconclusive}
  running: {when: phase == running}
default_active_state: running
`)
	expectAnswer(t, spec, world{"job": "running"}, "healthy")
	expectAnswer(t, spec, world{"job": "stalled"}, "stuck: open job.stalled")
	expectAnswer(t, spec, world{"job": "waiting"}, "inconclusive: open job.waiting")
	expectAnswer(t, spec, world{"job": "stalled", "rank": false}, "root_cause: rank.down job.stalled")
	expectAnswer(t, spec, world{"job": "stalled", "child": StatusForbidden}, "inconclusive: open job.stalled")
	expectAnswer(t, spec, world{"job": "stalled", "child": false}, "root_cause: child.down; open job.stalled")
	expectAnswer(t, spec, world{"job": "dancing"}, "stuck: open job.unknown")
}
