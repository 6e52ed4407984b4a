package engine

import (
	"fmt"
	"maps"
	"slices"

	"github.com/meshadmin/meshadmin/engine/internal/expr"
	"github.com/meshadmin/meshadmin/engine/internal/schema"
)

// conditionKey lets all components of a type share an expression that they all write.
type conditionKey struct {
	def    *schema.Type
	source string
}

func (c *compiler) bindBehaviour(i int, component *Component) {
	n := &c.nodes[i]
	if n.when == nil {
		c.bindType(i)
	}
	if len(component.Healthy) == 0 && len(component.CanCause) == 0 {
		return
	}
	own := *n.behaviour
	n.behaviour = &own
	if len(component.Healthy) > 0 {
		own.rules = nil
		for _, source := range component.Healthy {
			own.rules = append(own.rules, c.parse(i, source))
		}
	}
	if len(component.CanCause) > 0 {
		own.modes = slices.Clone(own.modes)
		names := own.def.StateNames()
		for _, state := range slices.Sorted(maps.Keys(component.CanCause)) {
			if s := slices.Index(names, state); s >= 0 {
				own.modes[s].canCause = slices.Clone(component.CanCause[state])
			} else {
				c.fail(i, state, own.def.UnknownState(state))
			}
		}
	}
	own.summarise()
}

// bindType resolves the expressions of the type of component i, for all components of that type.
func (c *compiler) bindType(i int) {
	b := c.nodes[i].behaviour
	resolve := func(written schema.Condition) *condition {
		bound, err := c.resolve(b.def, written.Expr)
		if err != nil {
			c.fail(i, "", fmt.Errorf("%s: in %q: %w", written.Position, written.Expr, err))
		}
		return bound
	}
	b.when = make([]*condition, len(b.def.States))
	for s, state := range b.def.States {
		if state.When.Expr != nil {
			b.when[s] = resolve(state.When)
		}
	}
	for _, rule := range b.def.Healthy {
		b.rules = append(b.rules, resolve(rule))
	}
	b.summarise()
}

// summarise derives what follows from a behaviour's modes and conditions.
func (b *behaviour) summarise() {
	b.failing = only(modeMissing)
	for s := range b.failures.all() {
		if b.modes[s].failing() {
			b.failing |= only(s)
		}
	}
	if d := b.def.Default; len(b.rules) == 0 && d >= 0 && b.when[d] != nil {
		b.failing |= only(modeNone)
	}
	b.observes, b.stateReads = nil, nil
	for i, cond := range slices.Concat(b.when, b.rules) {
		cond.eachTest(func(t *schema.Test) {
			for _, ref := range []*schema.Ref{&t.Left, t.Right} {
				if ref != nil && ref.Component != schema.Self {
					b.observes = append(b.observes, ref.Component)
				}
			}
			if t.Left.Fact == schema.DerivedState && i < len(b.when) {
				b.stateReads = append(b.stateReads, t.Left.Component)
			}
		})
	}
}

// parse returns an expression of component i, or nil after recording what is wrong with it.
func (c *compiler) parse(i int, source string) *condition {
	key := conditionKey{c.nodes[i].def, source}
	if bound, ok := c.conditions[key]; ok {
		return bound
	}
	var bound *condition
	parsed, err := expr.Parse(source)
	if err == nil {
		bound, err = c.resolve(key.def, parsed)
	}
	if err != nil {
		c.fail(i, source, fmt.Errorf("in %q: %w", source, err))
	}
	c.conditions[key] = bound
	return bound
}

func (c *compiler) resolve(def *schema.Type, e *expr.Expr) (*condition, error) {
	if e.Terms == nil {
		test, err := def.Resolve(e, scope{c.Model})
		if err != nil {
			return nil, err
		}
		return &condition{test: test}, nil
	}
	joined := &condition{op: e.Op}
	for _, term := range e.Terms {
		bound, err := c.resolve(def, term)
		if err != nil {
			return nil, err
		}
		joined.terms = append(joined.terms, bound)
	}
	return joined, nil
}

// owner returns the component that a reference means when it is evaluated on component c.
func owner(referenced, c int) int {
	if referenced == schema.Self {
		return c
	}
	return referenced
}
