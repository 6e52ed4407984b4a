package procs

import (
	"context"
	"net/netip"
	"slices"

	"github.com/meshadmin/meshadmin/agent/internal/collect/coroutines"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// tasks returns what the hook has last written of a driver's or worker's, or nil.
func (p *Proc) tasks(of evidence.Framework) (*evidence.Tasks, []evidence.Coroutine) {
	if of.Cluster == "" || p.launch.Folder == "" {
		return nil, nil
	}
	return p.launch.Folder.Tasks(p.process)
}

// coroutines asks the interpreter only if a client has long waited for an event loop, or nothing can wake one.
func (p *Proc) coroutines(ctx context.Context, activity *evidence.Activity) []evidence.Coroutine {
	framework, long := p.Record().Framework, p.HangAfter()/2
	if _, told := p.tasks(framework); framework.Serves() || p.table.cfg.Machine != nil {
		return told
	}
	if !slices.ContainsFunc(activity.Threads, func(t evidence.Thread) bool {
		return t.Call == "epoll" && (activity.Owes >= long || t.Endless && !t.Serving && t.Unwoken >= long)
	}) {
		return nil
	}
	return coroutines.Read(ctx, p.process)
}

// Tasks returns all that is known of a live proc's tasks, or nil.
func (p *Proc) Tasks() *evidence.Tasks {
	framework := p.Record().Framework
	tasks, _ := p.tasks(framework)
	if framework.Name == "" {
		return tasks
	}
	var peers []string
	for _, socket := range p.threads.Status().Sockets {
		if far := socket.Remote.Addr(); !socket.Listening && far != (netip.Addr{}) && !far.IsLoopback() && far != socket.Local.Addr() {
			peers = append(peers, far.String())
		}
	}
	if slices.Sort(peers); len(peers) > 0 {
		if tasks == nil {
			tasks = new(evidence.Tasks)
		}
		tasks.Peers = slices.Compact(peers)
	}
	return tasks
}

// IsAtTask reports whether the hook says that the proc runs one.
func (p *Proc) IsAtTask() bool {
	tasks, _ := p.tasks(p.Record().Framework)
	return tasks != nil && len(tasks.Running) > 0
}

// isIdleHand reports whether the proc is a daemon or a worker with nothing to do. There may be hundreds, which keep waking.
func (p *Proc) isIdleHand(record Record) bool {
	const busy = 0.2 // cores: a task that holds the GIL keeps the hook from telling of it
	if record.Framework.Part != evidence.Worker || record.Role == evidence.Rank {
		return record.Framework.Part == evidence.Daemon && record.Framework.Name != "" && p.threads.Status().CPU < busy
	}
	tasks, _ := p.tasks(record.Framework)
	return tasks != nil && len(tasks.Running) == 0 && p.threads.Status().CPU < busy
}
