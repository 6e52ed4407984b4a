package waits

import (
	"cmp"
	"slices"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// findCoroutineTasks finds what stands for each of a worker's async tasks: the thread that holds up their event
// loop, or else a coroutine of the user's. One that runs none of the user's code has nothing to stand for it.
func (g *graph) findCoroutineTasks(p *jobs.Proc) {
	holders := jobs.Those(g.threads.Of(p), func(t *Thread) bool { return t.AtTask && t.Task == nil && t.hasOwnCode() })
	made := map[*evidence.Coroutine]*Thread{}
	for i := range p.Tasks.Running {
		task := &p.Tasks.Running[i]
		if !task.Async {
			continue
		}
		if len(holders) > 0 {
			g.byID[task.ID] = holders[0]
			continue
		}
		c := g.stuckAmong(g.threads.Of(p)[0].Activity, func(c *evidence.Coroutine) bool { return isIn(c.Stack, task) })
		if c == nil {
			continue
		}
		if made[c] == nil {
			t := g.coroutineThread(g.threads.Of(p)[0], c)
			t.AtTask, t.Task, t.For = true, task, min(t.For, t.ago(task.Since))
			made[c], g.busy = t, append(g.busy, t)
			g.addThread(t)
		}
		g.byID[task.ID] = made[c]
	}
}

// coroutineThread makes a coroutine into a thread of the graph, beside that of its loop.
func (g *graph) coroutineThread(loop *Thread, c *evidence.Coroutine) *Thread {
	t := &Thread{
		Thread: &evidence.Thread{ID: loop.ID, Name: loop.Name, State: loop.State, Stack: c.Stack, Loop: c.Loop}, Proc: loop.Proc, Activity: loop.Activity,
		Coroutine: c, Place: g.places.Table.FindAwait(c.Stack), Doing: Suspended, For: loop.For,
	}
	if !c.Since.IsZero() {
		// Between two sleeps of a loop that does not count, nothing has happened.
		if t.For = t.ago(c.WokeAt); t.Place.WaitsFor == framework.Timer && c.Loop != nil && !c.Loop.Steps {
			t.For = t.ago(c.Since)
		}
		t.began = new(t.For)
	}
	t.Still = t.For
	return t
}

// stuckAmong returns the likeliest culprit of the coroutines that run the user's code and meet a condition, or nil.
// Victims pile up at one place, so it is one of the rarest.
func (g *graph) stuckAmong(activity *evidence.Activity, condition func(*evidence.Coroutine) bool) *evidence.Coroutine {
	var candidates []*evidence.Coroutine
	atLock := false
	for i := range activity.Coroutines {
		if c := &activity.Coroutines[i]; c.Stack.HasOwn() && condition(c) {
			candidates, atLock = append(candidates, c), atLock || g.places.Table.FindAwait(c.Stack).WaitsFor == framework.Lock
		}
	}
	if len(candidates) == 0 {
		return nil
	}
	weight := func(c *evidence.Coroutine) int {
		isLock := g.places.Table.FindAwait(c.Stack).WaitsFor == framework.Lock
		// A task that loops for ever serves the others, so they wait for it and not it for them.
		serves := c.Loop != nil && c.Loop.Kind == evidence.Endless
		return slices.Index([]bool{atLock && c.HoldsLock && !isLock, serves, isLock, true}, true)
	}
	return slices.MinFunc(jobs.GroupBy(candidates, func(c *evidence.Coroutine) string { return c.Stack.Key() }), func(a, b []*evidence.Coroutine) int {
		return cmp.Or(weight(a[0])-weight(b[0]), len(a)-len(b), a[0].Since.Compare(b[0].Since))
	})[0]
}

// linkSuspended is for a task's coroutine. A plain future may be the result of any other task.
func (g *graph) linkSuspended(t *Thread) {
	if !t.AtTask {
		return
	}
	for _, other := range g.busy {
		later := other.Coroutine == nil || t.Proc.Host.Ours(t.Task.Since).Before(other.Proc.Host.Ours(other.Task.Since))
		if other != t && other.hasOwnCode() && (other.For < g.hangAfter && t.Place.WaitsFor != framework.Lock || !t.Place.Listed && later && other.Doing != Results) {
			g.link(t, false, "it may be awaiting that task", other)
		}
	}
}
