// Package analysis runs the steps from evidence to findings, and says what evidence they still lack.
// It does no I/O and reads no clock.
package analysis

import (
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/devices"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/failures"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/pace"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/source"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waits"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// Mesh is all that follows from the evidence.
type Mesh struct {
	*jobs.Mesh
	Jobs []*Job

	places *waits.Places
	byJob  map[*jobs.Job]*Job
}

// Job is a job with its findings.
type Job struct {
	*jobs.Job
	// Waits is empty but for its threads once the job has a first failure, after which they say nothing more.
	Waits    *waits.Result
	Failures failures.Result
	Pace     pace.Result
	// Devices are those that explain its fault.
	Devices []*devices.Fault

	// Culprits holds those of Waits, and Links the parents through which a wait leads to one.
	Culprits map[*jobs.Proc]*waits.Culprit
	Links    map[*jobs.Proc]*waits.Thread
	// LeftEarly holds the ranks that exited with no error while others still needed them.
	LeftEarly map[*jobs.Proc]bool

	// live is Waits, also once the job has failed.
	live            *waits.Result
	waiting, unread jobs.ByProc[*waits.Thread]
}

// New analyses the jobs of what has been gathered.
func New(sorted *jobs.Mesh, gathered *source.Gathered, table *framework.Table) *Mesh {
	m := &Mesh{Mesh: sorted, places: &waits.Places{Table: table, Compiled: gathered.Compiled}, byJob: map[*jobs.Job]*Job{}}
	for _, job := range m.Mesh.Jobs {
		j := &Job{
			Job: job, Waits: waits.Analyze(m.Mesh, job, m.places),
			Culprits: map[*jobs.Proc]*waits.Culprit{}, Links: map[*jobs.Proc]*waits.Thread{}, LeftEarly: map[*jobs.Proc]bool{},
		}
		j.live = j.Waits
		if j.Failures = failures.Order(job, j.Waits, m.places, m.Now); j.Settled() {
			j.Waits = &waits.Result{Leads: j.Waits.Leads, Starting: j.Waits.Starting, Awaited: j.Waits.Awaited, HangAfter: job.HangAfter}
		}
		j.Pace = pace.Compare(job, j.Waits, m.places)
		j.index()
		if len(j.LeftEarly) == 0 {
			j.Devices = devices.Blame(job, j.Waits, j.Failures)
		}
		m.Jobs, m.byJob[job] = append(m.Jobs, j), j
	}
	return m
}

// Only returns the mesh as the owner of one job sees it.
func (m *Mesh) Only(job *Job) *Mesh {
	return &Mesh{Mesh: m.Mesh.Only([]*jobs.Job{job.Job}), Jobs: []*Job{job}, places: m.places, byJob: map[*jobs.Job]*Job{job.Job: job}}
}

// Of returns the job of a proc, or nil.
func (m *Mesh) Of(p *jobs.Proc) *Job { return m.byJob[p.Job] }

// Settled reports whether the job has a first failure.
func (j *Job) Settled() bool { return len(j.Failures.Failed) > 0 && !j.Failures.Hung }

func (j *Job) index() {
	w := j.Waits
	j.waiting, j.unread = j.byProc(w.Waiting), j.byProc(w.Unread)
	for _, c := range w.Culprits {
		j.Culprits[c.Proc] = c
		for _, t := range w.ThreadsOn(c.Path) {
			if t.Proc != c.Proc && c.Proc.IsBelow(t.Proc) && (c.Proc.Rank < 0 || t.Proc.Rank >= 0) && !t.Is(waits.Collective, waits.Results, waits.Answer) && !c.Proc.IsWorker() {
				j.Links[t.Proc] = t
			}
		}
	}
	if len(j.Failures.First)+len(j.Failures.Doubt)+j.Unwatched() > 0 {
		return
	}
	// With subgroups a collective need not wait for a rank that has left, so any other explanation comes first.
	if len(w.Culprits)+len(w.Pausing)+len(w.Working)+len(w.Unread) == 0 {
		for _, p := range w.Deserters {
			j.LeftEarly[p] = true
		}
	}
	for _, p := range jobs.Those(j.Members, func(p *jobs.Proc) bool { return p.End.Quit && j.Failures.Deserted }) {
		j.LeftEarly[p] = true
	}
}

func (j *Job) byProc(threads []*waits.Thread) jobs.ByProc[*waits.Thread] {
	index := jobs.NewByProc[*waits.Thread](j.Job)
	for _, t := range threads {
		index.Set(t.Proc, t)
	}
	return index
}

// WaitOf returns the thread in which a proc waits for other ranks, or nil.
func (j *Job) WaitOf(p *jobs.Proc) *waits.Thread { return j.waiting.Of(p) }

// UnreadOf returns a thread of a proc at which a wait ends and that could not be judged, or nil.
func (j *Job) UnreadOf(p *jobs.Proc) *waits.Thread { return j.unread.Of(p) }

// Explains reports whether a fault of an actor may be why its proc hangs or has failed.
func (j *Job) Explains(p *jobs.Proc, actor *evidence.Actor) bool {
	return actor.Failure == "" || p.Failed() && p.End.FailedAt.Sub(p.Host.Ours(actor.FailedAt)) < threshold.ChildPoll
}

// First reports whether nothing earlier accounts for a proc's failure.
func (j *Job) First(p *jobs.Proc) bool {
	return j.Failures.First[p] || j.Culprits[p] != nil && j.Culprits[p].Fault == waits.Died
}

// Slowdown is the share of their time that the others lose to a rank, once that is more than a suspicion.
func (j *Job) Slowdown(p *jobs.Proc) float64 {
	if !j.Pace.Confirmed() {
		return 0
	}
	return j.Pace.Slowdown[p]
}

// Unwatched counts the ranks of which nothing current is known.
func (j *Job) Unwatched() int {
	return max(j.Absent.Count()-len(j.Waits.Starting), 0) + len(j.Unseen())
}

// WaitedFor is the length of the job's longest wait, but for those that may be idleness.
func (j *Job) WaitedFor() (longest time.Duration) {
	if len(j.Waits.Waiting) > 0 {
		longest = j.Waits.Waiting[0].For
	}
	if j.Waits.Lasted() {
		longest = max(longest, j.Waits.HangAfter)
		for _, t := range j.Waits.Unsettled {
			longest = max(longest, t.For)
		}
	}
	return longest
}

// Since returns when the job's first wait or failure began, or zero.
func (j *Job) Since() time.Time {
	if j.Waits.Since.IsZero() {
		return j.Failures.Since
	}
	return j.Waits.Since
}

// LacksRoom reports whether a proc is at fault, and a full file system that it writes to may be why.
// An exception about something else, or a signal from outside, speaks against that.
func (j *Job) LacksRoom(p *jobs.Proc) bool {
	if len(p.FullDisks) == 0 {
		return false
	}
	if j.First(p) {
		return p.Error == framework.NoRoom || p.End.Exception == nil && !p.Signalled()
	}
	return j.Culprits[p] != nil && j.Culprits[p].Fault == waits.Sink
}

// FullDisks returns the mount points that a host's procs at fault cannot write to.
func (m *Mesh) FullDisks(host *jobs.Host) (mounts []string) {
	for _, p := range host.Procs {
		if job := m.Of(p); job != nil && job.LacksRoom(p) {
			mounts = append(mounts, p.FullDisks...)
		}
	}
	slices.Sort(mounts)
	return slices.Compact(mounts)
}

// HandlerOf returns the handler that says most about an actor, or nil.
func (j *Job) HandlerOf(actor *evidence.Actor) *waits.Handler {
	own := jobs.Those(j.Waits.Handlers, func(h *waits.Handler) bool { return h.Actor == actor })
	return append(slices.Concat(jobs.Those(own, func(h *waits.Handler) bool { return h.Stalled }), own), nil)[0]
}

// Starts reports whether the job is only getting under way: a member has yet to be read, or its launcher has
// waited a short while for the other hosts.
func (j *Job) Starts() bool {
	return slices.ContainsFunc(j.Members, func(p *jobs.Proc) bool { return p.Live() && p.Activity == nil && !p.ActorsOnly }) ||
		!j.Ranked && len(j.Waits.Unsettled) == 1 && j.Waits.Unsettled[0].Place.WaitsFor == framework.Rendezvous && !j.Waits.Lasted()
}
