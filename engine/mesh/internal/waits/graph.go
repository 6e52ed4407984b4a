package waits

import (
	"math"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/collectives"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waitgraph"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

const forever = time.Duration(math.MaxInt64)

// Node says what a node of the graph stands for: a thread, a proc that has no thread to show, or else a
// collective, with the name of its call, or the group that takes part in one.
type Node struct {
	Thread *Thread
	Proc   *jobs.Proc
	Call   string
	// Recorded is set for a call that the ranks' records show.
	Recorded *collectives.Call
	// Unseen is set for the ranks and actors of which nothing is known.
	Unseen bool
}

// graph builds the Graph of a job.
type graph struct {
	*Result
	mesh              *jobs.Mesh
	job               *jobs.Job
	places            *Places
	hangAfter, recent time.Duration

	threads    jobs.ByProc[[]*Thread]
	programs   map[*jobs.Proc][]*Thread
	shared     map[any]waitgraph.ID // the nodes that are no threads
	gaveUp     map[*jobs.Proc]*evidence.Activity
	gaveUpAt   time.Time // the first time-out
	cut        map[string]*framework.Place
	mismatched map[*jobs.Proc]bool
	isServer   bool
	seesAll    bool // of its ranks
	cluster
}

func (g *graph) add(node Node, state waitgraph.Node) waitgraph.ID {
	g.Nodes = append(g.Nodes, node)
	return g.Graph.Add(state)
}

// once returns the node that has a key, and whether it is new.
func (g *graph) once(key any, node Node, state waitgraph.Node) (waitgraph.ID, bool) {
	id, known := g.shared[key]
	if !known {
		id = g.add(node, state)
		g.shared[key] = id
	}
	return id, !known
}

// nodeOf returns the node that stands for a proc: its leading thread, or else itself.
func (g *graph) nodeOf(p *jobs.Proc) waitgraph.ID {
	if lead := g.Leads.Of(p); lead != nil && !p.End.Quit {
		return lead.node
	}
	state := waitgraph.Node{Still: forever}
	if p.Live() && !p.Ended() {
		state.Still = 0 // it has only just started
	}
	id, _ := g.once(p, Node{Proc: p, Unseen: !p.Seen()}, state)
	return id
}

func (g *graph) unseen() waitgraph.ID {
	id, _ := g.once("unseen", Node{Unseen: true}, waitgraph.Node{Still: forever})
	return id
}

func (g *graph) link(t *Thread, exact bool, why string, targets ...*Thread) {
	for _, target := range targets {
		g.Graph.Link(waitgraph.Edge{From: t.node, To: target.node, Exact: exact, Why: why})
	}
}

func (g *graph) linkProcs(t *Thread, exact bool, why string, targets ...*jobs.Proc) {
	for _, target := range targets {
		g.Graph.Link(waitgraph.Edge{From: t.node, To: g.nodeOf(target), Exact: exact, Why: why})
	}
}

func (g *graph) build() {
	const others = 16 // calls and the like, of which there are mostly few
	g.Nodes = slices.Grow(g.Nodes, len(g.All)+others)
	g.Graph.Grow(len(g.All) + others)
	for _, t := range g.All {
		t.node = g.add(Node{Thread: t, Proc: t.Proc}, waitgraph.Node{
			Still: t.For, Idle: t.Is(Serving, Spare) || t.Doing == Message && g.isServer, Any: true, Patient: t.Is(Child, Join, Queue, Event, Connection, Message) && (t.On == nil || !t.On.Sending),
		})
	}
	for _, t := range g.All {
		if g.mismatched[t.Proc] && t.Doing == Collective {
			continue // all that follows from its call ends with it
		} else if t.Delegate != nil {
			g.link(t, true, "autograd runs backward there", t.Delegate)
			continue
		}
		switch t.Doing {
		case Collective:
			g.linkCollective(t)
		case Connection:
			g.linkConnection(t)
		case Serving:
			g.linkCoordinator(t)
		case FileLock:
			g.linkProcs(t, true, "that proc holds the lock", jobs.Those(t.Proc.Host.Procs, func(p *jobs.Proc) bool {
				return p.PID == t.On.PID && p != t.Proc && p.Live() && p.Job == g.job
			})...)
		case Child:
			g.linkChildren(t)
		case Pool:
			g.linkPool(t)
		case Join, Exit, Queue, Room, Event:
			g.linkFeeders(t)
		case Results:
			g.linkResults(t)
		case Answer:
			g.linkServer(t)
		case Message:
			if !g.isServer {
				g.linkFeeders(t)
			}
		case Suspended:
			g.linkSuspended(t)
		case Await:
			g.linkCallees(t)
		case Lock, Poll, Sleep, Unknown:
			if !g.runsHandler(t) { // its actor does not advance by another's work
				g.linkHelpers(t)
			}
		case Reply, MaybeReply, Hidden:
			g.linkOwnServer(t)
			// Where ranks wait on connections, this one may lead to a rank that we do not see.
			if !g.seesAll && t.Proc.Rank >= 0 && t.On != nil && !g.InCollectives {
				g.Graph.Link(waitgraph.Edge{From: t.node, To: g.unseen(), Why: "its far end is not watched"})
			}
		}
		// A result may come by a future, a callback or a poll.
		if t.Proc.IsDriver() && !t.AtTask && !t.Library && t.Is(Poll, Event, Queue, Pool, Unknown) || t.AtTask && t.Doing == Pool && len(g.Graph.Edges(t.node)) == 0 {
			g.linkWorkers(t)
		}
	}
}
