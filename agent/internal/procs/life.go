package procs

import (
	"fmt"
	"os"
	"reflect"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/agent/internal/roles"
	"github.com/meshadmin/meshadmin/internal/mask"
	"github.com/meshadmin/meshadmin/introspect"
)

// Ended procs stay in the tree up to these numbers. They are counted apart so that the workers of
// a thousand epochs cannot push out the rank that failed.
const (
	keptAnnounced = 256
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
	if changed && (after.Announced() || before.Announced() && before.Rev != 0 || after.Failed()) {
		p.launch.save(p.process, after)
		t.cfg.Changed(after)
	}
}

func (t *Table) assignRoles() {
	owner := make(map[*roles.Proc]*Proc, len(t.procs))
	var all []*Proc
	var evidence []*roles.Proc
	for _, p := range t.procs {
		owner[&p.evidence], all, evidence = p, append(all, p), append(evidence, &p.evidence)
	}
	for _, e := range evidence {
		for e.Parent != nil && owner[e.Parent] == nil {
			e.Parent = e.Parent.Parent // it was forgotten
		}
	}
	assigned := roles.Assign(evidence)

	launched := map[*roles.Proc]bool{}
	for _, p := range all {
		for above := p.evidence.Parent; above != nil && p.record.End == nil; above = above.Parent {
			launched[above] = true
		}
	}

	slices.SortFunc(all, olderFirst) // children are numbered as they were started
	for _, p := range all {
		if p.record.End != nil {
			continue
		}
		role := assigned[&p.evidence]
		name := introspect.Label(role.Script)
		switch rank := owner[role.Of]; {
		case role.Kind == roles.Rank:
			name = fmt.Sprintf("rank%d", role.Rank)
		case role.Kind == roles.Child:
			if p.childOf != rank {
				p.childOf, p.childNumber = rank, rank.children
				rank.children++
			}
			name = fmt.Sprintf("rank%d-child%d", assigned[role.Of].Rank, p.childNumber)
		case p.record.Role == roles.Launcher:
			role.Kind = roles.Launcher // also when its ranks have been forgotten
		}
		if !slices.Equal(p.unmasked, p.evidence.Command) {
			p.unmasked, p.masked = p.evidence.Command, mask.Args(p.evidence.Command)
		}
		t.update(p, false, func(r *Record) {
			r.Name, r.Command = name, p.masked
			r.Role, r.Rank, r.World, r.Job, r.Rendezvous = role.Kind, role.Rank, role.World, role.Job, role.Rendezvous
			r.Hooked = p.notes.Began != nil
			if parent := owner[p.evidence.Parent]; parent != nil {
				r.Parent = parent.record.UID
			}
			r.explain(p.notes)
			if r.Exception == nil {
				r.Last = nil
			} else if r.Last == nil && r.FailedAt.Sub(p.stood.at) < teardown {
				r.Last = new(p.stood.Standstill) // it may now hang somewhere else, while it shuts down
			}
			p.launched = launched[&p.evidence]
		})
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
		if p.evidence.Command != nil || p.record.Name == "" { // else it was restored, with its role
			t.assignRoles()
		}
	}
	p.stop()
	p.mu.Lock()
	record, around, stood := p.record, p.around, p.stood
	p.mu.Unlock()
	record.End = endOf(exit)
	if p.notes.Began != nil || record.FailedAt.IsZero() { // else it was restored, with its story
		record.explain(p.notes)
	}
	if record.Failed() {
		around.explain(&record, &t.disks)
		if record.Last == nil && record.FailedAt.Sub(stood.at) < teardown {
			record.Last = &stood.Standstill
		}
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
		case record.Failed():
			ended[keptFailed] = append(ended[keptFailed], p)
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
