// Package runs is what passes between a `run` and the guard that watches its job from the agent's process.
// The guard only advises: a run alone starts commands and sends signals, and only if its own flags say so.
package runs

import (
	"context"
	"encoding/json"
	"time"
)

// Flags are those of one run that its guard goes by. Paths are absolute.
type Flags struct {
	// StopAfter is 0 unless the run stops a job that hangs.
	StopAfter time.Duration `json:"stop_after,omitempty"`
	OnFault   bool          `json:"on_fault,omitempty"`
	// OnlyWhenAsked is set if the job is not to be diagnosed before its command has failed.
	OnlyWhenAsked bool   `json:"only_when_asked,omitempty"`
	NotifyURL     string `json:"notify_url,omitempty"`
	PublicURL     string `json:"public_url,omitempty"`
	Places        string `json:"places,omitempty"`
	DataDir       string `json:"data_dir,omitempty"`
}

// Run is one run, as its guard sees it.
type Run struct {
	Flags
	// Launch is the attr launch of its procs.
	Launch    string
	HangAfter time.Duration
	Tell      func(Event)
	// Suspended reports whether the run itself has been stopped, as by Ctrl-Z.
	Suspended func() bool
}

// Guard watches one run's job.
type Guard interface {
	// Failed ends the watch, and says why the run's command has failed.
	Failed(context.Context) Event
	// Close ends the watch. It may follow Failed.
	Close()
}

// Kind says what has happened to a job.
type Kind string

// The kinds of event.
const (
	Hung    Kind = "hung"
	Resumed Kind = "resumed"
	Died    Kind = "died"
	// Overdue is a hang that has lasted for StopAfter.
	Overdue Kind = "overdue"
)

// Event is news of a run's job.
type Event struct {
	Kind Kind `json:"kind,omitempty"`
	// Fault is the same for all events of one attempt of a job.
	Fault string `json:"fault,omitempty"`
	// Lines are for the job's log, and Verdict is the one that ends it if the job is stopped.
	Lines   []string `json:"lines,omitempty"`
	Verdict string   `json:"verdict,omitempty"`
	// Diagnosis is set for the one run of the job that starts its --on-fault.
	Diagnosis json.RawMessage `json:"diagnosis,omitempty"`
	At        time.Time       `json:"at,omitzero"`
}
