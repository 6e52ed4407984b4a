package engine

import (
	"fmt"
	"slices"
	"strings"

	"pgregory.net/rapid"
)

// The random systems of the property tests. They evaluate their own formulas, and share no code with the engine.

var (
	factNames = []string{"a", "b", "c"} // each takes the values 0 to 2
	allLabels = []string{"x", "y", "z"}
)

type formula struct {
	text  string
	holds func(facts map[string]int) bool
}

func drawFormula(t *rapid.T, depth int) formula {
	if depth > 0 && rapid.Bool().Draw(t, "join") {
		a, b := drawFormula(t, depth-1), drawFormula(t, depth-1)
		if rapid.Bool().Draw(t, "and") {
			return formula{"(" + a.text + " & " + b.text + ")", func(f map[string]int) bool { return a.holds(f) && b.holds(f) }}
		}
		return formula{"(" + a.text + " | " + b.text + ")", func(f map[string]int) bool { return a.holds(f) || b.holds(f) }}
	}
	left := rapid.SampledFrom(factNames).Draw(t, "left")
	op := rapid.SampledFrom([]string{"==", "!=", "<", ">="}).Draw(t, "op")
	right := rapid.SampledFrom([]string{"0", "1", "2", "a"}).Draw(t, "right")
	return formula{left + " " + op + " " + right, func(f map[string]int) bool {
		l, r := f[left], map[string]int{"1": 1, "2": 2, "a": f["a"]}[right]
		return map[string]bool{"==": l == r, "!=": l != r, "<": l < r, ">=": l >= r}[op]
	}}
}

type randomState struct {
	name               string
	when               formula
	canCause, triggers []string
}

type randomType struct {
	states []randomState // the failure states; the default, "live", is what remains
	rules  []formula
	parsed *Type
}

func drawLabels(t *rapid.T, least int) []string {
	return rapid.SliceOfNDistinct(rapid.SampledFrom(allLabels), least, 2, rapid.ID).Draw(t, "labels")
}

// drawType returns a type. In a plain one every failure state has labels, and there are no rules.
func drawType(t *rapid.T, plain bool) *randomType {
	typ := &randomType{}
	var states, modes, rules []string
	for _, name := range []string{"weak", "dead", "dead-2"}[:rapid.IntRange(1, 3).Draw(t, "states")] {
		state := randomState{name: name, when: drawFormula(t, 1), canCause: drawLabels(t, 1), triggers: drawLabels(t, 0)}
		if !plain && rapid.IntRange(0, 3).Draw(t, "harmless") == 0 {
			state.canCause = nil
		}
		typ.states = append(typ.states, state)
		states = append(states, fmt.Sprintf("%s: {when: %q, triggered_by: [%s]}", name, state.when.text, strings.Join(state.triggers, ", ")))
		modes = append(modes, fmt.Sprintf("%s: {can_cause: [%s]}", name, strings.Join(state.canCause, ", ")))
	}
	if !plain && rapid.Bool().Draw(t, "ruled") {
		typ.rules = []formula{drawFormula(t, 1)}
		rules = []string{fmt.Sprintf("%q", typ.rules[0].text)}
	}
	yaml := fmt.Sprintf("facts: {a: {type: mgtt.int}, b: {type: mgtt.int, cost: high}, c: {type: mgtt.int}}\n"+
		"healthy: [%s]\nstates: {%s, live: {}}\ndefault_active_state: live\nfailure_modes: {%s}",
		strings.Join(rules, ", "), strings.Join(states, ", "), strings.Join(modes, ", "))
	var err error
	if typ.parsed, err = ParseType("random", []byte(yaml)); err != nil {
		t.Fatalf("%v in\n%s", err, yaml)
	}
	return typ
}

type randomEdge struct {
	to    *randomComponent
	guard *formula
}

type randomComponent struct {
	name       string
	typ        *randomType
	needs      []randomEdge
	dependents []*randomComponent // each once
	facts      map[string]int
	status     Status // of all its facts
}

type randomSystem []*randomComponent

func drawSystem(t *rapid.T, plain bool) randomSystem {
	types := []*randomType{drawType(t, plain), drawType(t, plain), drawType(t, plain)}
	names := rapid.Permutation([]string{"n", "n-1", "n1", "n10", "N", "m", "o"}).Draw(t, "names")
	statuses := []Status{StatusOK, StatusOK, StatusOK, StatusOK, StatusForbidden, StatusNotFound}
	var system randomSystem
	for _, name := range names[:rapid.IntRange(1, len(names)).Draw(t, "size")] {
		c := &randomComponent{name: name, typ: rapid.SampledFrom(types).Draw(t, "type"), facts: map[string]int{}, status: StatusOK}
		for _, fact := range factNames {
			c.facts[fact] = rapid.IntRange(0, 2).Draw(t, "value")
		}
		if !plain {
			c.status = rapid.SampledFrom(statuses).Draw(t, "status")
		}
		for _, above := range system {
			for range rapid.SampledFrom([]int{0, 0, 0, 1, 1, 2}).Draw(t, "edges") {
				e := randomEdge{to: c}
				if !plain && rapid.IntRange(0, 4).Draw(t, "guarded") == 0 {
					e.guard = new(drawFormula(t, 0))
				}
				above.needs = append(above.needs, e)
				if !slices.Contains(c.dependents, above) {
					c.dependents = append(c.dependents, above)
				}
			}
		}
		system = append(system, c)
	}
	return rapid.Permutation(system).Draw(t, "file order")
}

func (s randomSystem) named(name string) *randomComponent {
	return s[slices.IndexFunc(s, func(c *randomComponent) bool { return c.name == name })]
}

func (s randomSystem) compile(t *rapid.T) *Model {
	spec := &Spec{}
	for _, c := range s {
		component := Component{Name: c.name, Type: c.typ.parsed}
		for _, e := range c.needs {
			dependency := Dependency{On: []string{e.to.name}}
			if e.guard != nil {
				dependency.While = e.guard.text
			}
			component.Depends = append(component.Depends, dependency)
		}
		spec.Components = append(spec.Components, component)
	}
	model, err := Compile(spec)
	if err != nil {
		t.Fatal(err)
	}
	return model
}

func (s randomSystem) world() world {
	w := world{}
	for _, c := range s {
		for name, value := range c.facts {
			if w[c.name+"."+name] = value; c.status != StatusOK {
				w[c.name+"."+name] = c.status
			}
		}
	}
	return w
}
