// Package machine is the interface by which a simulation replaces an agent's network and processes,
// so that one test can run a thousand agents. No flag, variable or file can select one.
package machine

import (
	"context"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/pyspy"
)

// Machine takes the place of the real one for one agent, which then opens no socket and watches no real process.
type Machine interface {
	Network
	Processes() []Process
	// Gossiping is given the agent's memberlist once that runs.
	Gossiping(*memberlist.Memberlist)
}

// Network is one host's way to the others.
type Network interface {
	// Listen binds a TCP port. The listener's address is a *net.TCPAddr.
	Listen(addr netip.AddrPort) (net.Listener, error)
	// Gossip binds a port for packets and streams. Streams are dialled with DialContext.
	Gossip(addr netip.AddrPort) (memberlist.NodeAwareTransport, error)
	DialContext(ctx context.Context, network, addr string) (net.Conn, error)
}

// FirstPID is above every pid that Linux gives out.
const FirstPID = 1 << 23

// Process is a Python process.
type Process struct {
	// PID is FirstPID or more, and no other process of the mesh has it.
	PID         int
	Command     []string
	Environment map[string]string
	Children    []Process
	Program
}

// Program is what a process does.
type Program interface {
	Read() Reading
	// Records returns its groups and pending operations, or nil if it keeps none.
	Records() *evidence.Collectives
	Dump(ctx context.Context, options pyspy.Options) pyspy.Result
	Samples(ctx context.Context, options pyspy.RecordOptions) ([]pyspy.Sample, error)
	// Wait returns when the process has ended, or with the context's error.
	Wait(ctx context.Context) (End, error)
}

// Reading is what /proc would show of a process in which only the main thread runs.
type Reading struct {
	State  string // as ps shows it
	Call   string // the system call in which it sleeps, or "running"
	RSS    uint64
	CPU    time.Duration
	IO     uint64
	Sleeps uint64
	// Collectives counts those that it has finished, and Waited is the time that it has spent in them.
	Collectives int64
	Waited      time.Duration
}

// End is how a process ended.
type End struct {
	At     time.Time
	Status syscall.WaitStatus
	Raised *introspect.Exception // uncaught, or nil
}
