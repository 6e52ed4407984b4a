package procs

import (
	"os"
	"reflect"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/agent/internal/roles"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/mask"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/pyspy"
)

// Ended procs stay in the tree up to these numbers. They are counted apart so that the workers of
// a thousand epochs cannot push out the rank that failed.
const (
	keptAnnounced = 256
	keptStill     = 128 // children that had stood still, one of which may have hung its rank
	keptFailed    = 64
	keptOthers    = 16
)

// settle draws the consequences of new evidence.
func (t *Table) settle() {
	t.assignRoles()
	t.forgetOldest()
	t.publish()
}

// update changes a record, and tells the agent if that made a difference.
func (t *Table) update(p *Proc, force bool, change func(*Record)) {
	p.mu.Lock()
	before := p.record
	change(&p.record)
	changed := force || !reflect.DeepEqual(before, p.record)
	if changed {
		// The clock carries the order of revisions across a restart of the agent.
		p.record.Rev = max(before.Rev+1, time.Now().UnixMicro())
	}
	after := p.record
	p.mu.Unlock()

	if after.Name != before.Name || force {
		p.actors.Rename(after.ref(t.cfg.Location))
	}
	if after.Announced() && after.End == nil && after.Role != before.Role {
		t.lookAtGPUs()
	}
	if changed && (after.Announced() || before.Announced() && before.Rev != 0 || after.Failed()) {
		p.launch.save(p.process, after)
		t.cfg.Changed(after)
	}
}

func (t *Table) assignRoles() {
	owner := make(map[*roles.Proc]*Proc, len(t.procs))
	var all []*Proc
	var identities []*roles.Proc
	for _, p := range t.procs {
		owner[&p.identity], all, identities = p, append(all, p), append(identities, &p.identity)
	}
	for _, e := range identities {
		for e.Parent != nil && owner[e.Parent] == nil {
			e.Parent = e.Parent.Parent // it was forgotten
		}
	}
	assigned := roles.Assign(identities)

	launched := map[*roles.Proc]bool{}
	for _, p := range all {
		for above := p.identity.Parent; above != nil && p.record.End == nil; above = above.Parent {
			launched[above] = true
		}
	}

	slices.SortFunc(all, olderFirst) // children are numbered as they were started
	for _, p := range all {
		if p.record.End != nil {
			continue
		}
		role := assigned[&p.identity]
		name, former := t.nameOf(p, role, owner[role.Of], assigned[role.Of].Rank)
		if role.Kind == roles.Other && p.record.Role == roles.Launcher {
			role.Kind = roles.Launcher // also when its ranks have been forgotten
		}
		if !slices.Equal(p.unmasked, p.identity.Command) {
			p.unmasked, p.masked = p.identity.Command, mask.Args(p.identity.Command)
		}
		var last *evidence.Activity
		if p.notes.Raised != nil && p.record.Activity == nil {
			last = p.threads.Last(p.notes.RaisedAt)
		}
		naming := t.namingOf(p, role)
		t.update(p, false, func(r *Record) {
			r.Naming = naming
			r.Name, r.FormerName, r.Command, r.Framework = name, former, p.masked, role.Framework
			r.Role, r.Rank, r.World, r.Job, r.Rendezvous = role.Kind, role.Rank, role.World, role.Job, role.Rendezvous
			r.Hooked = p.notes.Began != nil || p.forked
			if parent := owner[p.identity.Parent]; parent != nil {
				r.Parent = parent.record.UID
			}
			r.Joining, r.DeadThreads, r.FailedTasks = role.Joining, p.notes.DeadThreads, p.notes.FailedTasks
			r.explain(p.notes)
			if r.Exception == nil {
				r.remember(nil)
			} else if r.Activity == nil {
				r.remember(last) // it may now hang somewhere else, while it shuts down
			}
			p.shipped = p.notes.Shipped
			p.launched, p.foreground, p.joined = launched[&p.identity], p.notes.Foreground, p.notes.Joined != nil
		})
		if last != nil && role.Kind == roles.Rank {
			t.dumpPeersOf(p)
		}
	}
}

// dumpPeersOf takes a last look at the ranks beside one that has raised, before their launcher ends them.
func (t *Table) dumpPeersOf(raised *Proc) {
	if time.Since(t.peersDumpedAt) < time.Second || settings.SampleEvery.Get(t.cfg.Settings) == 0 || t.cfg.Machine != nil {
		return
	}
	t.peersDumpedAt = time.Now()
	for _, p := range t.procs {
		if p.launch == raised.launch && p.record.Role == roles.Rank && p.record.HasStacks() && p.notes.Raised == nil {
			t.workers.Go(func() { p.threads.Dump(t.ctx, pyspy.Options{Nonblocking: true}) })
		}
	}
}

// end records how a proc ended. It may be called again with a status that was unknown at first.
func (t *Table) end(p *Proc, exit kernel.Exit) {
	if before := p.record.End; before != nil {
		if before.Code != nil || before.Signal != "" || !exit.Known {
			return
		}
		exit.At = before.At
	} else {
		t.loadNotes(p)
		if p.identity.Command != nil || p.record.Name == "" { // else it was restored, with its role
			t.assignRoles()
		}
	}
	p.stop()
	p.mu.Lock()
	record, around, words := p.record, p.around, p.lastWords
	p.mu.Unlock()
	record.End = endOf(exit)
	record.hear(words)
	if record.Tasks == nil {
		record.Tasks, _ = p.tasks(record.Framework)
	}
	if record.Collectives == nil {
		record.Collectives = p.lastCollectives(exit.At)
	}
	if p.notes.Began != nil || record.FailedAt.IsZero() { // else it was restored, with its story
		record.explain(p.notes)
	}
	if record.Failed() {
		around.explain(&record, &t.disks)
	}
	// A child that hung may have ended well all the same, when its parent dismissed it.
	if record.Activity == nil && (record.Failed() || record.Parent != 0 && record.Role != roles.Rank) {
		record.remember(p.withForeground(p.threads.Last(record.FailedAt)))
	}
	t.update(p, false, func(r *Record) { *r = record })
	p.actors.Close(p.record.failure())
	if p.launch.Folder != "" {
		p.launch.Folder.Discard(p.process)
	}
	if p.record.Announced() {
		t.cfg.Log.Info("proc ended", "proc", p.record.Name, "pid", p.record.PID, "how", p.record.outcome())
	}
}

func (t *Table) forgetOldest() {
	ended := map[int][]*Proc{}
	for _, p := range t.procs {
		switch record := p.Record(); {
		case record.End == nil:
		case record.Announced():
			ended[keptAnnounced] = append(ended[keptAnnounced], p)
		case record.Failed(), len(record.FailedTasks) > 0:
			ended[keptFailed] = append(ended[keptFailed], p)
		case record.Activity != nil && record.Activity.Threads[0].Still >= t.hangAfter(p.launch)/2:
			ended[keptStill] = append(ended[keptStill], p)
		default:
			ended[keptOthers] = append(ended[keptOthers], p)
		}
	}
	for limit, class := range ended {
		slices.SortFunc(class, func(a, b *Proc) int { return a.record.End.At.Compare(b.record.End.At) })
		for _, p := range class[:max(len(class)-limit, 0)] {
			t.remove(p)
		}
	}
}

func (t *Table) remove(p *Proc) {
	p.stop()
	p.actors.Close(nil)
	delete(t.procs, p.process)
	if p.launch.Folder != "" {
		p.launch.Folder.Discard(p.process)
		_ = os.Remove(p.launch.recordFile(p.process))
	}
}
