// Package catalog finds installed providers and reads their manifests and types.
package catalog

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/engine/internal/schema"
	"github.com/meshadmin/meshadmin/internal/suggest"
	"github.com/meshadmin/meshadmin/internal/yamlfile"
)

// The names of the type that stands in for an unknown one, and of its only fact.
const (
	GenericProvider = "generic"
	GenericType     = "component"
	GenericFact     = "operator_says_healthy"
)

const genericYAML = `
facts:
  operator_says_healthy: {type: mgtt.bool}
states:
  live: {when: operator_says_healthy == true}
  stopped: {when: operator_says_healthy == false}
default_active_state: live
failure_modes:
  stopped: {can_cause: [upstream_failure]}
`

// Provider is a set of types, and a way to probe them.
type Provider struct {
	Name    string
	Version string
	Types   map[string]*schema.Type
	// Broken says why the provider cannot be used. Only Name and Dir are then reliable.
	Broken   error
	Warnings []string

	// Dir is empty for a built-in provider.
	Dir        string
	TypeFiles  []string
	Namespace  string // from the install record
	Entrypoint string // as the manifest gives it, if it does
	Image      string // set for an image install
	Network    string
	Writes     string // what its probes write, unless it is read-only
	Defaults   map[string]string
}

// Catalog is the providers that a model can use.
type Catalog struct {
	Providers map[string]*Provider
	dirs      []string
}

// Open reads the providers in the folders, beside the built-in ones. The first of a name wins.
func Open(dirs []string, builtin ...*Provider) (*Catalog, error) {
	file, err := yamlfile.Parse(GenericProvider, []byte(genericYAML))
	if err != nil {
		return nil, err
	}
	generic := &Provider{Name: GenericProvider, Types: map[string]*schema.Type{GenericType: schema.Decode(GenericType, file.Root())}}
	c := &Catalog{Providers: map[string]*Provider{GenericProvider: generic}, dirs: dirs}
	for _, p := range builtin {
		c.Providers[p.Name] = p
	}
	for _, dir := range dirs {
		if err := c.scan(dir); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func (c *Catalog) scan(dir string) error {
	if _, err := os.Stat(filepath.Join(dir, manifestName)); err == nil {
		c.add(dir)
		return nil
	}
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("looking for providers: %w", err)
	}
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		if info, err := os.Stat(path); (err != nil || info.IsDir()) && !strings.HasPrefix(entry.Name(), ".") {
			c.add(path)
		}
	}
	return nil
}

func (c *Catalog) add(dir string) {
	p := load(dir)
	switch first := c.Providers[p.Name]; {
	case first == nil:
		c.Providers[p.Name] = p
	case first.Dir == "":
		first.Warnings = append(first.Warnings, fmt.Sprintf("%s is ignored, because the provider %s is built in", dir, p.Name))
	}
}

// Names lists the providers, sorted.
func (c *Catalog) Names() []string { return slices.Sorted(maps.Keys(c.Providers)) }

// Find returns the usable provider that a reference of the form [namespace/]name[@constraint] asks for.
func (c *Catalog) Find(reference string) (*Provider, error) {
	name, constraint, _ := strings.Cut(reference, "@")
	namespace, name := filepath.Split(strings.TrimSpace(name))
	namespace = strings.TrimSuffix(namespace, "/")
	p := c.Providers[name]
	switch {
	case p == nil:
		hint := "; put it in one of these, or pass --providers DIR"
		if nearest, ok := suggest.Nearest(name, c.Names()); ok {
			hint = fmt.Sprintf("; did you mean %q?", nearest)
		}
		return nil, fmt.Errorf("the provider %q is not installed (looked in %s)%s", name, strings.Join(c.dirs, ", "), hint)
	case p.Broken != nil:
		return nil, fmt.Errorf("the provider %s is broken: %w", name, p.Broken)
	case namespace != "" && p.Namespace != "" && namespace != p.Namespace:
		return nil, fmt.Errorf("the provider in %s is %s/%s, not %s/%s", p.Dir, p.Namespace, name, namespace, name)
	case constraint == "" || p.Dir == "":
		return p, nil
	}
	if ok, err := satisfies(p.Version, constraint); err != nil {
		return nil, fmt.Errorf("provider %s: %w", reference, err)
	} else if !ok {
		return nil, fmt.Errorf("the provider %s in %s has version %s, but the model needs %s", name, p.Dir, p.Version, constraint)
	}
	return p, nil
}

// TypeNames lists the types of the provider, sorted.
func (p *Provider) TypeNames() []string { return slices.Sorted(maps.Keys(p.Types)) }
