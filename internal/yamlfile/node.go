package yamlfile

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/meshadmin/meshadmin/internal/suggest"
)

// Node is a value of a File. A value that is absent or null reads as empty.
// A value of the wrong kind also reads as empty, and leaves an error on the File.
type Node struct {
	Line int

	file *File
	node *yaml.Node
}

func (f *File) node(n *yaml.Node, line int) Node {
	if n != nil && n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	if n != nil && n.Tag == "!!null" {
		n = nil
	}
	return Node{Line: line, file: f, node: n}
}

// Absent reports whether the value is missing or null.
func (n Node) Absent() bool { return n.node == nil }

// IsList reports whether the value is a list.
func (n Node) IsList() bool { return n.node != nil && n.node.Kind == yaml.SequenceNode }

// IsMap reports whether the value is a map.
func (n Node) IsMap() bool { return n.node != nil && n.node.Kind == yaml.MappingNode }

// Position is the file and line, for messages.
func (n Node) Position() string { return n.file.position(n.Line) }

// Errorf records an error at the value.
func (n Node) Errorf(format string, args ...any) {
	switch f := n.file; {
	case len(f.errs) < maxErrors:
		f.errs = append(f.errs, f.valueError(n.Line, fmt.Errorf(format, args...)))
	case len(f.errs) == maxErrors:
		f.errs = append(f.errs, errors.New(f.Name+": further errors are not shown"))
	}
}

// Warnf records a warning at the value.
func (n Node) Warnf(format string, args ...any) {
	n.file.Warnings = append(n.file.Warnings, n.Position()+": "+fmt.Sprintf(format, args...))
}

func (n Node) is(kind yaml.Kind, wanted string) bool {
	if n.node == nil || n.node.Kind == kind {
		return n.node != nil
	}
	found := fmt.Sprintf("%.40q", n.node.Value)
	if n.IsList() {
		found = "a list"
	} else if n.IsMap() {
		found = "a map"
	}
	n.Errorf("expected %s, found %s", wanted, found)
	return false
}

// Text returns a scalar as it is written.
func (n Node) Text() string {
	if !n.is(yaml.ScalarNode, "text") {
		return ""
	}
	return n.node.Value
}

// Bool returns a boolean in any of YAML's spellings, or the fallback when it is absent.
func (n Node) Bool(fallback bool) bool {
	switch text := n.Text(); strings.ToLower(text) {
	case "true", "yes", "on":
		return true
	case "false", "no", "off":
		return false
	case "":
	default:
		n.Errorf("expected true or false, found %q", text)
	}
	return fallback
}

// Value returns the value with YAML's own typing, except that a time stays text.
func (n Node) Value() (value any) {
	if n.node == nil {
		return nil
	}
	if n.node.Tag == "!!timestamp" {
		return n.node.Value
	}
	if err := n.node.Decode(&value); err != nil {
		n.Errorf("%w", err)
	}
	return value
}

// List returns the items of a list. Any other value is a list of one.
func (n Node) List() []Node {
	if n.node == nil {
		return nil
	}
	if !n.IsList() {
		return []Node{n}
	}
	items := make([]Node, len(n.node.Content))
	for i, item := range n.node.Content {
		items[i] = n.file.node(item, item.Line)
	}
	return items
}

// Texts returns a list of scalars, without the empty ones.
func (n Node) Texts() []string {
	var texts []string
	for _, item := range n.List() {
		if text := item.Text(); text != "" {
			texts = append(texts, text)
		}
	}
	return texts
}

// Entry is one key of a map, with its value.
type Entry struct {
	Key string
	Node
}

// Entries returns a map in written order, followed by what its merge keys add.
func (n Node) Entries() []Entry {
	if !n.is(yaml.MappingNode, "a map of keys and values") {
		return nil
	}
	var entries, merged []Entry
	lines := make(map[string]int, len(n.node.Content)/2)
	for pair := range slices.Chunk(n.node.Content, 2) {
		key, value := n.file.node(pair[0], pair[0].Line), n.file.node(pair[1], pair[0].Line)
		if pair[0].Tag == "!!merge" {
			for _, source := range value.List() {
				merged = append(merged, source.Entries()...)
			}
			continue
		}
		name := pair[0].Value // a key such as null is a name like any other
		if !key.Absent() {
			name = key.Text()
		}
		if first, seen := lines[name]; seen {
			key.Errorf("%q is already defined on line %d", name, first)
			continue
		}
		lines[name] = key.Line
		entries = append(entries, Entry{name, value})
	}
	for _, entry := range merged {
		if _, seen := lines[entry.Key]; !seen {
			lines[entry.Key] = entry.Line
			entries = append(entries, entry)
		}
	}
	return entries
}

// Object is a map whose keys the format fixes.
type Object struct {
	Node
	entries []Entry
}

// Object reads a map with the given keys, in any letter case. The formats allow other keys,
// so those draw a warning only when they look like a slip.
func (n Node) Object(keys ...string) Object {
	return n.object(keys, func(unknown Entry, key string) {
		if nearest, ok := suggest.Nearest(key, keys); ok {
			unknown.Warnf("the key %q is ignored; did you mean %q?", unknown.Key, nearest)
		}
	})
}

// StrictObject is Object for a format that allows no other keys. The advice ends the error.
func (n Node) StrictObject(advice string, keys ...string) Object {
	return n.object(keys, func(unknown Entry, _ string) { unknown.Errorf("unknown key %.40q; %s", unknown.Key, advice) })
}

func (n Node) object(keys []string, complain func(unknown Entry, key string)) Object {
	o := Object{Node: n}
	for _, entry := range n.Entries() {
		key := strings.ToLower(strings.TrimSpace(entry.Key))
		if !slices.Contains(keys, key) {
			complain(entry, key)
		} else if first := o.Get(key); !first.Absent() {
			entry.Errorf("%q is already defined on line %d", key, first.Line)
		} else {
			o.entries = append(o.entries, Entry{key, entry.Node})
		}
	}
	return o
}

// Get returns the value of a key. An absent one has the position of the object.
func (o Object) Get(key string) Node {
	for _, entry := range o.entries {
		if entry.Key == key {
			return entry.Node
		}
	}
	return Node{Line: o.Line, file: o.file}
}

// Required returns the text of a key that must have one. The owner names the object in the error.
func (o Object) Required(owner, key string) string {
	value := o.Get(key)
	if value.Absent() || value.node.Kind == yaml.ScalarNode && value.node.Value == "" {
		value.Errorf("%s needs a %s", owner, key)
	}
	return value.Text()
}

// Time returns a point in time, or the zero time when it is absent.
func (n Node) Time() time.Time {
	text := n.Text()
	at, err := time.Parse(time.RFC3339, strings.Replace(text, " ", "T", 1))
	if err != nil && text != "" {
		n.Errorf("expected a time such as 2031-03-02T04:11:30Z, found %q", text)
	}
	return at
}
