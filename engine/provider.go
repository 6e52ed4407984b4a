package engine

import (
	"context"
	"time"
)

// Provider is the engine's only view of the world.
type Provider interface {
	// Probe finds the fact that is asked for, and returns soon after ctx ends.
	//
	// It may add any number of other facts, which are then never asked for. A later fact replaces an earlier one, and
	// those that the model does not know are dropped. If the fact asked for is left out, it is unknown; if it is
	// transient, it is asked for once more. An error ends the diagnosis.
	Probe(ctx context.Context, probe Probe) ([]Fact, error)
}

// Probe asks for one fact of one component.
type Probe struct {
	Component string
	Fact      string
	Type      string
	Provider  string
	Resource  string
	// Vars must not be changed.
	Vars map[string]string
}

// Fact is one observation.
type Fact struct {
	Component string
	Name      string
	// Value is a bool, a number, a string or a time.Duration. Nil with StatusOK means that the fact does not apply:
	// no test of it is true or false, and it is no blind spot.
	Value any
	// Status is StatusOK if empty.
	Status Status
	// Note says why the fact is unknown.
	Note string
	At   time.Time
}

// Status says how a probe went.
type Status string

// The statuses. The last three leave a fact unknown, and make it a blind spot.
const (
	StatusOK        Status = "ok"
	StatusNotFound  Status = "not_found" // the component does not exist, so it is a root in state "missing"
	StatusForbidden Status = "forbidden" // the provider may not read it
	StatusTransient Status = "transient" // timed out or throttled
	StatusUnknown   Status = "unknown"   // left unanswered, or answered with a value that cannot be compared
)

func (s Status) blind() bool { return s != "" && s != StatusOK && s != StatusNotFound }

// Stop is the error by which a Provider ends a diagnosis without failing it. Its text becomes the report's reason.
type Stop string

func (s Stop) Error() string { return string(s) }
