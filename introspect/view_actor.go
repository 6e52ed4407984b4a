package introspect

import (
	"fmt"
	"time"
)

// The usual statuses of an actor. Only StatusFailed has a meaning to this package.
const (
	StatusIdle       = "idle"
	StatusProcessing = "processing"
	StatusStopped    = "stopped"
	StatusFailed     = "failed"
)

// ActorView describes an actor.
type ActorView struct {
	// Status is one word. On the wire it is joined with its reason: "failed: out of memory".
	Status                string
	StatusReason          string
	Type                  string
	InstanceID            string
	MessagesProcessed     uint64
	CreatedAt             time.Time
	LastHandler           string
	TotalProcessingTimeUS uint64
	QueueDepth            uint64
	// FlightRecorder holds JSON, or nothing.
	FlightRecorder string
	IsSystem       bool
	// Execution is nil for an actor that does not report its handlers, which is not the same as idle.
	Execution *Execution
	// Failure is set exactly when Status is StatusFailed.
	Failure *Failure
}

// Execution lists the handlers that an actor is in.
type Execution struct {
	ActiveCount uint64 `json:"active_count"`
	// ActiveHandlers has the oldest first.
	ActiveHandlers []ActiveHandler `json:"active_handlers,omitempty"`
	// Complete is false if ActiveHandlers could not be read this time.
	Complete bool `json:"complete"`
	// Truncated is true if ActiveHandlers holds only the oldest.
	Truncated bool `json:"truncated"`
}

// ActiveHandler is a handler with calls in progress.
type ActiveHandler struct {
	Name        string    `json:"name"`
	ActiveCount uint64    `json:"active_count"`
	OldestSince time.Time `json:"oldest_since"`
}

// Failure says how an actor failed.
type Failure struct {
	Message string
	// RootCauseActor is where the failure began. The zero Ref stands for the failed actor itself.
	RootCauseActor Ref
	RootCauseName  string
	OccurredAt     time.Time
	IsPropagated   bool
}

func (f *Failure) fields() []field {
	return []field{
		required(keyFailureMessage, &f.Message),
		required(keyFailureRootActor, &f.RootCauseActor),
		optional(keyFailureRootName, &f.RootCauseName),
		required(keyFailureOccurredAt, &f.OccurredAt),
		required(keyFailurePropagated, &f.IsPropagated),
	}
}

func (v *ActorView) fields() []field {
	return []field{
		required(keyStatus, &v.Status),
		optional(keyStatusReason, &v.StatusReason),
		required(keyActorType, &v.Type),
		optional(keyInstanceID, &v.InstanceID),
		optional(keyMessagesProcessed, &v.MessagesProcessed),
		optional(keyCreatedAt, &v.CreatedAt),
		optional(keyLastHandler, &v.LastHandler),
		optional(keyProcessingTime, &v.TotalProcessingTimeUS),
		optional(keyQueueDepth, &v.QueueDepth),
		optional(keyFlightRecorder, &v.FlightRecorder),
		optional(keyIsSystem, &v.IsSystem),
		optional(keyExecution, &v.Execution),
	}
}

func (v ActorView) shown() []field { return append(v.fields(), new(Failure).fields()...) }

// ToAttrs implements [View]. Status decides whether there is a failure (IA-4): a failed actor
// without one gets its reason as the message, and the Failure of any other actor is dropped.
func (v ActorView) ToAttrs() Attrs {
	if v.Status != StatusFailed {
		return writeFields(v.fields())
	}
	failure := v.Failure
	if failure == nil {
		failure = &Failure{Message: v.StatusReason}
	}
	return writeFields(append(v.fields(), failure.fields()...))
}

// ActorViewFromAttrs requires status and actor_type, and the failure of a failed actor.
func ActorViewFromAttrs(attrs Attrs) (v ActorView, err error) {
	if err := readFields(attrs, v.fields()); err != nil {
		return v, err
	}
	failure := new(Failure)
	if v.Status == StatusFailed {
		v.Failure = failure
		return v, readFields(attrs, failure.fields())
	}
	for _, f := range failure.fields() {
		if _, found := attrs[f.name]; found {
			return v, fmt.Errorf("the attr %s is set, but the status is %q", f.name, v.Status)
		}
	}
	return v, nil
}
