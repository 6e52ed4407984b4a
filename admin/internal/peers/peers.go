// Package peers sends and answers the messages between gateways: incident requests on their way to
// the leader, and news of which faults have been notified. During an upgrade two releases share a
// mesh, so the JSON names never change.
package peers

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/meshadmin/meshadmin/admin/internal/election"
	"github.com/meshadmin/meshadmin/admin/internal/lifecycle"
	"github.com/meshadmin/meshadmin/admin/internal/watch"
	"github.com/meshadmin/meshadmin/agent"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/introspect"
)

// relay carries messages between gateways. A mesh without it has each keep its own incidents.
type relay interface {
	Relay(ctx context.Context, host introspect.Ref, message json.RawMessage) (json.RawMessage, error)
	OnRelay(agent.RelayHandler)
}

// message is a forwarded request, unless one of the fields before that is set.
type message struct {
	// Announced is the key of a fault that has been dealt with.
	Announced string `json:"announced,omitempty"`
	// Notified asks how long ago this gateway notified of the fault with this key.
	Notified string `json:"notified,omitempty"`
	// Check asks for a check of the mesh, because a job has just failed.
	Check bool `json:"look,omitempty"`
	// Counts and Jobs ask for what /metrics shows of the incidents and of the jobs.
	Counts bool `json:"census,omitempty"`
	Jobs   bool `json:"jobs,omitempty"`
	// Guard is for the guards of runs, and Hooks asks where those runs want to be notified.
	Guard json.RawMessage `json:"guard,omitempty"`
	Hooks json.RawMessage `json:"hooks,omitempty"`

	Request
}

// Peers are the other gateways, as this one sees them. It is safe for concurrent use.
type Peers struct {
	election election.Election
	settings *settings.Values
	// relay is nil if the mesh has none.
	relay relay
	// announced has when another gateway dealt with each fault, and notified when this one sent word of it.
	announced, notified faultTimes
}

// New sends nothing, and answers nothing until [Peers.Serve].
func New(e election.Election, values *settings.Values) *Peers {
	p := &Peers{election: e, settings: values}
	p.relay, _ = e.Mesh.(relay)
	return p
}

func (p *Peers) send(ctx context.Context, to agent.Member, m message) (json.RawMessage, error) {
	data, _ := json.Marshal(m)
	return p.relay.Relay(ctx, to.Ref, data)
}

func (p *Peers) isSelf(member agent.Member) bool { return member.Ref == p.election.Mesh.Self().Ref }

// Handlers do what other gateways ask of this one.
type Handlers struct {
	Check        func(context.Context) error
	Counts       func(context.Context) (lifecycle.Counts, error)
	Jobs         func(context.Context) ([]watch.Job, error)
	Guard, Hooks func(context.Context, json.RawMessage) (json.RawMessage, error)
	// Request must not forward again, so that two gateways that disagree on the leader make no loop.
	Request func(context.Context, Request) (any, error)
}

// Serve starts to answer the other gateways, and returns at once.
func (p *Peers) Serve(handlers Handlers) {
	if p.relay == nil {
		return
	}
	p.relay.OnRelay(func(ctx context.Context, data json.RawMessage) (json.RawMessage, error) {
		var m message
		if err := json.Unmarshal(data, &m); err != nil {
			return nil, err
		}
		return p.answer(ctx, m, handlers)
	})
}

func (p *Peers) answer(ctx context.Context, m message, handlers Handlers) (json.RawMessage, error) {
	switch {
	case m.Announced != "":
		p.announced.note(m.Announced, settings.Retention.Get(p.settings))
		return json.Marshal(Reply{})
	case m.Notified != "":
		return json.Marshal(p.notified.take(m.Notified))
	case m.Counts:
		counts, err := handlers.Counts(ctx)
		if err != nil {
			return nil, err
		}
		return json.Marshal(counts)
	case m.Jobs:
		jobs, err := handlers.Jobs(ctx)
		if err != nil {
			return nil, err
		}
		return json.Marshal(jobs)
	case m.Guard != nil:
		return handlers.Guard(ctx, m.Guard)
	case m.Hooks != nil:
		return handlers.Hooks(ctx, m.Hooks)
	case m.Check:
		return json.RawMessage("{}"), handlers.Check(ctx)
	}
	answer, err := handlers.Request(ctx, m.Request)
	if known, ok := errors.AsType[*dto.APIError](err); ok {
		return json.Marshal(Reply{Error: known})
	} else if err != nil {
		return nil, err
	}
	return json.Marshal(Reply{Answer: answer})
}
