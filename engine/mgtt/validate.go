package mgtt

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/meshadmin/meshadmin/engine/internal/schema"
)

// Validate checks what a diagnosis can do without: the model's name and version. It warns of a trigger that nothing
// emits, and of two components that probe the same thing.
func (s *System) Validate() error {
	emitted := map[string]bool{}
	for _, c := range s.Spec.Components {
		for _, state := range schema.Unwrap(c.Type).States {
			labels, overridden := c.CanCause[state.Name]
			if !overridden {
				labels = state.CanCause
			}
			for _, label := range labels {
				emitted[label] = true
			}
		}
	}
	probed := map[string]string{}
	for _, c := range s.Spec.Components {
		def := schema.Unwrap(c.Type)
		for _, state := range def.States {
			for _, label := range state.TriggeredBy {
				// A built-in provider adds components of its own when a diagnosis starts.
				if !emitted[label] && !s.isBuiltin(c.Provider) {
					s.warn(fmt.Sprintf("%s: the state %s of type %s is triggered by %q, which no component can cause",
						state.When.Position, state.Name, def.Name, label))
				}
			}
		}
		target := fmt.Sprintf("%q", []any{c.Provider, def.Name, cmp.Or(c.Resource, c.Name), c.Vars})
		if first, seen := probed[target]; seen {
			s.warn(fmt.Sprintf("%s: components %q and %q have the same provider, type and resource", s.position(c.Name, ""), first, c.Name))
		} else {
			probed[target] = c.Name
		}
	}
	var errs []error
	for _, field := range [][2]string{{"name", s.Spec.Name}, {"version", s.Spec.Version}} {
		if field[1] == "" {
			errs = append(errs, fmt.Errorf("%s: meta needs a %s", s.meta.Position(), field[0]))
		}
	}
	return errors.Join(errs...)
}

func (s *System) isBuiltin(provider string) bool {
	_, ok := s.config.Builtin[provider]
	return ok
}
