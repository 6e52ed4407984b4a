// Package waits makes the wait graph of a job, and finds who holds it up. It does no I/O and reads no clock.
//
// thread.go says what each thread is doing, leads.go which speaks for its proc, edges.go and feeders.go whom
// each waits for, records.go what sequence numbers add, tasks.go, coroutines.go and servers.go what frameworks add, roots.go whose waits matter, and judge.go what their ends mean.
package waits

import (
	"cmp"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/collectives"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waitgraph"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// Result is the wait graph of a job, and what it shows.
type Result struct {
	Graph waitgraph.Graph
	Nodes []Node
	All   []*Thread
	Leads jobs.ByProc[*Thread]
	// HangAfter is the job's, or less if its ranks gave up waiting sooner.
	HangAfter time.Duration
	Handlers  []*Handler
	// Starting are the procs that stand in for absent ranks.
	Starting      []*jobs.Proc
	InCollectives bool

	Waiting  []*Thread // for other ranks, the longest first
	TimedOut []*Thread
	Working  []*Thread
	// Advanced has a thread of each proc that has worked within HangAfter.
	Advanced []*Thread
	// Unsettled are the threads that are neither at work nor idle.
	Unsettled []*Thread

	// Each wait that has lasted ends in one of these.
	Culprits     []*Culprit
	Stuck        []*Thread    // in a circle that has no odd one out, or in calls that tell nothing
	Unsure       []*Thread    // may be idle
	Unread       []*Thread    // have no stack, or lack the samples that tell spinning from work
	Pausing      []*Thread    // have not stood still for long enough
	Deserters    []*jobs.Proc // ranks that left with no error
	NeverStarted bool         // the absent ranks
	// Split is a mismatch of collectives with no odd one out, and Disagreement one in making a group.
	Split        *collectives.Mismatch
	Disagreement *collectives.Disagreement
	// Awaited has, by a member's number, a recorded call that lacks it.
	Awaited map[int]*collectives.Call
	// Strangers are the addresses with no agent at which a task of its cluster may be running.
	Strangers []string
	// Since is when the oldest of those waits began, or zero.
	Since time.Time
}

// ThreadsOn returns the threads that wait along a path, in its order.
func (r *Result) ThreadsOn(path []waitgraph.Edge) (threads []*Thread) {
	for _, e := range path {
		if t := r.Nodes[e.From].Thread; t != nil {
			threads = append(threads, t)
		}
	}
	return threads
}

// Fault says why a proc is a culprit.
type Fault int

// The faults.
const (
	Sink     Fault = iota // it waits for nobody in the job
	Died                  // and another waits for it still
	Outvoted              // in a circle
	InCircle
	AtOdds // at the rendezvous
	Late
	OtherCall // than a true majority's, at one sequence number
)

// Culprit is a proc at the end of a wait.
type Culprit struct {
	Proc  *jobs.Proc
	Fault Fault
	// Thread is nil for one that Died.
	Thread *Thread
	Dead   *evidence.DeadThread
	// Others are the rest of its proc's threads or, in a circle, of that.
	Others []*Thread
	// Path leads to it from a thread that waits.
	Path     []waitgraph.Edge
	Mismatch jobs.Mismatch
	// Calls and Op are for OtherCall, whose Thread may be nil. So is Op, if it aborted before it could tell.
	Calls *collectives.Mismatch
	Op    *collectives.Op
	// Closed is set if nothing outside its proc can end its wait.
	Closed, Proven bool
}

// Analyze builds and judges the graph of a job, as it is or as it was before a time-out or a signal ended it.
func Analyze(mesh *jobs.Mesh, job *jobs.Job, places *Places) *Result {
	g := &graph{
		Result: &Result{Leads: jobs.NewByProc[*Thread](job), All: make([]*Thread, 0, len(job.Procs))}, mesh: mesh, job: job, places: places, hangAfter: job.HangAfter,
		threads: jobs.NewByProc[[]*Thread](job), programs: map[*jobs.Proc][]*Thread{}, shared: map[any]waitgraph.ID{},
		cut: findCuts(job, places), mismatched: map[*jobs.Proc]bool{}, seesAll: len(job.Absent)+len(job.Unseen()) == 0,
		cluster: cluster{byID: map[string]*Thread{}, actors: map[string]*jobs.Proc{}},
	}
	g.gaveUp = g.findTimeOuts()
	g.HangAfter, g.recent = g.hangAfter, threshold.Recent(g.hangAfter)
	for _, p := range job.Procs {
		if activity := cmp.Or(g.gaveUp[p], p.Activity); activity != nil && (p.Live() || endedFromOutside(p)) {
			g.addThreads(p, activity)
		}
	}
	g.heedRecords()
	g.heedSteps()
	g.findWaits()
	g.chooseLeads()
	g.findServer()
	g.findCalls()
	g.findMismatches()
	g.vote()
	g.Starting = jobs.Those(job.Starting, func(p *jobs.Proc) bool { return !g.isSpare(p) })
	g.findHandlers()
	g.build()
	for _, h := range g.Handlers {
		if h.Thread != nil {
			g.Graph.Link(waitgraph.Edge{From: h.node, To: h.Thread.node, Exact: true})
		}
	}
	g.TimedOut = jobs.Those(g.leadsOf(job.Members), func(t *Thread) bool { return g.gaveUp[t.Proc] != nil && t.Is(Collective, Connection, Pool, Results) })
	g.judge(g.findRoots())
	return g.Result
}
