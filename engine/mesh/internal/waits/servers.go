package waits

import (
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// A server is a front end that takes requests, and the procs around it to which it passes them on. All of those wait
// for messages both while they are idle and while one of them hangs. Only a request that is owed tells the two apart.

// findServer says what the threads of a server do, if the job is one.
func (g *graph) findServer() {
	if g.job.Kind == evidence.Batch {
		return
	}
	for _, p := range jobs.Those(g.job.Procs, func(p *jobs.Proc) bool { return p.Live() && len(g.threads.Of(p)) > 0 && p.Framework.Name == "" }) {
		loops := jobs.Those(g.threads.Of(p), func(t *Thread) bool {
			return t.Serving && t.Doing == Serving && (t.Call == "epoll" || t.Place.WaitsFor == framework.Loop)
		})
		g.isServer = g.isServer || p.IsFront() || len(loops) > 0 && !g.job.Ranked
		if len(loops) > 0 && p.Activity.Owes >= g.recent && p.Rank < 0 {
			loops[0].Doing, loops[0].For, loops[0].Library = Answer, p.Activity.Owes, false
		}
	}
	if g.isServer = g.isServer || g.job.Kind == evidence.Service; !g.isServer {
		return
	}
	for _, t := range g.All {
		watches := t.Is(Spin, Poll) && t.Loop != nil && t.Loop.Watches && t.Loop.Kind != evidence.Counted
		if watches || t.Doing == Queue && (t.Shared || t.On != nil) && !t.Proc.IsFront() {
			t.Doing = Message
		}
	}
	g.restRanks()
}

// restRanks is for ranks that wait for the first of them to pass on a request.
func (g *graph) restRanks() {
	leads := g.leadsOf(g.job.Members)
	hears := func(t *Thread) bool {
		return t.Is(Message, Spare, Serving) || t.Doing == Queue && g.job.Kind == evidence.Service ||
			t.Doing == Connection && !t.On.Sending && t.On.Owed != evidence.Owed && !slices.ContainsFunc(g.holders(t, t.On), func(p *jobs.Proc) bool { return p.Rank >= 0 })
	}
	follows := func(t *Thread) bool {
		return t.Doing == Collective && (strings.Contains(t.Place.Name, "broadcast") || strings.Contains(t.Place.Name, "recv"))
	}
	if g.job.Ranked && slices.ContainsFunc(leads, hears) && !slices.ContainsFunc(leads, func(t *Thread) bool { return !hears(t) && !follows(t) }) {
		for _, t := range leads {
			t.Doing, t.Op, t.Recorded = Spare, nil, nil
		}
		g.InCollectives = false
	}
}

// linkServer joins a front end that owes an answer to the likeliest reason. Those that wait for a message are none.
func (g *graph) linkServer(t *Thread) {
	top := t.Proc
	for top.Above != nil && top.Above.Job == g.job {
		top = top.Above
	}
	family := jobs.Those(g.job.Procs, func(p *jobs.Proc) bool { return p.IsBelow(top) })
	var threads []*Thread
	for _, p := range family {
		threads = append(threads, jobs.Those(g.threads.Of(p), func(other *Thread) bool {
			return other != t && !g.isClient(other, t) && (!other.Library || other.worked(g.hangAfter)) && other.Role != framework.Housekeeping
		})...)
	}
	lasted := func(things ...Doing) func(*Thread) bool {
		return func(other *Thread) bool {
			return other.For >= g.recent && other.Is(things...) && !other.Shared && !other.loops(evidence.Bare) && (other.Loop == nil || !other.Loop.Apart)
		}
	}
	held := firstOf(threads, func(other *Thread) bool {
		return lasted(Lock, FileLock, FullPipe, Reply, Prompt, Halted, Retry, Device)(other) || other.sleepsLong() && other.Loop == nil
	}, func(other *Thread) bool { return other.worked(g.hangAfter) && !other.Is(Serving, Spare) })
	if len(held) == 0 && g.linkDead(t, family, true) {
		return
	} else if len(held) == 0 {
		held = firstOf(threads, lasted(Spin, Unknown, Hidden), doing(Collective), lasted(Poll, MaybeReply),
			func(other *Thread) bool {
				return other.Doing == Sleep && other.Loop == nil && (other.Proc != top || !other.IsMain())
			},
			func(other *Thread) bool {
				return other.Proc != t.Proc && other.Proc != top && other.IsMain() && lasted(Event, Queue, Join, Room)(other)
			})
	}
	g.link(t, false, "no other thread of the server can be why", held...)
}

// isClient reports whether a thread waits for an answer from a server's loop.
func (g *graph) isClient(t, server *Thread) bool {
	return t.On != nil && t.On.Kind == evidence.TCP && t.On.Owed == evidence.Owed && slices.Contains(t.On.Holders, server.Proc.Reference)
}

// linkOwnServer is for a thread that waits for an answer, which another of its own proc may owe.
func (g *graph) linkOwnServer(t *Thread) {
	g.link(t, true, "that thread holds the far end", jobs.Those(g.threads.Of(t.Proc), func(other *Thread) bool { return other.Doing == Answer && g.isClient(t, other) })...)
}

// coroutineOf returns what is stuck in an event loop at which a wait ends, or nil.
func (g *graph) coroutineOf(loop *Thread) *Thread {
	if loop.Doing != Answer && (loop.Doing != Event || loop.Place.WaitsFor != framework.Loop) {
		return nil
	}
	c := g.stuckAmong(loop.Activity, func(c *evidence.Coroutine) bool {
		switch place := g.places.Table.FindAwait(c.Stack); {
		case place.WaitsFor == framework.Work, loop.Doing == Answer && isWholeProgram(c):
			return false
		case c.Loop != nil && c.Loop.Kind != evidence.Counted: // a loop that waits for its next piece of work
			return place.WaitsFor == framework.Lock || place.WaitsFor == framework.Room || c.HoldsLock && place.WaitsFor == framework.Event
		default:
			return place.WaitsFor != framework.Timer
		}
	})
	if c == nil {
		return nil
	}
	return g.coroutineThread(loop, c)
}

// isWholeProgram reports whether a coroutine is the one that asyncio.run was given, which parks a server.
func isWholeProgram(c *evidence.Coroutine) bool { return c.Name == "Task-1" }
