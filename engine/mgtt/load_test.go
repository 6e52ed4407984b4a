package mgtt

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/meshadmin/meshadmin/engine"
)

// isolate returns an empty folder, and keeps the user's own providers and fixtures out of the test.
func isolate(t testing.TB) string {
	dir := t.TempDir()
	t.Setenv("HOME", dir)
	for _, name := range []string{"MGTT_HOME", "MGTT_FIXTURES", "MGTT_PROBE_TIMEOUT"} {
		t.Setenv(name, "")
	}
	return dir
}

const (
	manifest = "providers/barn/manifest.yaml"
	motor    = "providers/barn/types/motor.yaml"
	record   = "providers/barn/.mgtt-install.json"
)

var orchard = map[string]string{
	manifest: "meta: {name: barn, version: 1.4.0, description: Motors, requires: {mgtt: '>=0.2.0'}}\n",
	motor: `facts:
  rpm: {type: mgtt.int, ttl: 20s}
states:
  seized: {when: rpm == 0}
  running: {when: rpm > 0}
default_active_state: running
failure_modes: {seized: {can_cause: [no_juice]}}
`,
	"model.yaml": `meta: {name: café, version: 2, providers: ["farm/barn@^1.2"], vars: {site: north}}
components:
  stall:
    type: motor
    depends:
      - on: [press]
        while: rpm >= 0
  press: {type: barn.motor, resource: "press-{site}", healthy: rpm < 900}
`,
}

// loadOrchard loads the orchard from the working directory, with each file passed through edit.
func loadOrchard(t *testing.T, edit func(name, text string) string) (system *System, warnings string, err error) {
	t.Chdir(isolate(t))
	for _, name := range []string{"model.yaml", manifest, motor, record, "providers/spare/manifest.yaml"} {
		if text := edit(name, orchard[name]); text != "" {
			if err := os.MkdirAll(filepath.Dir(name), 0o700); err != nil {
				t.Fatal(err)
			}
			if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
		}
	}
	system, err = Load("model.yaml", Config{Warn: func(warning string) { warnings += "warning: " + warning + "\n" }})
	if err == nil {
		err = system.Validate()
	}
	return system, warnings, err
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	encode := func(e encoding.Encoding) func(string) string {
		return func(text string) string {
			encoded, err := e.NewEncoder().String(text)
			if err != nil {
				t.Fatal(err)
			}
			return encoded
		}
	}
	for name, save := range map[string]func(string) string{
		"plain":          func(text string) string { return text },
		"BOM":            encode(unicode.UTF8BOM),
		"UTF-16":         encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"bare UTF-16BE":  encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32":         encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"CRLF":           strings.NewReplacer("\n", "\r\n").Replace,
		"CR":             strings.NewReplacer("\n", "\r").Replace,
		"letter case":    strings.NewReplacer("depends", "Depends", "on:", "ON:", "when", "When", "meta", "META", "mgtt.int", "MGTT.Int").Replace,
		"document marks": func(text string) string { return "---\n" + text + "---\n" },
		"merge key":      strings.NewReplacer("type: motor", "<<: {type: motor, depends: [overridden]}").Replace,
	} {
		t.Run(name, func(t *testing.T) {
			system, warnings, err := loadOrchard(t, func(_, text string) string {
				if text == "" {
					return ""
				}
				return save(text)
			})
			if err != nil || warnings != "" {
				t.Fatal(err, warnings)
			}
			typ := system.Spec.Components[0].Type
			want := &engine.Spec{Name: "café", Version: "2", Vars: map[string]string{"site": "north"}, Components: []engine.Component{
				{Name: "stall", Type: typ, Provider: "barn", Depends: []engine.Dependency{{On: []string{"press"}, While: "rpm >= 0"}}},
				{Name: "press", Type: typ, Provider: "barn", Resource: "press-north", Healthy: []string{"rpm < 900"}},
			}}
			if !reflect.DeepEqual(system.Spec, want) || system.Model.CountChains().Int64() != 3 {
				t.Errorf("got %+v with %v chains", system.Spec, system.Model.CountChains())
			}
		})
	}
}

func aliasBomb() string {
	bomb := "a0: &a0 [x, x, x, x, x, x, x, x, x]\n"
	for i := range 30 {
		bomb += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 9))
	}
	return bomb
}

func TestMistakesAreNamedWithFileAndLine(t *testing.T) {
	const model = "model.yaml"
	for _, test := range []struct{ file, old, new, want string }{
		{model, "    type: motor", "\ttype: motor", "model.yaml:4: the line is indented with a tab"},
		{model, "type: motor", "type:\u00a0motor", "model.yaml:4: the line has a no-break space"},
		{model, "meta:", "```yaml\nmeta:", "model.yaml:1: the line is a Markdown fence"},
		{model, "é", "\xe9", "model.yaml:1: the byte 0xE9 is not UTF-8"},
		{model, "  stall:", "  stall: \x1b", "model.yaml:3: the control character U+001B"},
		{model, "[press]", "[press", "not valid YAML"},
		{model, "components:", "---\ncomponents:", "model.yaml:2: a second YAML document"},
		{model, orchard[model], "# nothing\n", "model.yaml:1: the file is empty"},
		{model, orchard[model], "- a list\n", "model.yaml:1: expected a map of keys and values, found a list"},
		{model, "components:", aliasBomb() + "components:", "aliases expand to more than the limit of 1000000 values"},
		{model, "components:", "a: &a [*a]\ncomponents:", "model.yaml:2: the alias *a refers to a value that contains it"},
		{model, "[press]", strings.Repeat("[", 70) + strings.Repeat("]", 70), "model.yaml:6: values nest deeper than the limit of 64"},
		{model, "[press]", strings.Repeat("[", 20_000), "values nest deeper than the limit of 64"},
		{model, "  stall:", "  ghost:\n  stall:", `model.yaml:3: component "ghost" is empty`},
		{model, "  stall:", "  press: {type: motor}\n  stall:", `model.yaml:9: "press" is already defined on line 3`},
		{model, "    type: motor\n", "", `model.yaml:3: component "stall" needs a type`},
		{model, "type: motor", "type: moter", `warning: model.yaml:4: component "stall" has the unknown type "moter", so it is generic and the operator is asked; did you mean "motor"?`},
		{model, "north}}\ncomponents:", "north}, strict_types: yes}\ncomponents:\n  x: {type: Motor}", `model.yaml:3: component "x" has the unknown type "Motor", which strict_types forbids; did you mean "motor"?`},
		{model, "barn.motor", "barn.moter", `model.yaml:8: the provider barn has no type "moter"; did you mean "motor"?`},
		{model, "depends", "depend", `warning: model.yaml:5: the key "depend" is ignored; did you mean "depends"?`},
		{model, "- on: [press]", "- at: [press]", `model.yaml:6: a dependency of "stall" needs "on"`},
		{model, "[press]", "[pres]", `model.yaml:6: component "stall": depends on an unknown component "pres"; did you mean "press"?`},
		{model, "rpm >= 0", "rmp >= 0", `model.yaml:7: component "stall": in "rmp >= 0": type motor has no fact "rmp"; did you mean "rpm"?`},
		{model, "rpm >= 0", "rpm >= 0 && rpm < 5", `model.yaml:7: component "stall": in "rpm >= 0 && rpm < 5": expected the name of a fact at column 11, found '&' (write a single "&")`},
		{model, "rpm < 900", "rpm < 900rpm", `model.yaml:8: component "press": in "rpm < 900rpm": type motor has no fact "900rpm"`},
		{model, "{site}", "{sight}", "model.yaml:8: the resource uses {sight}, which meta.vars lacks"},
		{model, "version: 2, ", "", "model.yaml:1: meta needs a version"},
		{model, "farm/barn", "farm/born", `model.yaml:1: the provider "born" is not installed`},
		{model, "^1.2", "^2", "has version 1.4.0, but the model needs ^2"},
		{model, "  stall:", "  twin: {type: motor, resource: press-north}\n  stall:", `warning: model.yaml:9: components "twin" and "press" have the same`},
		{record, "", `{"method": "git", "namespace": "ranch"}`, "is ranch/barn, not farm/barn"},
		{manifest, ">=0.2.0", ">=0.3.0", "the provider barn is broken: providers/barn/manifest.yaml:1: it requires mgtt >=0.3.0"},
		{manifest, "meta:", "read_only: false\nmeta:", "needs a writes_note"},
		{motor, "rpm == 0", "rpn == 0", `the provider barn is broken: providers/barn/types/motor.yaml:4: in "rpn == 0": type motor has no fact "rpn"; did you mean "rpm"?`},
		{motor, "20s", "20", "motor.yaml:2: expected a duration"},
		{motor, "state: running", "state: Running", `motor.yaml:6: type motor has no state "Running"; did you mean "running"?`},
		{motor, "rpm == 0", "rpm == 0, triggered_by: [frost]", `warning: providers/barn/types/motor.yaml:4: the state seized of type motor is triggered by "frost"`},
		{"providers/spare/manifest.yaml", "", "meta: [", "warning: the provider spare is broken, and is not used: providers/spare/manifest.yaml:1"},
	} {
		t.Run("", func(t *testing.T) {
			_, warnings, err := loadOrchard(t, func(name, text string) string {
				if name == test.file {
					return strings.Replace(text, test.old, test.new, 1)
				}
				return text
			})
			got := warnings
			if !strings.HasPrefix(test.want, "warning: ") {
				got = fmt.Sprint(err)
			}
			if !strings.Contains(got, test.want) {
				t.Errorf("\n got %s%v\nwant %s", warnings, err, test.want)
			}
		})
	}
}
