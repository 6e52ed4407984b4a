package waits

import (
	"cmp"
	"regexp"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waitgraph"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

func (g *graph) judge(roots []root) {
	atRest, lasting := g.Graph.At(0), g.Graph.At(g.hangAfter)
	g.Unsettled = make([]*Thread, 0, len(roots))
	for _, r := range roots {
		if atRest.Status[r.from] == waitgraph.Idle {
			continue
		}
		if g.Unsettled = append(g.Unsettled, r.Thread); g.waitsForRanks(r.Thread) && r.For >= g.recent {
			g.Waiting = append(g.Waiting, r.Thread)
		}
	}
	slices.SortStableFunc(g.Waiting, func(a, b *Thread) int { return cmp.Compare(b.For, a.For) })
	lately := g.recent
	if len(g.Waiting) == 0 {
		lately = threshold.Lately(g.hangAfter)
	}
	fresh := g.Graph.At(lately)
	g.Working = g.advancing(fresh, lately)
	if g.Advanced = g.advancing(lasting, g.hangAfter); len(g.Advanced) > 0 {
		roots = jobs.Those(roots, func(r root) bool { return r.always })
	}

	ids := make([]waitgraph.ID, 0, len(roots))
	from := func(condition func(root) bool) []waitgraph.ID {
		ids = ids[:0]
		for _, r := range roots {
			if !condition(r) {
				continue
			} else if ids = append(ids, r.from); lasting.Status[r.from] == waitgraph.Stalled && (g.Since.IsZero() || g.began(r.Thread).Before(g.Since)) {
				g.Since = g.began(r.Thread)
			}
		}
		return ids
	}
	g.judgeHandlers(lasting, &roots)
	// An end is judged for the weightiest wait that leads to it.
	var before waitgraph.Trace
	for i, counts := range []func(root) bool{
		func(r root) bool { return r.demands }, func(r root) bool { return r.demands || r.Thread == g.Leads.Of(r.Proc) }, func(root) bool { return true },
	} {
		followed := len(ids)
		if len(from(counts)) == followed {
			continue // each takes in the roots of the one before
		}
		trace := lasting.Follow(ids)
		for _, end := range trace.Culprits {
			if !before.Reached(end[0]) {
				g.judgeEnd(end, trace, i == 0)
			}
		}
		before = trace
	}
	g.settle()

	for _, id := range slices.Concat(fresh.Follow(from(func(root) bool { return true })).Culprits...) {
		if t := g.Nodes[id].Thread; t != nil && lasting.Status[id] == waitgraph.Advancing && t.For < g.hangAfter {
			g.Pausing = append(g.Pausing, t)
		}
	}
}

// advancing returns a thread of each proc that was seen to advance. Waking to idle is no step.
func (g *graph) advancing(view waitgraph.View, within time.Duration) (threads []*Thread) {
	for _, p := range jobs.Those(g.job.Procs, func(p *jobs.Proc) bool { return g.Leads.Of(p) != nil && !p.IsLauncher && !p.End.Quit }) {
		lead := g.Leads.Of(p)
		if p.Framework.Serves() && !lead.AtTask {
			if g.finishedLately(p, within) || g.starts(p) {
				threads = append(threads, lead)
			}
			continue
		}
		stepped := view.Status[lead.node] == waitgraph.Advancing && topOf(p) == p && (lead.Work != "" || lead.For < lead.Still) &&
			!lead.Is(Serving, Spare, Halted, Message, Answer) && (lead.Doing != Sleep || lead.For < lead.Still) && (lead.For < within || !g.waitsForRanks(lead)) &&
			(lead.Doing != Results || lead.For < within)
		workers := jobs.Those(g.threads.Of(p), func(t *Thread) bool { return t.worked(within) && !t.Is(Serving, Spare) || t == lead && stepped })
		// What a rank's children do is the rank's own step only if it waits for them.
		if len(workers) > 0 && (!g.job.Ranked || topOf(p) == p) && (stepped || !g.waitsForRanks(lead)) {
			threads = append(threads, firstOf(workers, func(t *Thread) bool { return t.worked(within) }, func(*Thread) bool { return true })[0])
		}
	}
	return threads
}

// judgeHandlers finds the actors whose waits end in their own procs. A wait that leaves the proc is a root like any other.
func (g *graph) judgeHandlers(view waitgraph.View, roots *[]root) {
	for _, h := range jobs.Those(g.Handlers, func(h *Handler) bool { return h.Thread != nil && view.Status[h.node] == waitgraph.Stalled }) {
		if h.Thread.Doing == Collective {
			*roots = append(*roots, root{Thread: h.Thread, from: h.node, always: true, demands: true})
			continue
		}
		for _, end := range view.Follow([]waitgraph.ID{h.node}).Culprits {
			switch t := g.Nodes[end[0]].Thread; {
			case t == nil || t.Proc != h.Proc || t != h.Thread && g.runsHandler(t):
				if !h.Proc.ActorsOnly {
					*roots = append(*roots, root{Thread: h.Thread, from: h.node, always: true, demands: true})
				}
			case g.unread(t) || t.Is(Child, Pool) && h.Proc.ActorsOnly:
				g.Unread = append(g.Unread, t)
			default:
				h.Stalled, h.Sink = true, t
			}
		}
	}
}

func (g *graph) unread(t *Thread) bool {
	unseen := t.Activity.Unread != nil && t.Stack == nil && t.Program == "" && t.Doing != Halted
	unseen = unseen || t.Doing == Join && len(t.Activity.Threads) == 1 // it joins a thread that we have missed
	return t.Doing == Hidden || t.Proc.Live() && (unseen || t.Doing == Spin && (!t.Sampled || t.Blind))
}

// judgeEnd says what a sink or a cycle means.
func (g *graph) judgeEnd(end []waitgraph.ID, trace waitgraph.Trace, demanded bool) {
	var threads []*Thread
	for _, id := range end {
		if t := g.Nodes[id].Thread; t != nil {
			threads = append(threads, t)
		}
	}
	switch node := g.Nodes[end[0]]; {
	case len(threads) == 1 && g.mismatched[threads[0].Proc]:
	case len(jobs.GroupBy(threads, func(t *Thread) *jobs.Proc { return t.Proc })) > 1 || slices.ContainsFunc(threads, doing(Collective)):
		g.judgeCircle(threads)
	case len(threads) > 0:
		// Of threads that block each other, the one that the others wait for; else the first, which is the main one.
		t := append(jobs.Those(threads, func(t *Thread) bool { return !t.Is(Join, Exit, Pool, Child) }), threads...)[0]
		g.judgeSink(t, trace.Path(t.node), demanded)
	case node.Unseen:
		g.NeverStarted = g.NeverStarted || len(g.job.Absent) > 0 && len(g.Starting)+len(g.job.Unseen()) == 0 && len(g.Waiting) == len(g.job.Members) &&
			!slices.ContainsFunc(g.Waiting, func(t *Thread) bool { return t.Place.WaitsFor != framework.Rendezvous || t.For < g.hangAfter })
	case node.Proc != nil && node.Proc.Failed() && !slices.Contains(g.job.Members, node.Proc):
		g.Culprits = append(g.Culprits, &Culprit{Proc: node.Proc, Fault: Died, Path: trace.Path(end[0]), Proven: true})
	case node.Proc != nil && node.Proc.End.Quit && node.Proc.Rank >= 0:
		g.Deserters = append(g.Deserters, node.Proc)
	}
}

func (g *graph) judgeSink(t *Thread, path []waitgraph.Edge, demanded bool) {
	first := t
	for _, e := range slices.Backward(path) {
		first = cmp.Or(g.Nodes[e.From].Thread, first)
	}
	if t.Proc.ActorsOnly || first.Proc == t.Proc && slices.ContainsFunc(g.Handlers, func(h *Handler) bool { return h.Sink == t }) ||
		slices.ContainsFunc(g.Culprits, func(c *Culprit) bool { return c.Proc == t.Proc }) {
		return
	}
	runsFunction := func(other *Thread) bool {
		return other.Proc.Tasks != nil && other.AtTask && other.Task == nil && !other.IsMain()
	}
	// Where ranks each run one long function, on a thread of its own, one that has no such thread has returned.
	if t.Doing == Spare && t.Proc.Rank >= 0 && t.Proc.IsWorker() && slices.ContainsFunc(g.Waiting, runsFunction) {
		g.Deserters = append(g.Deserters, t.Proc)
		return
	}
	if coroutine := g.coroutineOf(t); coroutine != nil {
		g.Culprits = append(g.Culprits, &Culprit{Proc: t.Proc, Thread: coroutine, Path: path, Others: []*Thread{t}})
		return
	}
	c := &Culprit{Proc: t.Proc, Thread: t, Dead: g.deadThread(t), Path: path, Closed: g.closed(t.Proc)}
	c.Others = jobs.Those(g.threads.Of(t.Proc), func(other *Thread) bool { return other != t && !other.Library })
	guessed := first.ByVote || t.Doing == Suspended || t.Doing == Spin || t.Doing == Device && !g.showsDevice(t) || t.Proc.RecordsOnly && t.Recorded == nil && g.Awaited[t.Proc.Rank] == nil
	c.Proven = !guessed && (g.waitsForRanks(first) || first.Proc != t.Proc && (first.Is(Pool, Connection, FileLock) || first.Doing == Results && path[0].Exact) || c.Closed || t.HoldsExit || t.Is(Halted, Prompt, FullPipe, Device))

	// A server on a thread that is no daemon may be the whole program, and a long call into a package may be work.
	mayServe := first.Doing == Exit && t.Is(Serving, Sleep) && !t.sleepsLong() && !g.job.Ranked && g.job.Kind != evidence.Batch
	mayCompute := t.Doing == Spin && !g.waitsForRanks(first) && g.job.Kind != evidence.Batch && g.inPackage(t)
	switch {
	case t.Proc.End.Quit:
		g.Unsure = append(g.Unsure, t)
	case g.unread(t):
		g.Unread = append(g.Unread, t)
	case t.Doing == Answer && !slices.ContainsFunc(g.All, func(other *Thread) bool { return g.isClient(other, t) }):
		if g.job.Kind != evidence.Service { // the client may be polling for news, or only have sent some
			g.Unsure = append(g.Unsure, t)
		}
	case t.Doing == Results && t.Unserved && !g.seesAllWorkers(t):
		g.Unsure = append(g.Unsure, t)
	case t.Doing == Spin && !t.Proc.Live() && (!t.Sampled || len(g.TimedOut) > 0 && !t.Unwound && t.Loop == nil && !t.Proc.Host.Outdated):
	case mayServe, mayCompute:
		g.Unsure = append(g.Unsure, t)
	case demanded, c.Dead != nil, t.sleepsLong():
		g.Culprits = append(g.Culprits, c)
	case t.Is(Poll, Sleep, MaybeReply, Connection, Message), t.Proc.Host.Outdated && t.Doing != Halted:
		g.Unsure = append(g.Unsure, t)
	case t.Is(Unknown, Device):
		g.Stuck = append(g.Stuck, t)
	default:
		g.Culprits = append(g.Culprits, c)
	}
}

// showsDevice reports whether more than its spinning says that a thread waits for its own GPU.
func (g *graph) showsDevice(t *Thread) bool {
	if t.Recorded != nil {
		return len(t.Recorded.Finished) > 0
	}
	r := g.job.RecordsOf(t.Proc)
	return t.Place.WaitsFor == framework.Device && r != nil && !r.Launches
}

var (
	extension = regexp.MustCompile(`\.(cpython-|abi3\.)`)
	// briefCalls matches the extensions of the standard library in which no call computes for long.
	briefCalls = regexp.MustCompile(`^(_socket|_ssl|select|_struct|_queue|_random|_asyncio|_multiprocessing|_datetime|fcntl|mmap)\.`)
)

// inPackage reports whether a thread is inside an installed package, or a compiled extension.
func (g *graph) inPackage(t *Thread) bool {
	return len(t.Stack) > 0 && evidence.Package(t.Stack[0]) != "" && t.Loop == nil ||
		slices.ContainsFunc(g.places.Compiled[t.Stack.Key()], func(frame evidence.Symbol) bool {
			return extension.MatchString(frame.Library) && !briefCalls.MatchString(frame.Library)
		})
}

// judgeCircle applies the second rule for blame to procs that wait for each other.
func (g *graph) judgeCircle(circle []*Thread) {
	// One thread speaks for each proc.
	var members []*Thread
	for _, threads := range jobs.GroupBy(circle, func(t *Thread) *jobs.Proc { return t.Proc }) {
		members = append(members, firstOf(threads, func(t *Thread) bool { return !t.Library && !t.Is(Join, Exit) }, func(*Thread) bool { return true })[0])
	}
	if !slices.ContainsFunc(members, func(t *Thread) bool { return t.Op == nil }) {
		g.judgeCalls(members, circle)
		return
	}
	voters := jobs.Those(members, func(t *Thread) bool { return t.Proc.Rank >= 0 || t.Doing == Collective })
	if len(voters) > 1 && len(g.Waiting) > len(voters) {
		voters = g.Waiting // those that wait behind the circle are in a call too
	}
	calls := jobs.LargestFirst(voters, (*Thread).Site)
	inCollectives := !slices.ContainsFunc(members, func(t *Thread) bool { return t.Doing != Collective || t.Place.WaitsFor == framework.Peer })
	async := slices.ContainsFunc(members, func(t *Thread) bool { return t.Place.Async && t.Op == nil || t.Proc.ActorsOnly })

	fault, proven := InCircle, !slices.ContainsFunc(members, func(t *Thread) bool {
		return !t.Is(Connection, FileLock, Child) && (t.Doing != Results || t.Await == nil)
	})
	switch {
	case async, inCollectives && len(calls[0]) == len(calls[len(calls)-1]):
		g.Stuck = append(g.Stuck, members...)
		return
	case len(calls) > 1 && 2*len(calls[0]) > max(len(voters), g.job.World):
		odd := jobs.Those(members, func(t *Thread) bool { return t.Site() != calls[0][0].Site() && slices.Contains(voters, t) })
		if len(odd) > 0 {
			fault, proven, members = Outvoted, false, odd
		}
	}
	for _, t := range members {
		g.Culprits = append(g.Culprits, &Culprit{Proc: t.Proc, Fault: fault, Thread: t, Others: circle, Proven: proven})
	}
}

// settle weighs the ends against each other, since a sure one explains more than a doubtful one.
func (g *graph) settle() {
	joining := slices.ContainsFunc(g.Waiting, func(t *Thread) bool { return t.Place.WaitsFor == framework.Rendezvous && t.For >= g.hangAfter })
	if joining || len(g.Culprits)+len(g.Stuck) > 0 || slices.ContainsFunc(g.job.Members, (*jobs.Proc).Failed) {
		var odd []*Culprit
		mismatches := g.job.Mismatches()
		for _, p := range g.job.Members {
			// Addresses may differ harmlessly, so they count only when all else is ruled out.
			if m, found := mismatches[p]; found && (m.Field != "address" || len(g.Stuck) > 0) {
				odd = append(odd, &Culprit{Proc: p, Fault: AtOdds, Thread: g.Leads.Of(p), Mismatch: m, Proven: m.Proven})
			}
		}
		if len(odd) > 0 {
			g.Culprits, g.NeverStarted = odd, false
		}
	}
	g.settleRecords()
	if len(g.Culprits)+len(g.Unread) == 0 && g.Split == nil && slices.ContainsFunc(g.TimedOut, g.waitsForRanks) {
		for _, t := range g.leadsOf(slices.Concat(g.job.Members, g.Starting)) {
			if !g.waitsForRanks(t) && !t.Proc.End.Quit && t.Work != "" {
				g.Culprits = append(g.Culprits, &Culprit{Proc: t.Proc, Fault: Late, Thread: t, Proven: t.For < g.hangAfter})
			}
		}
	}
	// Ranks have work to do, so their polling is never idleness. And a process that has finished should go.
	polling := jobs.Those(g.Unsure, func(t *Thread) bool {
		return t.Proc.Live() && !t.Proc.Host.Outdated && (t.Proc.End.Quit || t.Proc.Rank >= 0 && t == g.Leads.Of(t.Proc) && t.Doing == Poll && !g.standsBeside(t, doing(Serving)))
	})
	switch alike := len(jobs.GroupBy(polling, (*Thread).loop)) == 1; {
	case len(g.Culprits)+len(g.Unread) > 0 || !g.seesAll:
	case len(polling) > 0 && len(g.Waiting) > 0 && g.Waiting[0].For < g.hangAfter:
		g.Unsure = nil // in a moment that wait will say whose fault it is
	case alike && len(polling) == len(g.leadsOf(g.job.Members)):
		for _, t := range polling {
			g.Culprits = append(g.Culprits, &Culprit{Proc: t.Proc, Thread: t})
		}
	default:
		g.Stuck = append(g.Stuck, polling...)
	}
	if len(g.Culprits) > 0 {
		g.Stuck = nil
	}
	if len(g.Culprits)+len(g.Stuck) > 0 {
		g.Unsure = nil
	}
}

// Lasted reports whether a wait has been followed to an end that is no mere doubt.
func (r *Result) Lasted() bool {
	return len(r.Culprits)+len(r.Stuck)+len(r.Deserters) > 0 || r.NeverStarted || len(r.Unread) > 0 && len(r.Waiting) > 0
}
