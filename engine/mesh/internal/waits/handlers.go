package waits

import (
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waitgraph"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// Handler is a call of an actor that is in progress.
type Handler struct {
	evidence.Handler
	Actor *evidence.Actor
	Proc  *jobs.Proc
	For   time.Duration
	// Thread is nil if it is not known.
	Thread *Thread
	// Stalled is set if its wait ends in its own proc, at Sink.
	Stalled bool
	Sink    *Thread

	node waitgraph.ID
}

func (g *graph) findHandlers() {
	for _, p := range g.job.Procs {
		for i := range p.Actors {
			for _, call := range p.Actors[i].Handlers {
				h := &Handler{Handler: call, Actor: &p.Actors[i], Proc: p, For: max(g.mesh.Now.Sub(p.Host.Ours(call.Since)), 0)}
				at := slices.IndexFunc(g.threads.Of(p), func(t *Thread) bool { return t.ID == call.Thread || t.IsMain() && (call.Thread == 0 || p.NotPython) })
				if at >= 0 {
					h.Thread = g.threads.Of(p)[at]
				}
				if p.Live() && h.Actor.Failure == "" {
					h.node, g.Handlers = g.add(Node{Proc: p, Call: h.Name, Unseen: at < 0}, waitgraph.Node{Still: h.For}), append(g.Handlers, h)
				}
			}
		}
	}
}

func (g *graph) runsHandler(t *Thread) bool {
	return len(t.Proc.Actors) > 0 && slices.ContainsFunc(g.Handlers, func(h *Handler) bool { return h.Thread == t })
}

// linkCallees is for a handler that awaits an actor, and does not say which. A call begins after its caller.
func (g *graph) linkCallees(t *Thread) {
	own := slices.IndexFunc(g.Handlers, func(h *Handler) bool { return h.Thread == t })
	for _, h := range g.Handlers {
		later := own >= 0 && h.Since.After(g.Handlers[own].Since) && (h.Actor.Name != g.Handlers[own].Actor.Name || h.Name != g.Handlers[own].Name)
		if h.Thread == nil || h.Thread.Doing != Await || later || h.For < g.hangAfter {
			g.Graph.Link(waitgraph.Edge{From: t.node, To: h.node, Why: "it may have called that actor"})
		}
	}
	for _, p := range g.job.Procs {
		for _, actor := range p.Actors {
			if actor.Advanced {
				id, _ := g.once("advanced", Node{}, waitgraph.Node{})
				g.Graph.Link(waitgraph.Edge{From: t.node, To: id})
			} else if actor.Failure != "" || actor.Unread != "" {
				g.Graph.Link(waitgraph.Edge{From: t.node, To: g.unseen()})
			}
		}
	}
}
