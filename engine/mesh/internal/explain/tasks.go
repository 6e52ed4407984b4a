package explain

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/analysis"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waitgraph"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waits"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/introspect"
)

// inTask gives ", in its task Rollout.sample", or nothing.
func inTask(t *waits.Thread) string {
	if t == nil || t.Task == nil || t.Task.Name == "" || t.Task.Name == t.Function() {
		return ""
	}
	return ", in its task " + clip(t.Task.Name)
}

// ownPart leaves out of a driver's traceback the frames that came with its worker's.
func ownPart(driver *jobs.Proc) evidence.Stack {
	theirs := driver.RaisedAgain.RaisedAt()
	return slices.DeleteFunc(slices.Clone(driver.RaisedAt()), func(frame introspect.SourceLine) bool { return slices.Contains(theirs, frame) })
}

// nameBeside adds a proc's host if that is not the other's.
func nameBeside(p, other *jobs.Proc) string {
	if p.Host != other.Host {
		return procsOnHosts([]*jobs.Proc{p})
	}
	return procName(p)
}

// driverOf says how the driver suffers from a worker at fault, or returns "".
func driverOf(job *analysis.Job, root Subject) string {
	if driver := root.Proc.RaisedBy; driver != nil {
		verb := map[bool]string{true: " only raised that again", false: " only failed of that"}[root.Proc.End.Exception != nil]
		return nameBeside(driver, root.Proc) + verb + line(ownPart(driver))
	}
	c := root.culprit()
	if c == nil || c.Fault != waits.Sink {
		return ""
	}
	if i := slices.IndexFunc(job.Waits.All, func(t *waits.Thread) bool { return t.Doing == waits.Answer }); i >= 0 && c.Thread.Doing != waits.Answer {
		front := job.Waits.All[i]
		return nameBeside(front.Proc, root.Proc) + " " + doing(front) + " for " + roughly(front.For)
	}
	var waiters []*waits.Thread
	for _, e := range c.Path {
		waiters = append(waiters, job.Waits.Nodes[e.From].Thread)
	}
	for _, t := range job.Waits.Unsettled { // its wait may be a moment short of hang-after
		if slices.ContainsFunc(job.Waits.Graph.Edges(t.Node()), func(e waitgraph.Edge) bool { return job.Waits.Nodes[e.To].Thread == c.Thread }) {
			waiters = append(waiters, t)
		}
	}
	for _, t := range waiters {
		if t != nil && t.Doing == waits.Results && t.Proc.Rank < 0 && t != c.Thread {
			verb := map[bool]string{true: " waits", false: " waited"}[t.Proc.Live()]
			return nameBeside(t.Proc, root.Proc) + verb + " for it in " + t.Place.Name + line(t.Stack)
		}
	}
	return ""
}

// unserved is for a wait for results that no watched worker is at, where not all workers are watched.
func unserved(w *waits.Result, t *waits.Thread) string {
	remedy := "start the driver and every worker under meshadmin run, with --join"
	if t.Await != nil && slices.ContainsFunc(t.Proc.Job.Procs, (*jobs.Proc).IsWorker) {
		remedy = "its framework may be ending or replacing its workers: ask again"
	}
	if len(w.Strangers) > 0 {
		remedy = "no agent watches " + List(w.Strangers) + ": run meshadmin there, with --join"
	}
	return fmt.Sprintf("on %s, %s, and no watched worker is at a task; %s", t.Proc.Host.Name, sentence(t), remedy)
}

func awaits(t *waits.Thread) string { return "has awaited " + cmp.Or(t.Place.Name, "a future") }
