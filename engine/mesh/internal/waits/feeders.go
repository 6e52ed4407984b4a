package waits

import (
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// linkDead joins a thread to the first of some procs to fail since shortly before its wait began or, as a
// last resort, to the last one ever.
func (g *graph) linkDead(t *Thread, procs []*jobs.Proc, lastResort bool) bool {
	failed := jobs.Those(procs, func(p *jobs.Proc) bool {
		return p.Failed() && p != t.Proc && g.Leads.Of(p) == nil && p.Error != framework.LostPeer && p.End.FailedAt.Before(g.lastSeen(t))
	})
	slices.SortFunc(failed, func(a, b *jobs.Proc) int { return a.End.FailedAt.Compare(b.End.FailedAt) })
	// SIGTERM is how the workers of an earlier pool were dismissed. If that was only just before, they went together.
	dismissed := func(p *jobs.Proc) bool {
		early := p.End.FailedAt.Sub(g.began(t))
		return p.End.Signal == "SIGTERM" && (early < -threshold.Together || early < threshold.Together && slices.ContainsFunc(procs, func(other *jobs.Proc) bool {
			return other != p && other.Above == p.Above && other.End.At.Sub(p.End.At).Abs() < threshold.HeadStart
		}))
	}
	failed = slices.DeleteFunc(failed, dismissed)
	i := slices.IndexFunc(failed, func(p *jobs.Proc) bool { return p.End.FailedAt.After(g.began(t).Add(-threshold.ChildPoll)) })
	if i < 0 && lastResort {
		i = len(failed) - 1
	}
	if i >= 0 {
		g.linkProcs(t, false, "it died, and its work was never done", failed[i])
	}
	return i >= 0
}

func (g *graph) lastSeen(t *Thread) time.Time { return t.Proc.Host.Ours(t.Activity.At) }

// began returns when a thread's wait began.
func (g *graph) began(t *Thread) time.Time { return g.lastSeen(t).Add(-t.For) }

// relatives returns the other threads that could end a wait: those of its proc and, if it waits on
// something that processes share, of their family. Library threads count only if they serve or send.
func (g *graph) relatives(t *Thread) (threads []*Thread, family []*jobs.Proc) {
	family = []*jobs.Proc{t.Proc}
	if t.Shared || t.On != nil || t.Doing == Message {
		top := topOf(t.Proc)
		if top.Above != nil && t.Doing != Lock { // ranks may share a queue with their launcher
			top = top.Above
		}
		family = jobs.Those(t.Proc.Host.Procs, func(p *jobs.Proc) bool { return p.IsBelow(top) && p.Job == g.job })
	}
	for _, p := range family {
		threads = append(threads, jobs.Those(g.threads.Of(p), func(other *Thread) bool {
			newborn := other.Work == "" && other.Still < g.hangAfter && other.Still < t.For/2 && !t.Is(Join, Exit)
			return other != t && !newborn && (!other.Library || t.Is(Join, Exit) || other.Is(Serving, FullPipe, Pool) || other.worked(g.hangAfter))
		})...)
	}
	return threads, family
}

// linkFeeders is for a wait that any of several threads could end. It goes to those that work, and
// to the likeliest of the rest.
func (g *graph) linkFeeders(t *Thread) {
	threads, family := g.relatives(t)
	if held := jobs.Those(threads, func(other *Thread) bool { return other.HoldsExit }); t.Doing == Exit && len(held) > 0 {
		g.link(t, true, "the interpreter waits for every thread that is no daemon", held...)
		return
	}
	g.link(t, false, "", jobs.Those(threads, func(other *Thread) bool { return other.worked(g.hangAfter) })...)
	// One that holds up the exit was never told to stop, whatever the daemons do.
	if !t.Is(Join, Exit) && (t.HoldsExit || g.deadThread(t) != nil || g.linkDead(t, family, false)) {
		return
	}
	if t.Is(Queue, Room, Event) && !t.Shared {
		threads = slices.DeleteFunc(threads, func(other *Thread) bool { return other.Loop != nil && other.Loop.Apart && other.Is(Poll, Sleep) })
	}
	mine := func(condition func(*Thread) bool) func(*Thread) bool {
		return func(other *Thread) bool { return !other.Library && condition(other) }
	}
	stuck := func(other *Thread) bool {
		return other.Is(Collective, Connection, Device, Lock, FileLock, FullPipe, Reply, Prompt, Halted, Spin, Retry, Unknown, Hidden) &&
			(!other.Library || other.Is(Connection, FullPipe)) || other.sleepsLong() && !other.loops(evidence.Bare)
	}
	serving := doing(Serving)
	if t.Doing == Exit { // a server's thread is mostly a daemon
		serving = doing()
	}
	best := firstOf(threads, stuck, serving,
		mine(func(other *Thread) bool { return other.Is(Poll, Sleep, MaybeReply) && !other.loops(evidence.Bare) }),
		mine(doing(Child, Pool, Queue, Room, Event, Message, Answer)), mine(doing(Join, Exit)), mine(doing(Poll, Sleep, Serving)),
		func(*Thread) bool { return t.Is(Join, Exit) })
	if len(best) == 0 && !t.Is(Join, Exit) {
		g.linkDead(t, family, true)
	}
	if t.Is(Queue, Event) && slices.ContainsFunc(best, func(other *Thread) bool { return other.Doing == Sleep && !other.sleepsLong() && other.For >= g.recent }) {
		g.Graph.Nodes[t.node].Idle = true // it is fed now and then
	}
	g.link(t, false, "it is the likeliest to end that wait", best...)
}

func (t *Thread) sleepsLong() bool { return t.Doing == Sleep && t.Timeout > threshold.LongSleep }

// deadThread returns the thread whose death may be why another of its proc waits, or nil.
func (g *graph) deadThread(t *Thread) *evidence.DeadThread {
	dead := t.Proc.DeadThreads
	if len(dead) == 0 || !t.Is(Queue, Room, Event, Lock, Poll, Pool, Sleep, Serving) || t.Program != "" {
		return nil
	}
	if last := &dead[len(dead)-1]; g.closed(t.Proc) && t.Doing != Lock || t.Proc.Host.Ours(last.At).After(g.began(t).Add(-threshold.Backlog)) {
		return last
	}
	return nil
}

// closed reports whether all threads of a proc wait, with no time limit, for what only they could do.
func (g *graph) closed(p *jobs.Proc) bool {
	return !p.Host.Outdated && p.Framework.Name == "" && !slices.ContainsFunc(g.threads.Of(p), func(t *Thread) bool {
		inside := t.Is(Lock, Queue, Room, Event, Join, Exit, Pool, Spare) && t.Endless && !t.Shared && t.On == nil
		return !inside && (!t.Library || !t.Is(Sleep, Poll)) || t.Doing == Pool && len(p.Children) > 0
	})
}

// linkHelpers is for a thread that shows nothing of whom it waits for. A lock has no known owner, and a
// poller may be polling for another thread, or for a child that it has just started.
func (g *graph) linkHelpers(t *Thread) {
	threads, family := g.relatives(t)
	children := jobs.Those(t.Proc.Descendants(), func(p *jobs.Proc) bool { return p.StartedAt.After(g.began(t).Add(-threshold.Errand)) })
	for _, p := range children {
		threads = append(threads, g.threads.Of(p)...)
	}
	g.link(t, false, "", jobs.Those(threads, func(other *Thread) bool { return other.worked(g.hangAfter) && other.Work != evidence.Started })...)
	replaced := slices.ContainsFunc(t.Proc.Children, func(p *jobs.Proc) bool { return p.Live() && p.StartedAt.After(g.began(t).Add(threshold.Errand)) })
	switch {
	case t.Shared && !g.linkDead(t, family, false):
		g.link(t, false, "it may hold the lock", jobs.Those(threads, func(other *Thread) bool {
			return other.Proc != t.Proc && other.IsMain() && !other.Is(Lock, Child, Pool, Spare, Serving, Queue)
		})...)
	case t.Doing == Poll && t.loops(evidence.Conditional) && !replaced:
		g.linkDead(t, t.Proc.Children, false)
	}
}
