package waits

import (
	"fmt"
	"slices"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waitgraph"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/introspect"
)

// linkCollective joins a thread to its call, and that to all who take part. Without records, which ranks those
// are does not show, so it is taken to be every one.
func (g *graph) linkCollective(t *Thread) {
	if t.Recorded != nil {
		g.linkCall(t)
		return
	}
	var parent *jobs.Proc
	if !g.job.Ranked {
		parent = t.Proc.Above
	}
	group, isNew := g.once([2]any{"group", parent}, Node{}, waitgraph.Node{Still: forever})
	if isNew {
		for _, member := range g.groupOf(parent) {
			g.Graph.Link(waitgraph.Edge{From: group, To: member, Why: "a collective needs every rank"})
		}
	}
	call, isNew := g.once([2]any{t.Site(), parent}, Node{Call: t.Place.Name}, waitgraph.Node{Still: forever})
	if isNew {
		g.Graph.Link(waitgraph.Edge{From: call, To: group})
	}
	g.Graph.Link(waitgraph.Edge{From: t.node, To: call, Exact: !t.ByVote})
}

// Site is equal for threads that wait in one call, reached one way.
func (t *Thread) Site() string {
	if op := t.Op; op != nil && !op.HasPeer() {
		return fmt.Sprintf("%s %p", op.Name, t.Recorded)
	} else if op != nil {
		return op.Name + t.Own().Key()
	}
	return t.Place.Name + t.Own().Key()
}

func (g *graph) groupOf(parent *jobs.Proc) (members []waitgraph.ID) {
	for _, h := range g.Handlers {
		if h.Proc.ActorsOnly {
			members = append(members, h.node)
		}
	}
	procs := g.job.Members
	if parent != nil {
		procs = jobs.Those(parent.Children, func(p *jobs.Proc) bool { return p.Live() && !g.isSpare(p) || p.Failed() })
	}
	for _, p := range slices.Concat(procs, g.Starting) {
		if !p.ActorsOnly {
			members = append(members, g.nodeOf(p))
		}
	}
	if g.job.Absent.Count() > len(g.Starting) {
		members = append(members, g.unseen())
	}
	return members
}

func (g *graph) isSpare(p *jobs.Proc) bool {
	return g.Leads.Of(p) != nil && g.Leads.Of(p).Doing == Spare
}

// linkConnection joins a thread to the one that would answer it. A server's handler that has gone back to
// reading from its client never will, and neither does a launcher that only stands by: the wait then ends here.
func (g *graph) linkConnection(t *Thread) {
	const why = "that proc holds the far end"
	for i := range t.Channels {
		for _, p := range g.holders(t, &t.Channels[i]) {
			handlers := jobs.Those(g.threads.Of(p), func(other *Thread) bool { return other.Role == framework.Request && other.Doing != Serving })
			reads := func(h *Thread) bool {
				return h.Doing == Connection && !h.On.Sending && h.On.Owed == evidence.NothingOwed
			}
			busy := slices.DeleteFunc(slices.Clone(handlers), reads)
			switch lead := g.Leads.Of(p); {
			case len(busy) > 0:
				g.link(t, true, why, busy...)
			case slices.ContainsFunc(handlers, func(h *Thread) bool { return slices.Contains(h.On.Holders, t.Proc.Reference) }):
			case lead == nil || !p.IsLauncher || !lead.Is(Child, Queue) || t.Channels[i].Kind != evidence.TCP:
				g.linkProcs(t, true, why, p)
				if lead != nil && lead.Call == "pause" && len(g.threads.Of(p)) == 1 { // it takes work from nobody
					g.Graph.Nodes[t.node].Patient = false
				}
			default:
				g.link(t, true, why, jobs.Those(g.threads.Of(p)[1:], func(other *Thread) bool { return !other.Library || other.Doing == Serving })...)
			}
		}
	}
}

// linkCoordinator is for a rank that serves others. It waits for somebody only while a client waits for
// it, and then for those that are in the client's part of the program and do not.
func (g *graph) linkCoordinator(server *Thread) {
	var clients, others []*Thread
	for i := range server.Channels {
		for _, p := range g.holders(server, &server.Channels[i]) {
			if lead := g.Leads.Of(p); lead != nil && p.Rank >= 0 && lead.Doing == Connection {
				clients = append(clients, lead)
			} else if lead != nil && p.Rank >= 0 && lead.Doing != Serving {
				others = append(others, lead)
			}
		}
	}
	late := jobs.Those(others, func(other *Thread) bool {
		return len(clients) > 0 && slices.ContainsFunc(other.Own(), func(frame introspect.SourceLine) bool {
			return clients[0].isIn(frame) && !server.isIn(frame)
		})
	})
	if len(late) > 0 {
		server.Doing, server.On, g.Graph.Nodes[server.node].Idle = Connection, &server.Channels[0], false
		g.link(server, false, "a client waits for it, and it has a connection to that proc", late...)
	}
}

func (t *Thread) isIn(frame introspect.SourceLine) bool {
	return slices.ContainsFunc(t.Stack, func(f introspect.SourceLine) bool { return f.File == frame.File && f.Function == frame.Function })
}

func (g *graph) linkChildren(t *Thread) {
	candidates := slices.Clone(g.programs[t.Proc])
	for _, p := range t.Proc.Children {
		if lead := g.Leads.Of(p); lead != nil && lead.Proc.Job == g.job {
			candidates = append(candidates, lead)
		} else if p.Live() && p.Job == g.job {
			g.linkProcs(t, false, "", p)
		}
	}
	best := firstOf(candidates,
		func(c *Thread) bool { return !c.Is(Serving, Spare, Queue) }, doing(Serving), doing(Queue),
		func(c *Thread) bool { return c.Role != framework.Housekeeping })
	g.link(t, false, "it is a child", best...)
}

// firstOf returns the threads that meet the first condition that any meets.
func firstOf(threads []*Thread, conditions ...func(*Thread) bool) []*Thread {
	for _, condition := range conditions {
		if met := jobs.Those(threads, condition); len(met) > 0 {
			return met
		}
	}
	return nil
}

func doing(things ...Doing) func(*Thread) bool {
	return func(t *Thread) bool { return t.Is(things...) }
}

func (g *graph) linkPool(t *Thread) {
	var workers []*Thread
	for _, p := range append(t.Proc.Descendants(), t.Proc) {
		for _, other := range g.threads.Of(p) {
			// The pool's own threads take each result, which shows progress where tasks only sleep.
			if t.Place.Awaits(other.Stack) || p != t.Proc && other.Stack == nil && other.IsMain() || other.Doing == Spare && other.Still < g.hangAfter && other.Work == evidence.Trickle {
				workers = append(workers, other)
			}
		}
	}
	busy := jobs.Those(workers, func(w *Thread) bool {
		return w != t && (w.Doing != Spare || w.Work == evidence.Trickle && w.Still < g.hangAfter)
	})
	g.link(t, false, "it is a worker with a task", busy...)
	if !g.linkDead(t, t.Proc.Descendants(), len(busy) == 0) && len(workers) == 0 {
		g.linkFeeders(t) // a future that no pool is behind
	}
}
