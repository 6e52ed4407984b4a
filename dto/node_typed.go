package dto

import (
	"errors"
	"fmt"
	"strings"

	"github.com/kballard/go-shellquote"
	"github.com/meshadmin/meshadmin/introspect"
)

// Typed reads the node's references and times. It may fail for a node of a Monarch mesh.
func (n NodePayload) Typed() (introspect.NodePayload, error) {
	var p parser
	node := introspect.NodePayload{
		Identity:   p.ref(n.Identity),
		Children:   p.refs(n.Children),
		Properties: p.properties(n.Properties),
		AsOf:       p.time(n.AsOf),
	}
	if n.Parent != nil {
		node.Parent = p.ref(*n.Parent)
	}
	if p.err != nil {
		return introspect.NodePayload{}, fmt.Errorf("reading the node %q: %w", n.Identity, p.err)
	}
	return node, nil
}

func (p *parser) properties(wire NodeProperties) introspect.Properties {
	switch {
	case wire.Root != nil:
		return introspect.Properties{View: p.root(wire.Root)}
	case wire.Host != nil:
		return introspect.Properties{View: p.host(wire.Host), Attrs: wire.Host.Attrs}
	case wire.Proc != nil:
		return introspect.Properties{View: p.proc(wire.Proc), Attrs: wire.Proc.Attrs}
	case wire.Actor != nil:
		return introspect.Properties{View: p.actor(wire.Actor), Attrs: wire.Actor.Attrs}
	case wire.Error != nil:
		return introspect.Properties{View: introspect.ErrorView(*wire.Error)}
	default:
		p.note(errors.New("its properties are none of Root, Host, Proc, Actor and Error"))
		return introspect.Properties{}
	}
}

func (p *parser) root(root *RootProperties) introspect.RootView {
	return introspect.RootView{
		NumHosts:       root.NumHosts,
		StartedAt:      p.time(root.StartedAt),
		StartedBy:      root.StartedBy,
		SystemChildren: p.refs(root.SystemChildren),
	}
}

func (p *parser) host(host *HostProperties) introspect.HostView {
	return introspect.HostView{
		Addr:           host.Addr,
		NumProcs:       host.NumProcs,
		SystemChildren: p.refs(host.SystemChildren),
		Memory:         introspect.Memory(host.Memory),
		Name:           host.Name,
		Status:         introspect.HostStatus(host.Status),
	}
}

func (p *parser) proc(proc *ProcProperties) introspect.ProcView {
	return introspect.ProcView{
		Name:                proc.ProcName,
		NumActors:           proc.NumActors,
		SystemChildren:      p.refs(proc.SystemChildren),
		StoppedChildren:     p.refs(proc.StoppedChildren),
		StoppedRetentionCap: proc.StoppedRetentionCap,
		IsPoisoned:          proc.IsPoisoned,
		FailedActorCount:    proc.FailedActorCount,
		Memory:              introspect.Memory(proc.Debug.Memory),
		Queue: introspect.QueueStats{
			Total:            proc.Debug.QueueDepthTotal,
			Max:              proc.Debug.QueueDepthMax,
			HighWaterMark:    proc.Debug.QueueDepthHighWater,
			LastNonzeroAgeMS: proc.Debug.LastNonzeroQueueAgeMS,
		},
		PID:      proc.PID,
		Rank:     proc.Rank,
		Command:  p.command(proc.Command),
		State:    proc.State,
		ExitCode: proc.ExitCode,
		Signal:   proc.Signal,
	}
}

func (p *parser) command(line string) []string {
	if line == "" {
		return nil
	}
	words, err := shellquote.Split(line)
	p.note(err)
	return words
}

func (p *parser) actor(actor *ActorProperties) introspect.ActorView {
	view := introspect.ActorView{
		Type:                  actor.ActorType,
		InstanceID:            actor.InstanceID,
		MessagesProcessed:     actor.MessagesProcessed,
		LastHandler:           zeroIfNull(actor.LastMessageHandler),
		TotalProcessingTimeUS: actor.TotalProcessingTimeUS,
		QueueDepth:            actor.QueueDepth,
		FlightRecorder:        zeroIfNull(actor.FlightRecorder),
		IsSystem:              actor.IsSystem,
	}
	view.Status, view.StatusReason, _ = strings.Cut(actor.ActorStatus, reasonSeparator)
	if actor.CreatedAt != nil {
		view.CreatedAt = p.time(*actor.CreatedAt)
	}
	if execution := actor.Execution; execution != nil {
		view.Execution = &introspect.Execution{
			ActiveCount:    execution.ActiveCount,
			ActiveHandlers: fromWire(execution.ActiveHandlers, p.handler),
			Complete:       execution.Complete,
			Truncated:      execution.Truncated,
		}
	}
	if failure := actor.FailureInfo; failure != nil {
		view.Failure = &introspect.Failure{
			Message:        failure.ErrorMessage,
			RootCauseActor: p.ref(failure.RootCauseActor),
			RootCauseName:  zeroIfNull(failure.RootCauseName),
			OccurredAt:     p.time(failure.OccurredAt),
			IsPropagated:   failure.IsPropagated,
		}
	}
	return view
}

func (p *parser) handler(handler ActiveHandler) introspect.ActiveHandler {
	return introspect.ActiveHandler{Name: handler.Name, ActiveCount: handler.ActiveCount, OldestSince: p.time(handler.OldestSince)}
}
