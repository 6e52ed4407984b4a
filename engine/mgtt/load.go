// Package mgtt connects the engine to the files and providers of mgtt 0.2.0: models, provider folders and binaries,
// fixtures, the scenario sidecar, simulations and incident state.
package mgtt

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/internal/catalog"
	"github.com/meshadmin/meshadmin/engine/internal/schema"
	"github.com/meshadmin/meshadmin/internal/yamlfile"
)

// Config says where a model's types come from.
type Config struct {
	// ProviderDirs are searched first; then $MGTT_HOME/providers, ~/.mgtt/providers, ./providers, and the folder
	// providers beside the model.
	ProviderDirs []string
	// Builtin gives the types of providers that are part of the program, by provider name.
	Builtin map[string][]*engine.Type
	// Warn, if set, is given each warning, also when loading then fails.
	Warn func(string)
}

// System is a loaded model file, with the providers that it uses.
type System struct {
	// Path is the model file.
	Path string
	// Spec may be changed. Compile then brings Model up to date.
	Spec  *engine.Spec
	Model *engine.Model

	source    []byte
	config    Config
	catalog   *catalog.Catalog
	meta      yamlfile.Object
	scenarios string               // meta.scenarios
	positions map[[2]string]string // by component, and by a name or expression in it
	warned    map[string]bool
}

// Load reads a model and the providers that are installed, and compiles it. An error names the file, line and cause.
func Load(path string, config Config) (*System, error) {
	source, err := yamlfile.ReadBytes(path)
	if err != nil {
		return nil, fmt.Errorf("reading the model: %w", err)
	}
	file, err := yamlfile.Parse(path, source)
	if err != nil {
		return nil, err
	}
	s := &System{Path: path, source: source, config: config, positions: map[[2]string]string{}, warned: map[string]bool{}}
	if err := s.openCatalog(); err != nil {
		return nil, err
	}
	d := decoder{System: s, asked: map[string]bool{}}
	d.decodeModel(file.Root())
	d.warnOfProviders()
	s.warn(file.Warnings...)
	if err := file.Err(); err != nil {
		return nil, err
	}
	if err := s.Compile(); err != nil {
		return nil, err
	}
	return s, nil
}

// Compile compiles Spec into Model, and gives its errors their place in the file.
func (s *System) Compile() error {
	model, err := engine.Compile(s.Spec)
	if err == nil {
		s.Model = model
		return nil
	}
	errs := []error{err}
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		errs = joined.Unwrap()
	}
	var placed []error
	for _, err := range errs {
		position := s.Path
		if fault, ok := errors.AsType[*schema.ComponentError](err); ok {
			position = s.position(fault.Component, fault.Text)
		}
		placed = append(placed, fmt.Errorf("%s: %w", position, err))
	}
	return errors.Join(placed...)
}

func (s *System) position(component, text string) string {
	return cmp.Or(s.positions[[2]string{component, text}], s.positions[[2]string{component}], s.Path)
}

func (s *System) warn(warnings ...string) {
	for _, warning := range warnings {
		if s.config.Warn != nil && !s.warned[warning] {
			s.warned[warning] = true
			s.config.Warn(warning)
		}
	}
}

func (s *System) openCatalog() (err error) {
	var dirs []string
	for _, dir := range s.config.ProviderDirs {
		if _, err := os.Stat(dir); err != nil {
			return fmt.Errorf("looking for providers: %w", err)
		}
		dirs = append(dirs, dir)
	}
	homes := []string{os.Getenv("MGTT_HOME"), "", ".", filepath.Dir(s.Path)}
	if home, err := os.UserHomeDir(); err == nil {
		homes[1] = filepath.Join(home, ".mgtt")
	}
	for _, home := range homes {
		if dir := filepath.Join(home, "providers"); home != "" && !slices.Contains(dirs, dir) {
			dirs = append(dirs, dir)
		}
	}
	var builtin []*catalog.Provider
	for name, types := range s.config.Builtin {
		p := &catalog.Provider{Name: name, Types: map[string]*schema.Type{}}
		for _, t := range types {
			p.Types[strings.TrimPrefix(t.Name(), name+".")] = schema.Unwrap(t)
		}
		builtin = append(builtin, p)
	}
	s.catalog, err = catalog.Open(dirs, builtin...)
	return err
}

// components returns the components of Spec by name.
func (s *System) components() map[string]*engine.Component {
	byName := make(map[string]*engine.Component, len(s.Spec.Components))
	for i := range s.Spec.Components {
		byName[s.Spec.Components[i].Name] = &s.Spec.Components[i]
	}
	return byName
}

func (s *System) componentNames() []string {
	names := make([]string, len(s.Spec.Components))
	for i, component := range s.Spec.Components {
		names[i] = component.Name
	}
	return names
}

// factOf returns the definition of a fact, or nil if the component is nil or has no such fact.
func factOf(component *engine.Component, name string) *schema.Fact {
	if component == nil {
		return nil
	}
	def := schema.Unwrap(component.Type)
	if i, ok := def.FactIndex(name); ok {
		return &def.Facts[i]
	}
	return nil
}
