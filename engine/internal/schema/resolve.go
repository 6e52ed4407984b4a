package schema

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/engine/internal/expr"
	"github.com/meshadmin/meshadmin/internal/suggest"
)

// The states that the engine derives without their being declared.
const (
	Missing   = "missing"   // the provider found no such resource
	Unhealthy = "unhealthy" // a healthy rule is broken, and no failure state matches
	Unknown   = "unknown"   // no state matches
)

// Self stands in a Ref for the component being evaluated, and DerivedState for its state.
const (
	Self         = -1
	DerivedState = -1
)

// Ref names a fact, or the state, of a component.
type Ref struct {
	Component int
	Fact      int
	Unit      expr.Unit
	Kind      Kind
}

// Test is a comparison whose names are resolved.
type Test struct {
	Left    Ref
	Op      expr.Op
	Right   *Ref // nil for a literal
	Literal expr.Value
}

// Scope is the model in which names of other components are looked up.
type Scope interface {
	Lookup(component string) (index int, t *Type, ok bool)
	Names() []string
}

var errForeign = errors.New("the name belongs to another component")

// Resolve binds the names of a test that is evaluated on a component of this type.
func (t *Type) Resolve(test *expr.Expr, scope Scope) (Test, error) {
	left, owner, err := t.resolveName(test.Name, Self, scope)
	if err != nil {
		return Test{}, err
	}
	bound := Test{Left: left, Op: test.Op, Literal: expr.ParseValue(test.Value).In(left.Unit)}
	if left.Fact == DerivedState {
		return bound, owner.checkStateTest(test)
	}
	kind := owner.Facts[left.Fact].Kind
	switch {
	case kind == Bool && test.Op.Orders():
		return bound, fmt.Errorf("%s is a bool, so it takes == or !=", test.Name)
	case bound.Literal.IsBool && test.Op.Orders():
		return bound, fmt.Errorf("%s has no order, so it takes == or !=", test.Value)
	case bound.Literal.IsBool, bound.Literal.IsNumber:
		return bound, nil
	}
	// A word is text, unless it names a fact of a matching kind or text would make no sense.
	textFits := !test.Op.Orders() && (kind == Text || kind == Any)
	if textFits && test.Quoted {
		return bound, nil
	}
	right, rightOwner, err := owner.resolveName(test.Value, left.Component, scope)
	if err == nil && right.Fact == DerivedState {
		err = fmt.Errorf("%s can only stand on the left", test.Value)
	}
	if err != nil {
		if textFits {
			return bound, nil
		}
		return bound, err
	}
	if rightKind := rightOwner.Facts[right.Fact].Kind; kind != Text || rightKind == Text || rightKind == Any || !textFits {
		bound.Right = &right
	}
	return bound, nil
}

func (t *Type) checkStateTest(test *expr.Expr) error {
	if test.Op.Orders() {
		return errors.New("a state has no order, so it takes == or !=")
	}
	if !slices.Contains(t.StateNames(), test.Value) && test.Value != Missing && test.Value != Unknown {
		return t.UnknownState(test.Value)
	}
	return nil
}

// resolveName tries every dot, since the names of both components and facts may contain one.
func (t *Type) resolveName(name string, component int, scope Scope) (Ref, *Type, error) {
	ref, err := t.ref(component, name)
	if err == nil || !strings.Contains(name, ".") {
		return ref, t, err
	}
	if scope == nil {
		return ref, nil, errForeign
	}
	first, _, _ := strings.Cut(name, ".")
	err = nil
	for dot, r := range name {
		if r != '.' {
			continue
		}
		if index, owner, ok := scope.Lookup(name[:dot]); ok {
			if ref, err = owner.ref(index, name[dot+1:]); err == nil {
				return ref, owner, nil
			}
		}
	}
	if err == nil {
		err = UnknownComponent{first, scope.Names}
	}
	return ref, nil, err
}

func (t *Type) ref(component int, name string) (Ref, error) {
	if name == "state" {
		return Ref{Component: component, Fact: DerivedState}, nil
	}
	i, ok := t.factIndex[name]
	if !ok {
		return Ref{}, t.UnknownFact(name)
	}
	return Ref{Component: component, Fact: i, Unit: t.Facts[i].Unit, Kind: t.Facts[i].Kind}, nil
}

// UnknownFact returns the error for a fact that the type lacks.
func (t *Type) UnknownFact(name string) error {
	return fmt.Errorf("type %s has no fact %q%s", t.Name, name, suggest.Hint(name, t.FactNames()))
}

// UnknownState returns the error for a state that the type lacks.
func (t *Type) UnknownState(name string) error {
	return fmt.Errorf("type %s has no state %q%s", t.Name, name, suggest.Hint(name, t.StateNames()))
}

// UnknownComponent is the error for a name that the model lacks. It searches for the nearest name only when it is
// printed, because a word that turns out to be plain text draws this error too.
type UnknownComponent struct {
	Name  string
	Known func() []string
}

func (e UnknownComponent) Error() string {
	return fmt.Sprintf("unknown component %q%s", e.Name, suggest.Hint(e.Name, e.Known()))
}

// ComponentError is a fault in one component of a model. Text is the name or expression at fault,
// by which a loader finds the line.
type ComponentError struct {
	Component string
	Text      string
	Err       error
}

func (e *ComponentError) Error() string { return fmt.Sprintf("component %q: %v", e.Component, e.Err) }
func (e *ComponentError) Unwrap() error { return e.Err }
