package waits

import (
	"cmp"
	"slices"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/collectives"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waitgraph"
)

// opsOf returns the pending operations that a thread entered, if the records are current.
func (g *graph) opsOf(t *Thread) []*collectives.Op {
	r := g.job.RecordsOf(t.Proc)
	if r == nil || r.Stale || t.Program != "" {
		return nil
	}
	forMain := t.IsMain() || g.threads.Of(t.Proc)[0].Delegate == t
	isIts := func(op *collectives.Op) bool {
		return op.Thread == 0 && forMain || op.Thread != 0 && op.Thread == t.Handle
	}
	if !slices.ContainsFunc(r.Ops, func(op *collectives.Op) bool { return !isIts(op) }) {
		return r.Ops
	}
	return jobs.Those(r.Ops, isIts)
}

// heedRecords finds the waits that no frame shows. A thread that stands in a call which tells nothing waits for what
// it has pending, unless others wait for it.
func (g *graph) heedRecords() {
	if g.job.Records != nil {
		g.Awaited = g.job.Records.Awaited()
	}
	for _, t := range g.All {
		vague := t.Is(Spin, Unknown, Poll, Hidden) && !t.Place.Listed
		holdsUp := g.job.RecordsOf(t.Proc) != nil && g.Awaited[g.job.Number(t.Proc)] != nil && !t.Proc.RecordsOnly
		// Under gloo a send stays pending until somebody waits for it, however long ago it arrived.
		waits := slices.ContainsFunc(g.opsOf(t), func(op *collectives.Op) bool {
			return op.Group.OnDevice() || !op.HasPeer() || len(g.job.Records.CallOf(op).Missing) > 0 || t.Proc.RecordsOnly
		})
		if vague && (waits && !holdsUp || t.IsMain() && t.Proc.Watchdogged() && g.gaveUp[t.Proc] != nil) {
			t.Doing, t.Place = Collective, framework.Place{WaitsFor: framework.Peers, Name: "a collective", Async: true}
			t.For = g.clock(t)
		}
		if within := g.job.Launched[t.Proc]; within > 0 && !t.Library && (vague || t.Is(Collective, Device)) {
			if t.For = min(t.For, within); within < min(threshold.Lately(g.hangAfter)+threshold.CountsStill, g.hangAfter) {
				t.For, t.launches = 0, true
			}
		}
	}
}

// findCalls says in which recorded call each thread waits, or that it waits for its own GPU.
func (g *graph) findCalls() {
	for _, t := range jobs.Those(g.All, doing(Collective)) {
		r, isLead := g.job.RecordsOf(t.Proc), g.Leads.Of(t.Proc) == t
		if r == nil || r.Stale || t.Place.WaitsFor == framework.Rendezvous {
			continue
		}
		if stopped := g.job.Records.Stopped(r); stopped != nil && isLead {
			t.Doing, t.Recorded = Device, stopped
			g.heedFinished(t, r)
			continue
		}
		if r.Idle() && isLead && g.Awaited[r.Number] != nil && t.onDevice(r) {
			t.Doing = Device
			continue
		}
		ops := g.opsOf(t)
		if len(ops) == 0 && isLead && t.Place.Async {
			ops = r.Ops
		}
		if len(ops) > 0 {
			t.Op = t.choose(ops)
			t.Recorded = g.job.Records.CallOf(t.Op)
			g.heedFinished(t, r)
		}
	}
}

// heedFinished starts the clock of a wait at its end on another member. No two ranks are read at one instant, so
// after a long and healthy wait some are seen to have finished and some not.
func (g *graph) heedFinished(t *Thread, r *collectives.Rank) {
	if len(t.Recorded.Finished) > 0 && !r.Final {
		t.For = min(t.For, g.job.Records.FinishedFor(t.Recorded))
	}
}

// onDevice reports whether a wait is one for the GPU's queue. Under NCCL, PyTorch's own calls wait so too, and then spin.
func (t *Thread) onDevice(r *collectives.Rank) bool {
	return t.Place.WaitsFor == framework.Device || t.viaDevice || t.Spinning && r.OnDevice() && !r.Launches && !t.Unwound
}

// choose picks the operation that holds a thread up. A device works its queue from the front. Elsewhere the
// thread is in its latest call, and may have left a receive open long ago.
func (t *Thread) choose(ops []*collectives.Op) *collectives.Op {
	withPeer := jobs.Those(ops, func(op *collectives.Op) bool { return op.HasPeer() })
	first := slices.IndexFunc(ops, func(op *collectives.Op) bool { return !op.HasPeer() })
	switch {
	case ops[0].Group.OnDevice():
	case t.Place.WaitsFor == framework.Peer && len(withPeer) > 0:
		return withPeer[len(withPeer)-1]
	case first >= 0:
		return ops[first]
	}
	return ops[0]
}

// linkCall joins a thread to the call that holds it up. What else it has pending counts where that lacks a
// rank which waits for nobody: that one is a second culprit, or the way out of what looks like a circle.
func (g *graph) linkCall(t *Thread) {
	g.Graph.Nodes[t.node].Any = false
	g.Graph.Link(waitgraph.Edge{From: t.node, To: g.callNode(t.Recorded, false), Exact: true})
	for _, op := range t.Op.Rank.Ends() {
		if c := g.job.Records.CallOf(op); c != t.Recorded && (!op.HasPeer() || op.Group.OnDevice()) {
			if id := g.callNode(c, true); len(g.Graph.Edges(id)) > 0 {
				g.Graph.Link(waitgraph.Edge{From: t.node, To: id, Exact: true})
			}
		}
	}
}

func (g *graph) callNode(c *collectives.Call, outsidersOnly bool) waitgraph.ID {
	anyPeer := c.HasPeer() && len(c.Unknown) > 1
	id, isNew := g.once([2]any{c, outsidersOnly}, Node{Call: c.Name, Recorded: c}, waitgraph.Node{Still: forever, Any: anyPeer})
	if !isNew {
		return id
	}
	outside := func(number int) bool {
		lead := g.Leads.Of(g.job.Member(number))
		return lead == nil || lead.Doing != Collective
	}
	targets := slices.Concat(c.Missing, jobs.Those(c.Unknown, outside))
	switch {
	case outsidersOnly:
		targets = jobs.Those(targets, func(number int) bool { return outside(number) && !anyPeer })
	case len(c.Missing) == 0 || anyPeer:
		// It should have finished. So one of them is held up by something earlier, or else they all wait for each other.
		targets = slices.Concat(c.Unknown, c.Entered)
		if c.HasPeer() {
			targets = jobs.Those(targets, func(number int) bool { return number != c.Rank.Number })
		}
	}
	for _, number := range targets {
		if p := g.job.Member(number); p != nil {
			g.Graph.Link(waitgraph.Edge{From: id, To: g.nodeOf(p), Exact: true})
		} else {
			g.Graph.Link(waitgraph.Edge{From: id, To: g.unseen(), Exact: true})
		}
	}
	return id
}

// findMismatches blames those that entered something else than a true majority did, once that has stalled or ended the job.
func (g *graph) findMismatches() {
	aborted, ended := map[int]bool{}, false
	for _, p := range g.job.Members {
		if p.End.Exception != nil && !p.Signalled() && p.Error != framework.LostPeer && p.Error != framework.Timeout {
			return // it may have entered anything on its way out
		}
		if p.End.Signal == "SIGABRT" && (p.Error == framework.BadMessage || p.End.LastWords == "") {
			aborted[g.job.Number(p)] = p.Error == framework.BadMessage
		}
		ended = ended || p.Error == framework.Timeout
	}
	if g.job.Records == nil {
		return
	}
	for _, m := range g.job.Records.Mismatches(aborted) {
		lasted := slices.ContainsFunc(m.Entered, func(number int) bool {
			return slices.ContainsFunc(g.threads.Of(g.job.Member(number)), func(t *Thread) bool { return t.Doing == Collective && t.For >= g.hangAfter })
		})
		if !lasted && !ended && len(aborted) == 0 {
			continue
		}
		if len(m.Odd) == 0 {
			g.Split = cmp.Or(g.Split, m)
		}
		for _, variant := range m.Odd {
			for _, op := range variant.Ops {
				g.blameMismatch(op.Rank.Number, m, op)
			}
			for _, number := range variant.Aborted {
				g.blameMismatch(number, m, nil)
			}
		}
	}
}

func (g *graph) blameMismatch(number int, m *collectives.Mismatch, op *collectives.Op) {
	if p := g.job.Member(number); p != nil && !g.mismatched[p] {
		g.mismatched[p] = true
		g.Culprits = append(g.Culprits, &Culprit{Proc: p, Fault: OtherCall, Thread: g.Leads.Of(p), Calls: m, Op: op, Proven: op != nil && !op.Rank.Launches})
	}
}

// judgeCalls is judgeCircle for threads that are all in recorded calls. One is the odd one out if its call has no
// majority of its group, and another's has.
func (g *graph) judgeCalls(members, circle []*Thread) {
	in := map[*collectives.Call]int{}
	for _, t := range g.Waiting {
		in[t.Recorded]++
	}
	lacking := slices.ContainsFunc(members, func(t *Thread) bool { return len(t.Recorded.Missing) > 0 })
	odd := jobs.Those(members, func(t *Thread) bool { return t.Recorded.HasPeer() || 2*in[t.Recorded] <= len(t.Recorded.Group.Members) })
	blocking := !slices.ContainsFunc(members, func(t *Thread) bool { return t.Recorded.Group.OnDevice() })
	fault := InCircle
	switch {
	case !lacking:
		g.Stuck = append(g.Stuck, members...)
		return
	case len(odd) > 0 && len(odd) < len(members) && (blocking || !slices.ContainsFunc(odd, func(t *Thread) bool { return t.Recorded.HasPeer() })):
		fault, members = Outvoted, odd
	case !blocking || !slices.ContainsFunc(members, func(t *Thread) bool { return t.Recorded.HasPeer() }):
		g.Stuck = append(g.Stuck, members...)
		return
	}
	for _, t := range members {
		g.Culprits = append(g.Culprits, &Culprit{Proc: t.Proc, Fault: fault, Thread: t, Others: circle, Proven: fault == InCircle})
	}
}

// settleRecords withdraws what the records explain better, or leave in doubt.
func (g *graph) settleRecords() {
	isDevice := func(c *Culprit) bool {
		return c.Fault == Sink && c.Thread.Doing == Device && g.job.RecordsOf(c.Proc) != nil
	}
	devices := jobs.Those(g.Culprits, isDevice)
	if len(devices) > 0 && len(devices) == len(g.job.Members) {
		for _, c := range devices {
			g.Stuck = append(g.Stuck, c.Thread)
		}
		g.Culprits = nil
	} else if len(devices) < len(g.Culprits) { // NCCL counts no sends, so it may be waiting for that other culprit
		g.Culprits = slices.DeleteFunc(g.Culprits, func(c *Culprit) bool { return isDevice(c) && g.job.RecordsOf(c.Proc).Launches })
	}

	const enough = 8
	voted := !slices.ContainsFunc(g.Culprits, func(c *Culprit) bool { return c.Fault != Outvoted && c.Fault != InCircle })
	waiters := jobs.Those(g.Waiting, func(t *Thread) bool { return t.For >= g.hangAfter && g.job.Ranked })
	waiters = append(jobs.Those(waiters, func(t *Thread) bool { return t.Recorded == nil }), waiters...)
	for _, t := range waiters[:min(len(waiters), enough)] {
		if voted && g.Disagreement == nil {
			g.Disagreement = collectives.Disagrees(t.Proc.Rank, g.job.CreatedBy)
		}
	}
	if voted && (g.Disagreement != nil || g.Split != nil) {
		g.Culprits, g.Stuck = nil, slices.Clone(g.Waiting)
	}
}
