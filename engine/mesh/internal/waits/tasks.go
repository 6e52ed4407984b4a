package waits

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waitgraph"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/introspect"
)

// cluster is what the graph knows of a framework's tasks.
type cluster struct {
	// busy are the threads that are at a task, and byID those whose task the hook has named.
	busy []*Thread
	byID map[string]*Thread
	// actors has the worker of each.
	actors map[string]*jobs.Proc
}

func (t *Thread) hasOwnCode() bool { return t.Stack.HasOwn() }

// ago returns how long before a thread was read something happened on its host.
func (t *Thread) ago(at time.Time) time.Duration { return max(t.Activity.At.Sub(at), 0) }

// heedTasks says what a thread of a driver, worker or daemon is to its framework. It reports false for one that is
// only the framework's own, which is never a suspect.
func (g *graph) heedTasks(t *Thread, isMain bool) (matters bool) {
	p := t.Proc
	if p.Framework.Name == "" && t.Role != framework.AtTask {
		return true
	}
	if p.Tasks != nil && (!t.Is(Spare, Serving) || t.hasOwnCode()) {
		if i := slices.IndexFunc(p.Tasks.Running, func(task evidence.Task) bool { return !task.Async && task.Thread == t.Handle }); i >= 0 {
			t.Task = &p.Tasks.Running[i]
		}
	}
	t.AtTask = t.Task != nil || t.Role == framework.AtTask && t.Doing != Spare && p.Framework.Part != evidence.Daemon ||
		p.IsWorker() && t.hasOwnCode() && (isMain || t.Role == framework.Callback || t.holdsLoop())
	switch {
	case t.AtTask:
		t.Library = false
		g.clockTask(t)
		g.busy = append(g.busy, t)
		if t.Task != nil {
			g.byID[t.Task.ID] = t
		}
	case !p.Framework.Serves():
	case isMain && t.Doing == Halted && p.IsWorker():
	case isMain:
		// That it answers its framework's polls is no step.
		t.Doing, t.Role, t.Library, t.For = Spare, framework.Housekeeping, true, max(t.For, g.hangAfter)
	default:
		return t.hasOwnCode() || t.Place.WaitsFor == framework.Work && p.Tasks == nil
	}
	return true
}

// holdsLoop reports whether a thread is in the function of an async task. A compiled event loop shows no frames of its own.
func (t *Thread) holdsLoop() bool {
	return t.Proc.Tasks != nil && slices.ContainsFunc(t.Proc.Tasks.Running, func(task evidence.Task) bool { return task.Async && isIn(t.Stack, &task) })
}

// isIn reports whether the user's function of a task is on a stack.
func isIn(stack evidence.Stack, task *evidence.Task) bool {
	function := task.Name[strings.LastIndexAny(task.Name, ".:")+1:]
	return slices.ContainsFunc(stack, func(frame introspect.SourceLine) bool {
		return frame.Function == function && !evidence.IsLibrary(frame)
	})
}

// clockTask sets a thread's clock back to the start of its task, since one task looks just like the last.
func (g *graph) clockTask(t *Thread) {
	switch {
	case t.Task != nil:
		if t.For = min(t.For, t.ago(t.Task.Since)); t.hasOwnCode() || t.Proc.Tasks.Actor == "" {
			t.began = new(t.ago(t.Task.Since))
		}
	case t.Proc.Tasks != nil || t.Proc.Rank >= 0:
	case t.Is(Poll, Sleep) && (t.Loop == nil || evidence.IsLibrary(t.Loop.At)):
		t.For, t.began = min(t.For, t.Asleep), new(t.Asleep)
	case t.Doing == Spin && t.Asleep < g.hangAfter:
		t.Blind = true // each time that it slept, it may have taken another
	}
}

// findWaits gives each thread that waits for results what the hook knows of that wait.
func (g *graph) findWaits() {
	g.Strangers = g.strangers()
	for _, p := range jobs.Those(g.job.Procs, func(p *jobs.Proc) bool { return p.Tasks != nil && len(g.threads.Of(p)) > 0 }) {
		if p.Tasks.Actor != "" {
			g.actors[p.Tasks.Actor] = p
		}
		g.findCoroutineTasks(p)
		for _, t := range g.threads.Of(p) {
			i := slices.IndexFunc(p.Tasks.Waits, func(w evidence.Await) bool { return w.AnyThread || w.Thread == t.Handle })
			if i < 0 {
				continue
			}
			wait := &p.Tasks.Waits[i]
			if t.Is(Poll, Sleep) && !wait.AnyThread && wait.At.After(wait.Since) && t.ago(wait.At) < g.hangAfter && t.Loop != nil {
				t.Doing, t.Place = Results, framework.Place{WaitsFor: framework.Workers, Name: "a loop that polls for results", Any: true}
			}
			if t.Doing == Results {
				t.Await, t.For = wait, t.ago(wait.Since)
			}
		}
	}
}

// linkResults joins a thread to those that run the tasks which it waits for or, where none does, to whatever
// may have to finish first.
func (g *graph) linkResults(t *Thread) {
	var running, ahead []*Thread
	asked := map[*jobs.Proc]bool{}
	for _, task := range cmp.Or(t.Await, new(evidence.Await)).Tasks {
		if runner := g.byID[task.ID]; runner != nil && runner != t {
			running = append(running, runner)
		} else if p := g.actors[task.Actor]; p != nil && !asked[p] {
			asked[p] = true
			ahead = append(ahead, jobs.Those(g.threads.Of(p), func(other *Thread) bool {
				return other.AtTask && (other.hasOwnCode() || other.Task != nil && other.For >= g.recent) || other.Doing == Halted && other.IsMain()
			})...)
		}
	}
	switch {
	case len(running) > 0:
		// One that waits in a way that another task could end is given the benefit of the doubt while that works.
		if slices.ContainsFunc(running, func(other *Thread) bool { return other.For < g.hangAfter }) {
			running = slices.DeleteFunc(running, func(other *Thread) bool { return other.For >= g.hangAfter && !other.isHeld() })
		}
		g.Graph.Nodes[t.node].Any = t.Place.Any
		g.link(t, true, "that runs a task which it waits for", running...)
	case len(ahead) > 0:
		g.link(t, true, "its task is queued on that actor", ahead...)
	default:
		g.linkWorkers(t)
	}
}

// isHeld reports whether a thread stands where no other task can be what it is waiting for.
func (t *Thread) isHeld() bool {
	return t.Is(Lock, FileLock, FullPipe, Reply, Prompt, Halted, Spin, Retry) && !t.Shared
}

// linkWorkers is for a wait that may be for any task. Tasks that wait likewise cannot end one another's.
func (g *graph) linkWorkers(t *Thread) {
	hub, isNew := g.once([2]any{"workers", t.AtTask}, Node{}, waitgraph.Node{Still: forever, Any: true})
	if isNew {
		for _, other := range g.awaitable(t.AtTask) {
			g.Graph.Link(waitgraph.Edge{From: hub, To: other.node, Why: "it is at a task, and none is known to be at the awaited one"})
		}
		if g.clusterStirs() {
			g.Graph.Nodes[hub].Still = 0
		}
	}
	if len(g.Graph.Edges(hub)) > 0 || g.Graph.Nodes[hub].Still == 0 {
		g.Graph.Link(waitgraph.Edge{From: t.node, To: hub})
	} else if t.Doing == Results {
		t.Unserved = true
	}
}

func (g *graph) awaitable(byTask bool) []*Thread {
	threads := jobs.Those(g.busy, func(t *Thread) bool {
		// A framework's own calls to an actor, such as a poll of its health, are nobody's work.
		internal := !t.hasOwnCode() && t.Proc.Tasks != nil && t.Proc.Tasks.Actor != "" && t.Task != nil && t.ago(t.Task.Since) < g.recent
		return !internal && (!byTask || !t.Is(Results, Collective) && t.Coroutine == nil)
	})
	for _, p := range jobs.Those(g.job.Procs, (*jobs.Proc).IsWorker) {
		if lead := g.Leads.Of(p); lead != nil && lead.Doing == Halted && !lead.AtTask {
			threads = append(threads, lead)
		}
	}
	return threads
}

// clusterStirs reports whether a worker starts or has just finished a task, or the framework itself computes.
func (g *graph) clusterStirs() bool {
	return slices.ContainsFunc(g.job.Procs, func(p *jobs.Proc) bool {
		switch {
		case !p.Live() || p.IsDriver() || !p.Framework.Serves() && (p.Above == nil || p.Above.Framework.Part != evidence.Daemon):
			return false
		case p.Activity == nil, g.starts(p), g.finishedLately(p, g.hangAfter):
			return true
		}
		main := &p.Activity.Threads[0]
		if slices.ContainsFunc(g.threads.Of(p), func(t *Thread) bool { return t.AtTask }) {
			return false
		}
		return main.Spinning || !p.Framework.Serves() && main.Still < g.hangAfter ||
			p.Tasks == nil && slices.ContainsFunc(g.threads.Of(p), func(t *Thread) bool {
				return t.Place.WaitsFor == framework.Work && t.Work == evidence.Code && t.Still < g.hangAfter
			})
	})
}

// starts reports whether a worker is still loading its framework.
func (g *graph) starts(p *jobs.Proc) bool {
	return p.Live() && p.IsWorker() && g.mesh.Now.Sub(p.StartedAt) < g.hangAfter
}

// finishedLately passes over actors, which their framework keeps calling.
func (g *graph) finishedLately(p *jobs.Proc, within time.Duration) bool {
	return p.Live() && p.Tasks != nil && p.Tasks.Actor == "" && g.mesh.Now.Sub(p.Host.Ours(p.Tasks.EndedAt)) < within
}

// strangers returns the addresses to which the job's cluster is connected, and at which no agent is.
func (g *graph) strangers() []string {
	peers := map[string]bool{}
	for _, p := range jobs.Those(g.job.Procs, func(p *jobs.Proc) bool { return p.Tasks != nil }) {
		for _, address := range p.Tasks.Peers {
			peers[address] = true
		}
	}
	for _, host := range g.mesh.Hosts {
		for _, address := range host.Addresses {
			delete(peers, address)
		}
	}
	return slices.Sorted(maps.Keys(peers))
}

// seesAllWorkers reports whether a task that no watched worker runs is known to run nowhere.
func (g *graph) seesAllWorkers(t *Thread) bool {
	served := jobs.Those(g.job.Procs, func(p *jobs.Proc) bool { return p.Framework.Serves() && p.Framework.Name != "" && p.Seen() })
	// A framework that has had ranks may be ending or replacing them, which takes no task of the user's.
	hadRanks := t.Await != nil && slices.ContainsFunc(served, func(p *jobs.Proc) bool { return p.Role == evidence.Rank }) &&
		slices.ContainsFunc(t.Await.Tasks, func(task evidence.Awaited) bool { return g.actors[task.Actor] != nil })
	return t.Proc.Tasks != nil && !hadRanks && len(g.Strangers) == 0 && (len(served) > 0 || !t.Proc.Tasks.EndedAt.IsZero()) &&
		!slices.ContainsFunc(served, func(p *jobs.Proc) bool {
			return p.Live() && p.IsWorker() && p.Activity != nil && p.Activity.Unread != nil
		})
}

// leadOfTasks returns the thread that speaks for a worker: of those at the user's code, the one that has stood longest.
func (g *graph) leadOfTasks(p *jobs.Proc) *Thread {
	best := firstOf(jobs.Those(g.threads.Of(p), func(t *Thread) bool { return t.AtTask }), doing(Collective), (*Thread).hasOwnCode, func(*Thread) bool { return true })
	if len(best) == 0 || !p.IsWorker() {
		return nil
	}
	return slices.MaxFunc(best, func(a, b *Thread) int { return cmp.Compare(a.For, b.For) })
}
