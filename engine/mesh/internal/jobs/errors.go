package jobs

import (
	"slices"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/introspect"
)

// errorOf goes by a proc's exception or, where compiled code aborted it, by its last words.
func errorOf(end *evidence.End, table *framework.Table) framework.ErrorKind {
	if end.Exception != nil || end.LastWords == "" {
		return table.Classify(end.Exception)
	}
	kind := table.Classify(&introspect.Exception{Type: end.Signal, Message: end.LastWords})
	if slices.Contains([]framework.ErrorKind{framework.OwnError, framework.Cancelled, framework.ChildFailed}, kind) {
		return framework.NoError
	}
	return kind
}

// noteLeaving is for a rank that has finished, and waits for the others before its exit can begin.
func (p *Proc) noteLeaving(table *framework.Table) {
	if p.Rank < 0 || p.Ended() || p.Activity == nil || len(p.Activity.Threads[0].Stack) == 0 {
		return
	}
	if main := &p.Activity.Threads[0]; table.Find(main.Stack[:1], "").WaitsFor == framework.Leaving {
		p.End = new(*p.End)
		if p.End.Quit, p.End.FailedAt = true, p.Host.Ours(p.Activity.At).Add(-main.Still); main.Stack.HasOwn() {
			p.End.QuitStack = main.Stack
		}
	}
}

// findWatchdogs is for the ranks whose output we do not see, as on a terminal. One that aborts deep into a wait
// for others has done nothing meanwhile, so a watchdog ended it.
func (j *Job) findWatchdogs(table *framework.Table) {
	long := min(j.HangAfter, threshold.Watchdog)
	for _, p := range j.Members {
		if p.End.Signal != "SIGABRT" || p.End.Exception != nil || p.End.LastWords != "" || p.Activity == nil {
			continue
		}
		main, records := &p.Activity.Threads[0], j.RecordsOf(p)
		waited := table.Find(main.Stack, "").ForRanks() || table.FindInside(main.Compiled, "").ForRanks() || records != nil && len(records.Ops) > 0
		if waited && main.Quiet >= long {
			p.Error = framework.Timeout
		}
	}
}

// Watchdogged reports whether a thread of compiled code aborted the proc for a time-out.
func (p *Proc) Watchdogged() bool { return p.Error == framework.Timeout && p.End.Exception == nil }

// RaisedAt returns the frames of its exception, if it has one.
func (p *Proc) RaisedAt() evidence.Stack {
	if p.End.Exception == nil {
		return nil
	}
	return p.End.Exception.Frames
}
