// Package schema reads the definition of a component type.
package schema

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/engine/internal/expr"
	"github.com/meshadmin/meshadmin/internal/yamlfile"
)

// MaxStates lets a set of states fit one machine word, with room for the engine's own.
const MaxStates = 60

// Type says what can be known about a kind of component, and what that means.
type Type struct {
	Name    string
	Facts   []Fact // sorted by name
	Healthy []Condition
	States  []State // in written order, which is the order they match in
	Default int     // index into States, or -1

	factIndex map[string]int
	handle    Handle
}

// Condition is an expression and where it is written.
type Condition struct {
	*expr.Expr
	Position string
}

// Kind is what a fact's declared type says about its values.
type Kind uint8

// The kinds. A fact that declares none, or one of a provider's own, is Any.
const (
	Any Kind = iota
	Bool
	Number
	Text
)

var kinds = map[string]Kind{
	"bool": Bool, "string": Text, "int": Number, "float": Number, "duration": Number,
	"bytes": Number, "ratio": Number, "percentage": Number, "count": Number,
}

var costs = map[string]int{"medium": 1, "high": 2}

// Fact is one thing that a provider can be asked.
type Fact struct {
	Name     string
	Position string
	Kind     Kind
	Unit     expr.Unit // of a bare number
	Cost     int       // cheaper facts are asked first
	TTL      time.Duration
	Timeout  time.Duration
	Command  string
	Parse    string
}

// State is one condition that a component can be in.
type State struct {
	Name        string
	When        Condition // Expr is nil if there is none
	CanCause    []string
	TriggeredBy []string
	Verdict     string
	Advice      string
}

// FactIndex finds a fact by name.
func (t *Type) FactIndex(name string) (int, bool) {
	i, ok := t.factIndex[name]
	return i, ok
}

// FactNames lists the facts, sorted.
func (t *Type) FactNames() []string {
	names := make([]string, len(t.Facts))
	for i, fact := range t.Facts {
		names[i] = fact.Name
	}
	return names
}

// StateNames lists the states in written order.
func (t *Type) StateNames() []string {
	names := make([]string, len(t.States))
	for i, state := range t.States {
		names[i] = state.Name
	}
	return names
}

// Decode reads a type. Errors are left on the node's file.
func Decode(name string, node yamlfile.Node) *Type {
	o := node.Object("description", "requires", "facts", "healthy", "states", "default_active_state", "failure_modes")
	t := &Type{Name: name, Default: -1, factIndex: map[string]int{}}
	t.handle = Handle{t}
	for _, entry := range o.Get("facts").Entries() {
		t.Facts = append(t.Facts, decodeFact(entry))
	}
	slices.SortFunc(t.Facts, func(a, b Fact) int { return strings.Compare(a.Name, b.Name) })
	for i, fact := range t.Facts {
		t.factIndex[fact.Name] = i
	}
	for _, rule := range o.Get("healthy").List() {
		if condition := t.decodeCondition(rule); condition.Expr != nil {
			t.Healthy = append(t.Healthy, condition)
		}
	}
	for _, entry := range o.Get("states").Entries() {
		t.States = append(t.States, t.decodeState(entry))
	}
	if len(t.States) > MaxStates {
		o.Get("states").Errorf("type %s has %d states; the limit is %d", name, len(t.States), MaxStates)
	}
	if len(t.Facts) == 0 && len(t.States) == 0 && len(t.Healthy) == 0 {
		node.Errorf("type %s has no facts, states or healthy rules", name)
	}
	if active := o.Get("default_active_state"); !active.Absent() {
		t.Default = t.findState(active, active.Text())
	}
	for _, entry := range o.Get("failure_modes").Entries() {
		if i := t.findState(entry.Node, entry.Key); i >= 0 {
			t.States[i].CanCause = DecodeCanCause(entry.Node)
		}
	}
	return t
}

// DecodeCanCause reads one entry of failure_modes.
func DecodeCanCause(node yamlfile.Node) []string {
	return node.Object("can_cause").Get("can_cause").Texts()
}

func (t *Type) findState(at yamlfile.Node, name string) int {
	i := slices.Index(t.StateNames(), name)
	if i < 0 {
		at.Errorf("%w", t.UnknownState(name))
	}
	return i
}

func decodeFact(entry yamlfile.Entry) Fact {
	o := entry.Object("type", "ttl", "unit", "cost", "access", "description", "probe")
	probe := o.Get("probe").Object("cmd", "parse", "cost", "access", "timeout")
	fact := Fact{
		Name:     entry.Key,
		Position: entry.Position(),
		Kind:     kinds[strings.TrimPrefix(strings.ToLower(o.Get("type").Text()), "mgtt.")],
		Cost:     costs[strings.ToLower(cmp.Or(probe.Get("cost").Text(), o.Get("cost").Text()))],
		TTL:      readDuration(o.Get("ttl")),
		Timeout:  readDuration(probe.Get("timeout")),
		Command:  probe.Get("cmd").Text(),
	}
	parse := probe.Get("parse").Text()
	mode, _, _ := strings.Cut(parse, ":")
	fact.Parse = strings.ToLower(mode) + parse[len(mode):]
	unit := o.Get("unit").Text()
	if unit == "" && (fact.Parse == "age_seconds" || strings.HasSuffix(fact.Name, "_seconds")) {
		unit = "s"
	}
	var known bool
	if fact.Unit, known = expr.ParseUnit(unit); !known && unit != "" {
		o.Get("unit").Warnf("the unit %q is ignored; the units are ms, s, m, h, d and b, kb, mb, gb, tb", unit)
	}
	return fact
}

func (t *Type) decodeState(entry yamlfile.Entry) State {
	o := entry.Object("when", "description", "triggered_by", "verdict", "advice")
	state := State{
		Name:        entry.Key,
		When:        t.decodeCondition(o.Get("when")),
		TriggeredBy: o.Get("triggered_by").Texts(),
		Verdict:     strings.ToLower(o.Get("verdict").Text()),
		Advice:      strings.TrimSpace(o.Get("advice").Text()),
	}
	if !slices.Contains([]string{"", "stuck", "inconclusive"}, state.Verdict) {
		o.Get("verdict").Errorf("the verdict of a state is stuck or inconclusive, not %q", state.Verdict)
	}
	return state
}

// decodeCondition checks the names that belong to the type itself. Those of other components wait for a model.
func (t *Type) decodeCondition(node yamlfile.Node) Condition {
	condition := Condition{Position: node.Position()}
	source := node.Text()
	if source == "" {
		return condition
	}
	var err error
	if condition.Expr, err = expr.Parse(source); err != nil {
		node.Errorf("in %q: %w", source, err)
		return condition
	}
	for _, test := range condition.Tests() {
		if _, err := t.Resolve(test, nil); err != nil && !errors.Is(err, errForeign) {
			node.Errorf("in %q: %w", source, err)
		}
	}
	return condition
}

func readDuration(n yamlfile.Node) time.Duration {
	text := n.Text()
	if text == "" || text == "0" {
		return 0
	}
	v := expr.ParseValue(strings.ToLower(text))
	if v.Unit.Dimension != expr.Time || v.Number < 0 {
		n.Errorf("expected a duration such as 45s or 5m, found %q", text)
		return 0
	}
	return time.Duration(v.Number * v.Unit.Factor * float64(time.Millisecond))
}
