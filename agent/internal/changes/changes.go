// Package changes carries a host's evidence to a gateway as what has changed since that last asked.
package changes

import (
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/delta"
	"github.com/meshadmin/meshadmin/agent/internal/rpc"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

const call = rpc.Terse("e")

// A request is the fingerprint of both types, the version that the gateway has, and the evidence.Request.
const headSize = 4 + 8

var (
	requests = sync.OnceValue(delta.New[evidence.Request])
	answers  = sync.OnceValue(delta.New[evidence.Host])
)

func fingerprint() uint32 { return requests().Fingerprint ^ answers().Fingerprint }

// Host is the side that answers. Its zero value is ready.
type Host struct {
	sender delta.Sender[evidence.Host]
	// spare is an answer that is no longer needed. Its list of procs is most of what a new one would allocate.
	spare atomic.Pointer[evidence.Host]
}

// Answer takes a request, and a function that gives what is to be sent. That may append its procs to an empty list.
func (h *Host) Answer(data []byte, find func(evidence.Request, []evidence.Proc) evidence.Host) ([]byte, error) {
	if len(data) < headSize || binary.LittleEndian.Uint32(data) != fingerprint() {
		return nil, errors.New("the evidence of this agent has other fields")
	}
	request, err := requests().Apply(new(evidence.Request), data[headSize:])
	if err != nil {
		return nil, err
	}
	var room []evidence.Proc
	if spare := h.spare.Swap(nil); spare != nil {
		room = spare.Procs[:0]
	}
	message, earlier := h.sender.Append(nil, answers(), delta.Version(binary.LittleEndian.Uint64(data[4:])), new(find(*request, room)))
	h.spare.Store(earlier)
	return message, nil
}

// Handle serves the call.
func Handle(mux *http.ServeMux, answer func(context.Context, []byte) ([]byte, error)) {
	call.Handle(mux, answer)
}

// forgetAfter lets go of hosts that have left, and of all once nobody asks this gateway.
const forgetAfter = 10 * time.Minute

// Gateway is the side that asks. Its zero value is ready, and it is safe for concurrent use.
type Gateway struct {
	mu      sync.Mutex
	hosts   map[string]answer // by address
	sweptAt time.Time
}

type answer struct {
	delta.Versioned[evidence.Host]
	at time.Time
}

// Ask returns evidence that nobody may change, or [errors.ErrUnsupported] from an agent of another version.
func (g *Gateway) Ask(ctx context.Context, client *rpc.Client, addr string, request evidence.Request) (evidence.Host, error) {
	g.mu.Lock()
	had := g.hosts[addr].Versioned
	g.mu.Unlock()
	head := binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint32(make([]byte, 0, 2*headSize), fingerprint()), uint64(had.Version))
	message, err := call.Call(ctx, client, addr, requests().Append(head, new(evidence.Request), &request))
	if err != nil {
		return evidence.Host{}, err
	}
	has, err := answers().Receive(had, message)
	if err != nil {
		return evidence.Host{}, errors.Join(err, errors.ErrUnsupported)
	}
	g.keep(addr, has)
	return *has.Value, nil
}

func (g *Gateway) keep(addr string, has delta.Versioned[evidence.Host]) {
	now := time.Now()
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.hosts == nil {
		g.hosts = map[string]answer{}
	}
	if g.hosts[addr] = (answer{has, now}); now.Sub(g.sweptAt) > forgetAfter {
		maps.DeleteFunc(g.hosts, func(_ string, a answer) bool { return now.Sub(a.at) > forgetAfter })
		g.sweptAt = now
	}
}
