package catalog

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/meshadmin/meshadmin/engine/internal/schema"
	"github.com/meshadmin/meshadmin/internal/yamlfile"
)

const (
	manifestName = "manifest.yaml"
	recordName   = ".mgtt-install.json"
	// formatVersion is the release of mgtt whose formats are read here.
	formatVersion = "0.2.0"
)

var validName = regexp.MustCompile(`^[a-z][a-z0-9-]*$`)

func load(dir string) *Provider {
	p := &Provider{Name: filepath.Base(dir), Dir: dir, Types: map[string]*schema.Type{}}
	p.Broken = p.read(filepath.Join(dir, manifestName), p.decodeManifest)
	if p.Broken == nil && len(p.Types) == 0 {
		p.Broken = p.readTypes()
	}
	if p.Broken == nil {
		if err := p.read(filepath.Join(dir, recordName), p.decodeRecord); !errors.Is(err, fs.ErrNotExist) {
			p.Broken = err
		}
	}
	return p
}

func (p *Provider) read(path string, decode func(yamlfile.Node)) error {
	file, err := yamlfile.Read(path)
	if err != nil {
		return err
	}
	decode(file.Root())
	p.Warnings = append(p.Warnings, file.Warnings...)
	return file.Err()
}

func (p *Provider) decodeManifest(root yamlfile.Node) {
	o := root.Object("meta", "install", "runtime", "read_only", "writes_note", "variables", "types")
	p.decodeMeta(o.Get("meta").Object("name", "version", "description", "tags", "requires"))
	runtime := o.Get("runtime").Object("needs", "backends", "network_mode", "entrypoint")
	p.Entrypoint, p.Network = runtime.Get("entrypoint").Text(), runtime.Get("network_mode").Text()
	if !o.Get("read_only").Bool(true) {
		p.Writes = o.Required("a provider that is not read-only", "writes_note")
	}
	p.Defaults = map[string]string{}
	for _, variable := range o.Get("variables").Entries() {
		if value := variable.Object("description", "required", "default").Get("default"); !value.Absent() {
			p.Defaults[variable.Key] = value.Text()
		}
	}
	for _, entry := range o.Get("types").Entries() {
		p.Types[entry.Key] = schema.Decode(entry.Key, entry.Node)
	}
}

func (p *Provider) decodeMeta(meta yamlfile.Object) {
	if name := meta.Required("meta", "name"); validName.MatchString(name) {
		p.Name = name
	} else if name != "" {
		meta.Get("name").Errorf("the name %q must be lower-case letters, digits and hyphens, and start with a letter", name)
	}
	p.Version = meta.Required("meta", "version")
	required := meta.Get("requires").Object("mgtt").Get("mgtt")
	if required.Absent() {
		return
	}
	if ok, err := satisfies(formatVersion, required.Text()); err != nil {
		required.Errorf("%w", err)
	} else if !ok {
		required.Errorf("it requires mgtt %s, and meshadmin reads the formats of mgtt %s", required.Text(), formatVersion)
	}
}

func (p *Provider) decodeRecord(root yamlfile.Node) {
	o := root.Object("method", "namespace", "source", "installed_at", "version")
	p.Namespace, p.Version = o.Get("namespace").Text(), cmp.Or(o.Get("version").Text(), p.Version)
	if o.Get("method").Text() != "image" {
		return
	}
	if p.Image = o.Required("an image install", "source"); strings.HasPrefix(p.Image, "-") {
		o.Get("source").Errorf("%q is not the name of an image", p.Image)
	}
}

func (p *Provider) readTypes() error {
	dir := filepath.Join(p.Dir, "types")
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	var errs []error
	for _, entry := range entries {
		name, isYAML := yamlfile.Stem(entry.Name())
		if !isYAML {
			continue
		}
		path := filepath.Join(dir, entry.Name())
		if p.Types[name] != nil {
			errs = append(errs, fmt.Errorf("%s: another file already defines the type %s", path, name))
		}
		p.TypeFiles = append(p.TypeFiles, path)
		errs = append(errs, p.read(path, func(root yamlfile.Node) { p.Types[name] = schema.Decode(name, root) }))
	}
	if len(p.TypeFiles) == 0 {
		return fmt.Errorf("%s has no types: define them in it, or each in a file of %s", filepath.Join(p.Dir, manifestName), dir)
	}
	return errors.Join(errs...)
}
