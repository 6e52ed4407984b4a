package waits

import (
	"slices"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waitgraph"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// root is a thread that is not idle, and so keeps its job from being healthy unless something advances.
type root struct {
	*Thread
	// from is the thread's node, or one in front of it that will not have it idle.
	from waitgraph.ID
	// always is set if it counts even while other parts of the job advance.
	always bool
	// demands is set if whatever it waits for owes it something, however harmless that looks by itself.
	demands bool
}

// findRoots applies the first rule for blame. Those of a rank's threads that it does not wait for, and its
// children, may stand still in any healthy job.
func (g *graph) findRoots() (roots []root) {
	procs := g.job.Procs
	if g.job.Ranked {
		procs = slices.Concat(g.job.Members, g.Starting, jobs.Those(procs, func(p *jobs.Proc) bool { return p.Rank < 0 && (p.IsDriver() || p.IsWorker() || g.isServer) }))
	}
	roots = make([]root, 0, len(procs))
	for _, lead := range g.leadsOf(procs) {
		first, counts := g.rootOf(lead)
		if counts {
			roots = append(roots, first)
		}
		for _, t := range g.threads.Of(lead.Proc) {
			if r, too := g.rootOf(t); too && t != lead && (!counts || lead.Is(Poll, MaybeReply, Unknown, Join, Queue, Event) || r.always && t.Role != "" || t.AtTask || t.Doing == Answer) {
				roots = append(roots, r)
			}
		}
	}
	for i, r := range roots {
		if roots[i].from = r.node; r.demands && !g.waitsForRanks(r.Thread) && (r.Role == framework.Callback || r.Role == framework.Request || g.job.Kind == evidence.Batch) {
			roots[i].from = g.add(Node{}, waitgraph.Node{Still: forever})
			g.Graph.Link(waitgraph.Edge{From: roots[i].from, To: r.node, Exact: true})
		}
	}
	return roots
}

func (g *graph) rootOf(t *Thread) (r root, counts bool) {
	p, isLead := t.Proc, g.Leads.Of(t.Proc) == t
	isTop := isLead && topOf(p) == p
	r = root{Thread: t, demands: t.Is(Pool, Exit, FileLock), always: isTop && g.closed(p) && !t.Is(Spare, Event)}
	switch {
	case p.End.Quit: // it may be waiting, as it shuts down, for ranks that have yet to finish
		return r, isTop && t.For >= g.hangAfter && !slices.ContainsFunc(g.job.Members, func(other *jobs.Proc) bool { return other.Live() && !other.End.Quit })
	case g.waitsForRanks(t) && isLead:
		return root{Thread: t, always: true, demands: true}, true
	case t.Doing == Device && t.Recorded != nil:
		return root{Thread: t, always: true, demands: true}, true
	case t.Doing == Answer:
		return root{Thread: t, always: true, demands: true}, true
	case t.Doing == Results && !t.Library:
		return root{Thread: t, always: t.Await != nil, demands: true}, true
	case t.AtTask && t.Coroutine == nil && !t.Is(Working, Serving, Spare, Collective):
		// An actor may be there to wait at a queue, or to sleep between rounds.
		mayRest := p.Tasks != nil && p.Tasks.Actor != "" && p.Rank < 0 && t.Is(Sleep, Poll, Queue, Event, MaybeReply, Connection)
		return root{Thread: t, always: t.isHeld()}, !mayRest && (g.job.Kind != evidence.Service || t.isHeld())
	case p.Framework.Serves() && (p.Rank < 0 || !isLead):
		return r, false
	case p.ActorsOnly, p.RecordsOnly, p.NotPython, p.Role == evidence.Launcher && !p.IsDriver() && !g.isServer, g.runsHandler(t), t.Role == framework.Housekeeping, t.Library && t.Role == "":
		return r, false
	case isTop && g.job.Kind == evidence.Batch:
		r.demands = true
		return r, true
	case t.Role == framework.Callback && !t.Is(Serving, Spare, Answer), t.Role == framework.Request && t.Is(Sleep, Lock, Queue, Event, Reply, Pool):
		r.demands, r.always = true, t.Role == framework.Callback
		return r, true
	}
	switch t.Doing {
	case Serving, Spare, Working, Collective:
	case Sleep:
		counts = isLead && g.deadThread(t) != nil && t.loops(evidence.Conditional)
	case Connection: // one that only listens to its parent or a sibling is a worker with nothing to do
		r.demands = t.On.Sending || t.On.Owed == evidence.Owed && t.Place.WaitsFor == framework.Reply
		counts = r.demands || t.On.Owed == evidence.Owed || slices.ContainsFunc(g.holders(t, t.On), func(far *jobs.Proc) bool { return far.IsBelow(p) })
	case Queue, Message:
		counts = isTop
	case Room:
		counts = isLead
	case Event:
		counts = isTop && (g.deadThread(t) != nil || !g.standsBeside(t, doing(Serving, Spare, Queue, Sleep)) || t.Place.WaitsFor == framework.Loop)
	case Poll, Retry:
		parked := isLead && t.loops(evidence.Bare, evidence.Endless) && t.Doing == Poll && g.deadThread(t) == nil
		counts = (!parked || !p.IsDriver()) && !g.standsBeside(t, func(other *Thread) bool {
			return other.Doing == Serving && (!isLead && other.Proc == p || parked) || parked && other.Is(Spare, Queue)
		})
	default:
		counts = true
	}
	if g.job.Kind == evidence.Service && !r.always {
		counts = counts && (t.Is(Child, Connection, FileLock) || t.Doing == Pool && len(p.Children) > 0)
	}
	return r, counts
}

// standsBeside reports whether another thread of the proc, or of one below it, meets a condition.
func (g *graph) standsBeside(t *Thread, condition func(*Thread) bool) bool {
	return slices.ContainsFunc(append(t.Proc.Descendants(), t.Proc), func(p *jobs.Proc) bool {
		return slices.ContainsFunc(slices.Concat(g.threads.Of(p), g.programs[p]), func(other *Thread) bool {
			return other != t && other.Role != framework.Housekeeping && (!other.Library || !other.Is(Sleep, Queue)) && condition(other)
		})
	})
}
