package agent

import (
	"errors"
	"time"

	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/pyspy"
)

// Errors of the calls that take a reference.
var (
	ErrNotFound    = errors.New("not found")
	ErrUnreachable = errors.New("host unreachable")
	ErrLocalsOff   = errors.New("local variables are off: start the agent with --allow-locals")
)

// Member is a host of the mesh, alive or not.
type Member struct {
	Name      string
	Ref       introspect.Ref
	Status    introspect.HostStatus
	StartedAt time.Time
	StartedBy string
	// Gateway is the URL of its HTTP gateway, or "".
	Gateway string
	// DataSince is when its --data-dir was first used, or zero if that cannot be written.
	DataSince time.Time
}

// HostStacks says where each of a host's running Python procs is: its main thread, or else the one that runs the user's code.
type HostStacks struct {
	Groups   []pyspy.Group `json:"groups"`
	Failures []Failure     `json:"failures"`
	Waits    []Wait        `json:"waits"`
	// OtherThreads holds the rest of the threads if they were asked for, and else those that run the user's code too.
	OtherThreads []pyspy.Group `json:"other_threads,omitempty"`
	// Idle are the procs among Groups that are a framework's daemons, or its workers with no task.
	Idle []introspect.Ref `json:"idle,omitempty"`
	// Matched are the names that mean something on this host, of those in the selection at least.
	Matched []string `json:"matched,omitempty"`
	// Sites are the boot id and the addresses of the host's machine. Any channel that it holds names one.
	Sites []string `json:"sites,omitempty"`
	// Silent are the procs that were last seen running on a host that does not answer.
	Silent []introspect.Ref `json:"-"`
}

// Failure is a proc whose stack could not be read.
type Failure struct {
	Proc    introspect.Ref `json:"proc"`
	Code    string         `json:"code"`
	Message string         `json:"message"`
}

// Wait is the system call in which a proc's main thread sleeps.
type Wait struct {
	Proc introspect.Ref `json:"proc"`
	Call string         `json:"call"`
	// Serving is set if it waits for a new client.
	Serving bool `json:"serving,omitempty"`
	// Channels are opaque tokens for the far ends of what it waits on. Owners says who holds them.
	Channels []string `json:"channels,omitempty"`
}
