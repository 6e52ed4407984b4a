package procs

import (
	"context"
	"net"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/actors"
	"github.com/meshadmin/meshadmin/agent/internal/kernel"
)

// Admit returns the registry into which a process may publish, or nil if it is not below a launch.
// A program that is not Python becomes a proc by publishing.
func (t *Table) Admit(pid, _ int) (registry *actors.Registry) {
	process, err := kernel.Find(pid)
	if err != nil {
		return t.admitDeparted(pid)
	}
	t.do(func() {
		if t.procs[process] == nil {
			t.publishers[process] = true
			t.scans = 0 // a thorough scan
			t.scan()
			delete(t.publishers, process)
		}
		if p := t.procs[process]; p != nil {
			registry = p.actors
		}
	})
	return registry
}

// admitDeparted serves a process that published and was gone before its connection was accepted.
func (t *Table) admitDeparted(pid int) (registry *actors.Registry) {
	// The pid of a proc that ended earlier may since have been another process's.
	const lately = 10 * time.Second
	t.do(func() {
		t.scan() // its hook's notes may be all that is left of it
		for _, p := range t.procs {
			if end := p.record.End; p.process.PID == pid && (end == nil || time.Since(end.At) < lately) {
				registry = p.actors
			}
		}
	})
	return registry
}

// listenFor lets a process publish that no `run` has told where the agent is.
func (t *Table) listenFor(ctx context.Context, process kernel.Process) {
	listener, err := net.Listen("unix", actors.ProcSocket(process.PID))
	if err != nil {
		t.cfg.Log.Debug("the proc cannot publish", "pid", process.PID, "error", err)
		return
	}
	t.workers.Go(func() { actors.Serve(ctx, listener, t.Admit) })
}
