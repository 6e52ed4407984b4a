package agent

import (
	"context"
	"os"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/actors"
	"github.com/meshadmin/meshadmin/agent/internal/procs"
	"github.com/meshadmin/meshadmin/introspect"
)

// Outline is Nodes of all kinds for a caller that draws a tree. It may leave out all but the children of
// the host and its procs, each proc's name, pid, state and end, and each actor's status.
func (a *Agent) Outline(ctx context.Context, host introspect.Ref) ([]introspect.NodePayload, error) {
	outlines, err := outlineCall.ask(ctx, a, host, struct{}{})
	if err == nil {
		return outlineNodes(host, outlines), nil
	}
	results, err := a.orRemembered(host, nil, nil, err)
	nodes := make([]introspect.NodePayload, len(results))
	for i, result := range results {
		nodes[i] = result.Payload()
	}
	return nodes, err
}

func (a *Agent) outline(context.Context, introspect.Ref, struct{}) ([]procs.Outline, error) {
	service := introspect.HostRef(a.location).Proc()
	outlines := []procs.Outline{{
		Ref: service, Name: introspect.ServiceProc, PID: os.Getpid(), State: "running",
		Actors: []actors.Status{{Ref: service.Actor(introspect.HostAgent, 0), Word: introspect.StatusIdle}},
	}}
	for _, d := range a.ownDevices() {
		outlines[0].Actors = append(outlines[0].Actors, actors.Status{Ref: deviceRef(service.Host(), d), Word: deviceStatus(d, time.Now())})
	}
	for _, p := range a.table.All() {
		outlines = append(outlines, p.Node().Outline())
	}
	return outlines, nil
}

func outlineNodes(host introspect.Ref, outlines []procs.Outline) []introspect.NodePayload {
	const usualForAProc = 4
	nodes := make([]introspect.NodePayload, 0, usualForAProc*len(outlines))
	add := func(ref introspect.Ref, view introspect.View) (index int) {
		nodes = append(nodes, introspect.NodePayload{Identity: ref, Properties: introspect.Properties{View: view}})
		return len(nodes) - 1
	}
	add(host, introspect.HostView{})
	for _, p := range outlines {
		nodes[0].Children = append(nodes[0].Children, p.Ref)
		proc := add(p.Ref, introspect.ProcView{Name: p.Name, PID: p.PID, State: p.State, ExitCode: p.ExitCode, Signal: p.Signal})
		for _, actor := range p.Actors {
			nodes[proc].Children = append(nodes[proc].Children, actor.Ref)
			add(actor.Ref, introspect.ActorView{Status: actor.Word})
		}
	}
	return nodes
}
