package procs

import (
	"time"
)

// readNotes takes in what the hooks have written. That also finds interpreters that lived too
// briefly to be seen, or that left their parents.
func (t *Table) readNotes() {
	var fresh []*Proc
	for _, launch := range t.launches {
		if launch.Folder == "" {
			continue
		}
		writers, forks := launch.Folder.Poll()
		for _, fork := range forks {
			if t.procs[fork] == nil && fork.Alive() && fork.IsPython() {
				t.adopt(fork, launch)
			}
			if p := t.procs[fork]; p != nil {
				p.forked = true
			}
		}
		for process, revision := range writers {
			p := t.procs[process]
			if p != nil && p.record.End != nil {
				launch.Folder.Discard(process)
				continue
			}
			if p != nil && p.revision == revision {
				continue
			}
			switch {
			case p != nil:
			case !process.Alive():
				p = t.newProc(process, launch)
				fresh = append(fresh, p)
			case process.IsPython() || process.Executable() == "" || process.BlockedFor() > 0:
				p = t.adopt(process, launch)
			default: // it has become another program
				launch.Folder.Discard(process)
				continue
			}
			p.revision = revision
			t.loadNotes(p)
		}
	}
	for _, p := range t.procs {
		if p.identity.Parent == nil && (p.notes.Began != nil || p.forked) && p.record.End == nil && p.process != p.launch.Root {
			t.findParent(p)
		}
	}
	if len(fresh) > 0 {
		t.assignRoles()
	}
	for _, p := range fresh {
		exit, _ := p.process.Watch().Wait(t.ctx) // at once; a zombie still has its status
		exit.At = time.Now()
		t.end(p, exit)
	}
}

func (t *Table) loadNotes(p *Proc) {
	if p.launch.Folder == "" {
		return
	}
	notes := p.launch.Folder.Read(p.process)
	if notes.Began == nil {
		return
	}
	p.notes = notes
	p.identity.Command, p.identity.Started = notes.Began.Command, notes.Began.Environment
	p.identity.Introduced = notes.Introduced
	p.identity.Set, p.identity.Joined, p.identity.Joining = notes.Set, notes.Joined, notes.Joining
}

// findParent links a proc that was found by its notes to the nearest proc above it.
func (t *Table) findParent(p *Proc) {
	for _, other := range t.procs {
		if p.notes.Began != nil && other.process.PID == p.notes.Began.Parent && other.process.Start <= p.process.Start && other.launch == p.launch {
			p.identity.Parent = &other.identity
			return
		}
	}
	for above, err := p.process.Parent(); err == nil; above, err = above.Parent() {
		if other := t.procs[above]; other != nil {
			p.identity.Parent = &other.identity
			return
		}
		if above == p.launch.Root {
			return
		}
	}
}
