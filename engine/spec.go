package engine

import (
	"github.com/meshadmin/meshadmin/engine/internal/schema"
	"github.com/meshadmin/meshadmin/internal/yamlfile"
)

// Type is a kind of component: its facts, healthy rules, states and failure modes. It is immutable.
type Type = schema.Handle

// ParseType reads a type in mgtt's format.
//
// A state may also have "advice", which is copied to a finding, and "verdict" (stuck or inconclusive), which makes
// it a symptom that is never a root. A default state without a "when" holds whenever no other state does.
// In expressions "state" is the derived state, so a fact of that name cannot be tested.
func ParseType(name string, yaml []byte) (*Type, error) {
	file, err := yamlfile.Parse(name, yaml)
	if err != nil {
		return nil, err
	}
	t := schema.Decode(name, file.Root())
	if err := file.Err(); err != nil {
		return nil, err
	}
	return schema.Wrap(t), nil
}

// Spec describes a system. It is plain data, to be built in code or loaded from a file, and then compiled.
type Spec struct {
	Name    string
	Version string
	// Vars are handed to every probe.
	Vars map[string]string
	// Strategy is what Auto stands for. If it is empty too, that is Occam for a model with any failure chain, else BFS.
	Strategy Strategy
	// Components keep their order in reports.
	Components []Component
}

// Component is one part of a system.
type Component struct {
	// Name is any text that is not empty.
	Name string
	Type *Type
	// Provider and Resource are only passed on to probes. Resource defaults to Name.
	Provider string
	Resource string
	// Vars are laid over those of the Spec.
	Vars map[string]string
	// Healthy, unless empty, replaces the healthy rules of the type.
	Healthy []string
	// CanCause replaces the labels that the type gives to the states named here.
	CanCause map[string][]string
	Depends  []Dependency
}

// Dependency names components that another one needs.
type Dependency struct {
	On []string
	// While is an optional expression. The components are not needed while it is false.
	While string
}
