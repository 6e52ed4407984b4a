// Package places knows where threads wait, and what exceptions mean.
package places

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"path"
	"regexp"
	"slices"
	"sync"

	"go.yaml.in/yaml/v3"
)

// Builtin is the table that ships with meshadmin.
//
//go:embed places.yaml
var Builtin []byte

// Wait is what a thread waits for.
type Wait string

// The kinds of wait. The table explains them.
const (
	Peers      Wait = "peers"
	Rendezvous Wait = "rendezvous"
	Child      Wait = "child"
	Work       Wait = "work"
	Own        Wait = "own"
)

// ErrorKind is what an exception says about a failure.
type ErrorKind string

// The kinds of exception. The table explains them.
const (
	NoError     ErrorKind = "none"
	OwnError    ErrorKind = "own"
	Cancelled   ErrorKind = "cancelled"
	ChildFailed ErrorKind = "child"
	NoRoom      ErrorKind = "no_room"
	Timeout     ErrorKind = "timeout"
	LostPeer    ErrorKind = "lost_peer"
)

type placeRule struct {
	File, Function, Caller string
	Library, Symbol        string
	WaitsFor               Wait `yaml:"waits_for"`
	As, Through            string
}

type errorRule struct {
	Kind    ErrorKind
	Pattern string

	compiled *regexp.Regexp
}

// Table holds the rules.
type Table struct {
	Places []placeRule
	Errors []errorRule
}

var builtin = sync.OnceValues(func() (*Table, error) { return parse(Builtin) })

// Load returns the built-in table with the user's entries, if any, in front of it.
func Load(own []byte) (*Table, error) {
	base, err := builtin()
	if err != nil {
		return nil, err
	}
	table, err := parse(own)
	if err != nil {
		return nil, err
	}
	return &Table{slices.Concat(table.Places, base.Places), slices.Concat(table.Errors, base.Errors)}, nil
}

func parse(data []byte) (*Table, error) {
	table := new(Table)
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	decoder.KnownFields(true)
	var mistakes *yaml.TypeError
	if err := decoder.Decode(table); errors.As(err, &mistakes) {
		mistake := goType.ReplaceAllString(mistakes.Errors[0], "")
		return nil, fmt.Errorf(`%s; "meshadmin rules places" shows the format`, mistake)
	} else if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	for i, rule := range table.Places {
		if err := rule.check(); err != nil {
			return nil, fmt.Errorf("entry %d of places: %w", i+1, err)
		}
	}
	for i := range table.Errors {
		if err := table.Errors[i].compile(); err != nil {
			return nil, fmt.Errorf("entry %d of errors: %w", i+1, err)
		}
	}
	return table, nil
}

var goType = regexp.MustCompile(` (in type|into) \S*places\.\w+`)

func (r placeRule) check() error {
	if python, compiled := r.File+r.Function != "", r.Library+r.Symbol != ""; python == compiled {
		return errors.New("give file or function for a Python frame, or else library or symbol for a compiled one")
	}
	for _, glob := range []string{r.File, r.Function, r.Caller, r.Library, r.Symbol} {
		if _, err := path.Match(glob, ""); err != nil {
			return fmt.Errorf("%q: %w", glob, err)
		}
	}
	if kinds := []Wait{Peers, Rendezvous, Child, Work, Own}; !slices.Contains(kinds, r.WaitsFor) {
		return fmt.Errorf("waits_for is %q, but must be one of %v", r.WaitsFor, kinds)
	}
	return nil
}

func (r *errorRule) compile() (err error) {
	if kinds := []ErrorKind{Cancelled, ChildFailed, NoRoom, Timeout, LostPeer, OwnError}; !slices.Contains(kinds, r.Kind) {
		return fmt.Errorf("kind is %q, but must be one of %v", r.Kind, kinds)
	}
	if r.Pattern == "" {
		return errors.New("it has no pattern")
	}
	r.compiled, err = regexp.Compile(r.Pattern)
	return err
}
