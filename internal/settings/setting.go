// Package settings declares every setting of an agent once, as a typed value that is a flag,
// a variable and a key of a YAML file.
//
// Code reads a setting when it needs it, as in PySpyTimeout.Get(values), and keeps no copy.
package settings

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/meshadmin/meshadmin/internal/secret"
)

const variablePrefix = "MESH_ADMIN_"

// Source says where a value came from.
type Source string

// The sources, weakest first.
const (
	FromDefault  Source = "default"
	FromFile     Source = "file"
	FromVariable Source = "env"
	FromFlag     Source = "flag"
	FromProgram  Source = "runtime"
)

// description is the part of a setting that does not depend on its type.
type description struct {
	name        string // of the flag and of the YAML key
	variable    string
	placeholder string // stands for the value in help; empty for a switch
	list        bool
	choices     []string
	help        string
	reason      string // why the default is what it is
	shown       string // the default as help shows it
}

// declaration lets settings of different types share one table.
type declaration interface {
	describe() *description
	read(text string) (any, error)
	texts(*Values) (value, fallback string)
}

var declared []declaration

// Setting is one setting, whose values have type T.
type Setting[T any] struct {
	description
	kind     kind[T]
	fallback func(*Values) T
}

func declare[T any](name string, kind kind[T], fallback T, help, reason string) *Setting[T] {
	s := &Setting[T]{
		description: description{
			name:        name,
			variable:    variablePrefix + strings.ToUpper(strings.ReplaceAll(name, "-", "_")),
			placeholder: kind.placeholder,
			list:        kind.list,
			choices:     kind.choices,
			help:        help,
			reason:      reason,
			shown:       kind.format(fallback),
		},
		kind:     kind,
		fallback: func(*Values) T { return fallback },
	}
	declared = append(declared, s)
	return s
}

// computed replaces the default by one that depends on the machine or on other settings.
func (s *Setting[T]) computed(shown string, fallback func(*Values) T) *Setting[T] {
	s.shown, s.fallback = shown, fallback
	return s
}

func (s *Setting[T]) withVariable(name string) *Setting[T] {
	s.variable = name
	return s
}

// Get returns the value in force.
func (s *Setting[T]) Get(v *Values) T {
	if given, ok := v.lookup(s.name); ok {
		return given.value.(T)
	}
	return s.fallback(v)
}

// IsSet reports whether the value was given, even if it equals the default.
func (s *Setting[T]) IsSet(v *Values) bool {
	_, ok := v.lookup(s.name)
	return ok
}

// Set overrides the value, unchecked. It is for tests and wiring.
func (s *Setting[T]) Set(v *Values, value T) {
	v.store(s.name, given{value: value, source: FromProgram, origin: s.name})
}

func (s *Setting[T]) describe() *description { return &s.description }

func (s *Setting[T]) read(text string) (any, error) { return s.kind.parse(text) }

func (s *Setting[T]) texts(v *Values) (value, fallback string) {
	return s.kind.format(s.Get(v)), s.kind.format(s.fallback(v))
}

// origin names the place where the value was given, for messages.
func (s *Setting[T]) origin(v *Values) string {
	if given, ok := v.lookup(s.name); ok {
		return given.origin
	}
	return "the default of --" + s.name
}

type given struct {
	value  any
	source Source
	origin string
}

// Values holds the values of all settings. It is safe for concurrent use.
type Values struct {
	mu    sync.RWMutex
	given map[string]given

	secrets atomic.Pointer[secret.Ring]
	ofRuns  atomic.Bool
}

// Defaults returns values in which nothing is set.
func Defaults() *Values {
	return &Values{given: map[string]given{}}
}

func (v *Values) lookup(name string) (given, bool) {
	v.mu.RLock()
	defer v.mu.RUnlock()
	g, ok := v.given[name]
	return g, ok
}

func (v *Values) store(name string, g given) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.given[name] = g
}

// Entry is a setting with its value in force, as /v1/config lists it.
type Entry struct {
	Name               string `json:"name"`
	Value              string `json:"value"`
	Default            string `json:"default_value"`
	Source             Source `json:"source"`
	ChangedFromDefault bool   `json:"changed_from_default"`
	Variable           string `json:"env_var"`
}

// Entries lists every setting, sorted by name.
func (v *Values) Entries() []Entry {
	entries := make([]Entry, 0, len(declared))
	for _, setting := range declared {
		d := setting.describe()
		entry := Entry{Name: d.name, Variable: d.variable, Source: FromDefault}
		entry.Value, entry.Default = setting.texts(v)
		entry.ChangedFromDefault = entry.Value != entry.Default
		if given, ok := v.lookup(d.name); ok {
			entry.Source = given.source
		}
		entries = append(entries, entry)
	}
	slices.SortFunc(entries, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
	return entries
}
