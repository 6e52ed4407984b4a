// Package framework knows where the threads of each framework wait, and what its exceptions mean. Each
// has a table, and nothing else in a diagnosis knows its name.
package framework

import (
	"bytes"
	"embed"
	"fmt"
	"regexp"
	"slices"
	"sync"

	"github.com/meshadmin/meshadmin/introspect"
)

//go:embed tables
var tables embed.FS

// frameworks are tried in this order, so those that build on others come first.
var frameworks = []string{"ray", "dask", "joblib", "jax", "vllm", "sglang", "zmq", "torch", "cuda", "mpi", "monarch", "stdlib", "numeric"}

// Builtin returns the tables that ship with meshadmin as one, in the format of a user's.
var Builtin = sync.OnceValue(func() []byte {
	text, _ := tables.ReadFile("tables/format.txt")
	for _, section := range []string{"places", "threads", "errors"} {
		text = fmt.Appendf(text, "\n%s:\n", section)
		entries := regexp.MustCompile(`(?ms)^` + section + `:\n(.*?)(^\w|\z)`)
		for _, name := range frameworks {
			table, _ := tables.ReadFile("tables/" + name + ".yaml")
			if match := entries.FindSubmatch(table); match != nil {
				text = fmt.Appendf(text, "  # ---- %s\n%s\n", name, bytes.TrimRight(match[1], "\n"))
			}
		}
	}
	return text
})

// Wait is what a thread waits for.
type Wait string

// The kinds of wait. tables/format.txt explains them.
const (
	Peers      Wait = "peers"
	Peer       Wait = "peer"
	Rendezvous Wait = "rendezvous"
	Leaving    Wait = "leaving"
	Device     Wait = "device"
	Inside     Wait = "inside"
	Child      Wait = "child"
	Workers    Wait = "workers"
	Message    Wait = "message"
	Caller     Wait = "caller"
	Thread     Wait = "thread"
	Exit       Wait = "exit"
	Queue      Wait = "queue"
	Room       Wait = "room"
	Event      Wait = "event"
	Lock       Wait = "lock"
	Loop       Wait = "loop"
	Timer      Wait = "timer"
	Actor      Wait = "actor"
	Reply      Wait = "reply"
	Retry      Wait = "retry"
	Prompt     Wait = "prompt"
	Compute    Wait = "compute"
	Work       Wait = "work"
	Task       Wait = "task"
	Own        Wait = "own"
)

var waits = []Wait{Peers, Peer, Rendezvous, Leaving, Device, Inside, Child, Workers, Message, Caller, Thread, Exit, Queue, Room, Event, Lock, Loop, Timer, Actor, Reply, Retry, Prompt, Compute, Work, Task, Own}

// Role is what a thread runs.
type Role string

// The roles.
const (
	Callback     Role = "callback"
	Request      Role = "request"
	Housekeeping Role = "housekeeping"
	AtTask       Role = "task"
	Daemon       Role = "daemon"
)

// ErrorKind is what an exception says about a failure.
type ErrorKind string

// The kinds of exception.
const (
	NoError     ErrorKind = "none"
	OwnError    ErrorKind = "own"
	Cancelled   ErrorKind = "cancelled"
	ChildFailed ErrorKind = "child"
	NoRoom      ErrorKind = "no_room"
	Timeout     ErrorKind = "timeout"
	LostPeer    ErrorKind = "lost_peer"
	BadMessage  ErrorKind = "bad_message"
	DeviceError ErrorKind = "device"
	Network     ErrorKind = "network"
)

// origin says where an entry stands, and whether that is in the user's own file.
type origin struct {
	Source string
	Own    bool
}

type placeRule struct {
	File, Function, Caller               string
	Library, Symbol                      string
	Call, Statement                      string
	WaitsFor                             Wait
	As, Of, Through, Delegate            string
	Async, Sampled, Any, Offloads, Spins bool
	origin

	statement *regexp.Regexp
}

type threadRule struct {
	File, Function, Of string
	Runs               Role
	origin
}

type errorRule struct {
	Kind    ErrorKind
	Pattern string

	compiled *regexp.Regexp
}

// Table holds the rules. It is for one goroutine at a time.
type Table struct {
	Places  []placeRule
	Threads []threadRule
	Errors  []errorRule

	// These have the rule of each function or error which has been looked up, or nil. Thousands of procs share a few.
	threadRules map[introspect.SourceLine]*threadRule
	placeRules  map[placeKey]*placeRule
	errorRules  map[[2]string]*errorRule // by type and message
}

type placeKey struct{ file, function, caller, call string }

const builtinName = "the built-in places"

var builtin = sync.OnceValues(func() (*Table, error) { return parse(builtinName, Builtin()) })

// Load returns the built-in table with the user's entries, if any, in front of it.
func Load(own []byte) (*Table, error) {
	base, err := builtin()
	if err != nil {
		return nil, err
	}
	table, err := parse("places", own)
	if err != nil {
		return nil, err
	}
	return &Table{
		Places: slices.Concat(table.Places, base.Places), Threads: slices.Concat(table.Threads, base.Threads), Errors: slices.Concat(table.Errors, base.Errors),
		threadRules: map[introspect.SourceLine]*threadRule{}, placeRules: map[placeKey]*placeRule{}, errorRules: map[[2]string]*errorRule{},
	}, nil
}

// Check returns the mistakes in a user's file, each with its line.
func Check(name string, own []byte) error {
	_, err := parse(name, own)
	return err
}
