// Package control is the conversation between a `run` and the agent that it shares with others.
//
// They meet at an abstract Unix socket named after the user and --bind. Binding that name is also
// the lock that decides which `run` starts the agent: it has the same scope as the ports, and
// leaves no stale file behind.
package control

import (
	"encoding/json"
	"errors"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/runs"
)

// PublishAddress returns the socket at which the agent of a control socket hears from workloads.
func PublishAddress(control string) string { return control + "/publish" }

// Message is one line of the conversation. One field is set.
type Message struct {
	// From the agent.
	Welcome *Welcome    `json:"welcome,omitempty"`
	Notice  string      `json:"notice,omitempty"`
	Event   *runs.Event `json:"event,omitempty"`
	// Report answers Finished, with the diagnosis of a command that failed.
	Report   *runs.Event `json:"report,omitempty"`
	Farewell *Farewell   `json:"farewell,omitempty"`

	// From the run.
	Launch   *Launch   `json:"launch,omitempty"`
	Finished *Finished `json:"finished,omitempty"`
	Leave    bool      `json:"leave,omitempty"`
}

// Welcome opens the conversation.
type Welcome struct {
	Name string `json:"name"`
	// Tracer is an ancestor of every py-spy, which outlives a restart of the agent.
	Tracer kernel.Process `json:"tracer"`
	// Secrets are the fingerprints of those that the agent accepts.
	Secrets []string `json:"secrets,omitempty"`
	// Guards is not set by an agent of the first release, which ignores a launch's Flags.
	Guards bool `json:"guards,omitempty"`
}

// Launch asks the agent to watch a command.
type Launch struct {
	Root   kernel.Process `json:"root"`
	Folder string         `json:"folder,omitempty"`
	Hooked bool           `json:"hooked,omitempty"`
	// Collectives is set if the hook copies the Flight Recorder.
	Collectives bool            `json:"collectives,omitempty"`
	HangAfter   time.Duration   `json:"hang_after,omitempty"` // only if the user gave it
	Kind        evidence.Kind   `json:"kind,omitempty"`       // likewise
	Join        []string        `json:"join,omitempty"`
	Naming      evidence.Naming `json:"naming,omitzero"`
	Flags       runs.Flags      `json:"flags,omitzero"`
}

// Finished says how the command ended. The agent answers with a Report.
type Finished struct {
	Status syscall.WaitStatus `json:"status"`
}

// Farewell answers Leave.
type Farewell struct {
	Last bool `json:"last"` // the agent is stopping too
}

// Conn carries messages. Send may be called from several goroutines.
type Conn struct {
	conn    *net.UnixConn
	decoder *json.Decoder
	sending sync.Mutex
}

// ErrForeign says that the other end is another user's.
var ErrForeign = errors.New("the socket belongs to another user")

// Open wraps a connection, or closes it if its other end is not our own user: an abstract socket
// has no permissions.
func Open(conn *net.UnixConn) (*Conn, error) {
	var cred *unix.Ucred
	raw, err := conn.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) { cred, _ = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	}
	if err != nil || cred == nil || int(cred.Uid) != os.Geteuid() {
		_ = conn.Close()
		return nil, ErrForeign
	}
	return &Conn{conn: conn, decoder: json.NewDecoder(conn)}, nil
}

// Send writes a message. An end that has stopped reading costs it a second at most.
func (c *Conn) Send(m Message) error {
	c.sending.Lock()
	defer c.sending.Unlock()
	_ = c.conn.SetWriteDeadline(time.Now().Add(time.Second))
	return json.NewEncoder(c.conn).Encode(m)
}

// Receive waits for a message.
func (c *Conn) Receive() (m Message, err error) {
	err = c.decoder.Decode(&m)
	return m, err
}

// Close ends the conversation.
func (c *Conn) Close() { _ = c.conn.Close() }
