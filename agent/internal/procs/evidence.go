package procs

import (
	"context"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/roles"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// Evidence returns the summary of the proc, with the detail of its threads if that is not nil and it still runs, and
// with the whole of its records or not.
func (p *Proc) Evidence(detail *evidence.Activity, records bool) evidence.Proc {
	node, parent := Node{Record: p.Record(), proc: p}, ""
	if above := p.table.Get(node.Record.Parent); above != nil {
		parent = above.namesOf(above.Record()).reference
	}
	found := node.evidence(p.namesOf(node.Record), parent, detail, records)
	if !records && found.Collectives != nil && !found.End.At.IsZero() {
		found.Collectives = found.Collectives.Summary()
	}
	return found
}

// Evidence returns all that is known of a proc whose host does not answer.
func (n Node) Evidence() evidence.Proc {
	return n.evidence(namesOf(n.Record, n.Ref), n.Parent.String(), nil, true)
}

func (n Node) evidence(names *names, parent string, detail *evidence.Activity, records bool) evidence.Proc {
	p := evidence.Proc{
		Name: n.Name, Reference: names.reference, Parent: parent, PID: n.PID, Role: string(n.Role), Launch: names.launch,
		StartedAt: n.StartedAt, Hooked: n.Hooked, NotPython: n.NotPython, Settings: evidence.Settings{HangAfter: n.HangAfter, Kind: n.Kind},
		World: n.World, Job: n.Job, Master: n.Rendezvous, Rendezvous: n.Joining,
		End:         evidence.End{FailedAt: n.FailedAt.UTC(), Exception: n.Exception, OOMKilled: n.OOMKilled, Quit: n.Quit != nil},
		DeadThreads: n.DeadThreads, FullDisks: n.FullDisks, Collectives: n.Collectives,
		Naming: n.Naming, FormerName: n.FormerName, Framework: n.Framework, Tasks: n.Tasks, FailedTasks: n.FailedTasks,
	}
	p.End.LastWords, p.End.LastStack = n.LastWords, n.LastStack
	p.GPUs, p.GPUsGuessed = n.GPUs()
	if n.proc != nil && n.End == nil {
		tasks, _ := n.proc.tasks(n.Framework)
		p.Collectives, p.Tasks = n.proc.Collectives(records), tasks.Summary()
	}
	if n.Role == roles.Rank {
		if p.Rank = n.Rank; n.proc != nil {
			p.Pace = n.proc.pace.Summary(n.proc.HangAfter())
		}
	}
	if n.Quit != nil {
		p.End.QuitStack = *n.Quit
	}
	if n.End != nil {
		p.End.At, p.End.ExitCode, p.End.Signal = n.End.At.UTC(), n.End.Code, n.End.Signal
	}
	switch {
	case detail != nil && n.End == nil && n.Exception == nil:
		if p.Activity = detail; n.Activity == nil && n.Last == nil {
			p.FullDisks = n.proc.fullDisks()
		}
	case n.Activity != nil:
		p.Activity = n.Activity
	case n.Last != nil:
		p.Activity = evidence.FromStandstill(*n.Last, n.PID, n.FailedAt)
	case n.proc != nil && n.End == nil:
		p.Activity, p.FullDisks = n.proc.threads.Summary(), n.proc.fullDisks()
	}
	if n.proc != nil {
		p.Held, p.Actors = n.proc.launch.held.Load(), n.proc.actors.Evidence()
	}
	return p
}

// HangAfter returns the one that applies to the proc.
func (p *Proc) HangAfter() time.Duration { return p.table.hangAfter(p.launch) }

// IsSuspect reports whether the proc is a rank that has failed or stands still, so that a diagnosis would ask about it.
func (p *Proc) IsSuspect() bool {
	record := p.Record()
	if record.Role != roles.Rank || record.End != nil {
		return record.Role == roles.Rank && record.Failed() && time.Since(record.End.At) < evidence.PaceKept
	}
	main := p.threads.Main()
	return record.Failed() || main.Still >= evidence.Recent(p.HangAfter()) && !main.Stepping || main.Halted()
}

// AtWork reports whether the main thread was moving data at the last reading, and nothing else needs watching.
func (p *Proc) AtWork() bool { return p.threads.Status().Traffic == nil }

// Detail returns what the threads of a live proc are doing.
func (p *Proc) Detail(ctx context.Context, unwind bool, sampleFor time.Duration) *evidence.Activity {
	p.readCollectives()
	activity := p.withForeground(p.threads.Detail(ctx, unwind, sampleFor))
	if activity != nil {
		activity.Coroutines = p.coroutines(ctx, activity)
		p.threads.ReadAround(activity.Coroutines)
	}
	return activity
}

// withForeground marks the threads for which the interpreter has said that its exit waits.
func (p *Proc) withForeground(activity *evidence.Activity) *evidence.Activity {
	p.mu.Lock()
	foreground := p.foreground
	p.mu.Unlock()
	if len(foreground) == 0 || activity == nil {
		return activity
	}
	activity, ours := activity.Clone(), p.process.ThreadIDs()
	for i := range activity.Threads {
		thread := &activity.Threads[i]
		thread.HoldsExit = slices.ContainsFunc(foreground, func(own uint64) bool {
			return int64(ours[own]) == thread.ID || len(ours) == 0 && int64(own) == thread.ID
		})
	}
	return activity
}

// Handover returns what another host should keep of the proc once its agent has gone, if anything.
func (n Node) Handover() (record Record, worthKeeping bool) {
	record = n.LastOutput()
	record.GPUs, record.GPUsGuessed = n.GPUs()
	if record.Announced() || record.Failed() || len(record.FailedTasks) > 0 {
		return record, true
	}
	// A child may be why its parent failed, by hanging.
	parent := n.proc.table.Get(n.Record.Parent)
	if parent == nil || !parent.Record().Failed() {
		return record, false
	}
	if record.Activity == nil {
		record.Activity = n.proc.threads.Last(parent.Record().FailedAt)
	}
	record.Output = nil
	return record, record.Activity != nil && record.Activity.Threads[0].Still > 0
}
