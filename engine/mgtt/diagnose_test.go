package mgtt

import (
	"os"
	"testing"

	"github.com/meshadmin/meshadmin/engine"
)

func TestAFixtureUnderItsResourceAnswersForAGenericComponent(t *testing.T) {
	t.Chdir(isolate(t))
	t.Setenv("MGTT_FIXTURES", "fixtures.yaml")
	for name, text := range map[string]string{
		"model.yaml":    "components: {gate: {type: component, resource: north-gate}}",
		"fixtures.yaml": "generic: {north-gate: {operator_says_healthy: {stdout: 'false'}}}",
	} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	system, err := Load("model.yaml", Config{})
	if err != nil {
		t.Fatal(err)
	}
	if report, err := system.Diagnose(t.Context(), Options{}); err != nil || report.Verdict != engine.RootCause {
		t.Errorf("got %+v, %v", report, err)
	}
}
