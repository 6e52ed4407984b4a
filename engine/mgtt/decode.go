package mgtt

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/internal/catalog"
	"github.com/meshadmin/meshadmin/engine/internal/schema"
	"github.com/meshadmin/meshadmin/internal/suggest"
	"github.com/meshadmin/meshadmin/internal/yamlfile"
)

// decoder turns a model file into a Spec. Errors are left on the file.
type decoder struct {
	*System
	strict bool
	asked  map[string]bool // providers that the model names
}

// providerList is where an undotted type is looked for.
type providerList struct {
	providers []*catalog.Provider
	complete  bool // false if one could not be had, which is then reported already
}

func (d *decoder) decodeModel(root yamlfile.Node) {
	o := root.Object("meta", "components")
	d.meta = o.Get("meta").Object("name", "version", "description", "providers", "vars", "strict_types", "scenarios")
	d.Spec = &engine.Spec{Name: d.meta.Get("name").Text(), Version: d.meta.Get("version").Text(), Vars: decodeVars(d.meta.Get("vars"))}
	d.strict = d.meta.Get("strict_types").Bool(false)
	d.scenarios = d.meta.Get("scenarios").Text()
	if keyword := strings.ToLower(d.scenarios); keyword == scenariosNone || keyword == scenariosAuto {
		d.scenarios = keyword
	}
	if d.scenarios == scenariosNone {
		d.Spec.Strategy = engine.BFS
	}
	providers := d.decodeProviders(d.meta.Get("providers"))
	components := o.Get("components").Entries()
	if len(components) == 0 && root.IsMap() {
		o.Get("components").Errorf("the model has no components")
	}
	for _, entry := range components {
		if entry.Absent() {
			entry.Errorf("component %q is empty; give it a type", entry.Key)
			continue
		}
		d.Spec.Components = append(d.Spec.Components, d.decodeComponent(entry, providers))
	}
}

func (d *decoder) decodeProviders(node yamlfile.Node) providerList {
	list := providerList{complete: true}
	for _, item := range node.List() {
		p := d.findProvider(item, item.Text())
		if p == nil {
			list.complete = false
			continue
		}
		if p.Namespace != "" && !strings.Contains(item.Text(), "/") {
			item.Warnf("the provider %s has no namespace here; write %s/%s", p.Name, p.Namespace, p.Name)
		}
		list.providers = append(list.providers, p)
	}
	return list
}

func (d *decoder) findProvider(at yamlfile.Node, reference string) *catalog.Provider {
	name, _, _ := strings.Cut(reference, "@")
	d.asked[name[strings.LastIndex(name, "/")+1:]] = true
	p, err := d.catalog.Find(reference)
	if err != nil {
		at.Errorf("%w", err)
	}
	return p
}

// warnOfProviders mentions broken providers even if the model does not name them: it may have meant to.
func (d *decoder) warnOfProviders() {
	for _, name := range d.catalog.Names() {
		switch p := d.catalog.Providers[name]; {
		case d.asked[name] || p.Dir == "":
			d.warn(p.Warnings...)
		case p.Broken != nil:
			d.warn(fmt.Sprintf("the provider %s is broken, and is not used: %v", name, p.Broken))
		}
	}
}

func decodeVars(node yamlfile.Node) map[string]string {
	if node.Absent() {
		return nil
	}
	vars := map[string]string{}
	for _, entry := range node.Entries() {
		vars[entry.Key] = entry.Text()
	}
	return vars
}

func (d *decoder) decodeComponent(entry yamlfile.Entry, providers providerList) engine.Component {
	c := engine.Component{Name: entry.Key}
	// located returns a name or expression, and remembers where it stands for the errors of compiling.
	located := func(node yamlfile.Node, text string) string {
		if key := [2]string{c.Name, text}; d.positions[key] == "" {
			d.positions[key] = node.Position()
		}
		return text
	}
	located(entry.Node, "")
	o := entry.Object("type", "description", "providers", "resource", "vars", "depends", "healthy", "failure_modes")
	if !entry.IsMap() {
		return c
	}
	if own := o.Get("providers"); len(own.List()) > 0 {
		providers = d.decodeProviders(own)
	}
	if name := o.Required(fmt.Sprintf("component %q", c.Name), "type"); name != "" {
		d.resolveType(&c, o.Get("type"), name, providers)
	}
	c.Resource, c.Vars = d.expandResource(o.Get("resource")), decodeVars(o.Get("vars"))
	for _, rule := range o.Get("healthy").List() {
		c.Healthy = append(c.Healthy, located(rule, rule.Text()))
	}
	for _, state := range o.Get("failure_modes").Entries() {
		if c.CanCause == nil {
			c.CanCause = map[string][]string{}
		}
		c.CanCause[located(state.Node, state.Key)] = schema.DecodeCanCause(state.Node)
	}
	for _, item := range o.Get("depends").List() {
		var dependency engine.Dependency
		on := item // a bare name can only mean "on"
		if item.IsMap() {
			clause := item.Object("on", "while")
			on, dependency.While = clause.Get("on"), located(clause.Get("while"), clause.Get("while").Text())
		}
		if on.Absent() {
			item.Errorf(`a dependency of %q needs "on", with the name of a component`, c.Name)
		}
		for _, name := range on.List() {
			dependency.On = append(dependency.On, located(name, name.Text()))
		}
		c.Depends = append(c.Depends, dependency)
	}
	return c
}

func (d *decoder) resolveType(c *engine.Component, at yamlfile.Node, name string, list providerList) {
	use := func(p *catalog.Provider, name string) bool {
		if p.Types[name] != nil {
			c.Provider, c.Type = p.Name, schema.Wrap(p.Types[name])
		}
		return c.Type != nil
	}
	if provider, bare, dotted := strings.Cut(name, "."); dotted {
		if p := d.findProvider(at, provider); p != nil && !use(p, bare) {
			at.Errorf("the provider %s has no type %q%s", provider, bare, suggest.Hint(bare, p.TypeNames()))
		}
		return
	}
	if slices.ContainsFunc(list.providers, func(p *catalog.Provider) bool { return use(p, name) }) {
		return
	}
	use(d.catalog.Providers[catalog.GenericProvider], catalog.GenericType)
	switch {
	case name == catalog.GenericType || !list.complete:
	case d.strict:
		at.Errorf("component %q has the unknown type %q, which strict_types forbids%s", c.Name, name, d.typeHint(name, list))
	default:
		at.Warnf("component %q has the unknown type %q, so it is generic and the operator is asked%s", c.Name, name, d.typeHint(name, list))
	}
}

func (d *decoder) typeHint(name string, list providerList) string {
	for _, p := range list.providers {
		if nearest, ok := suggest.Nearest(name, p.TypeNames()); ok {
			return fmt.Sprintf("; did you mean %q?", nearest)
		}
	}
	for _, provider := range d.catalog.Names() {
		if nearest, ok := suggest.Nearest(name, d.catalog.Providers[provider].TypeNames()); ok {
			return fmt.Sprintf("; did you mean %q?", provider+"."+nearest)
		}
	}
	return ""
}

var resourceVar = regexp.MustCompile(`\{[^{}]+\}`)

func (d *decoder) expandResource(node yamlfile.Node) string {
	return resourceVar.ReplaceAllStringFunc(node.Text(), func(placeholder string) string {
		name := placeholder[1 : len(placeholder)-1]
		value, ok := d.Spec.Vars[name]
		if !ok {
			node.Errorf("the resource uses %s, which meta.vars lacks%s", placeholder, suggest.Hint(name, slices.Sorted(maps.Keys(d.Spec.Vars))))
		}
		return value
	})
}
