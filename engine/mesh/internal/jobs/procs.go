// Package jobs says which procs belong together, and puts the times of all hosts on one clock. It does
// no I/O and reads no clock, and nothing changes a Mesh once New has returned it.
package jobs

import (
	"cmp"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/introspect"
)

// Mesh is the evidence, sorted into jobs.
type Mesh struct {
	Hosts []*Host
	// Jobs are those that still matter; a job that a later one has replaced is only counted.
	Jobs     []*Job
	PastJobs int
	Now      time.Time
	// Shared is set if there are several jobs, even if Jobs has been narrowed to one.
	Shared bool

	belongs  func(*Proc) bool
	byRef    map[string]*Proc
	launches map[string][]*Proc
}

// Host is one host of the mesh.
type Host struct {
	*evidence.Host
	Procs []*Proc
}

// Ours puts a time of this host on the gateway's clock.
func (h *Host) Ours(t time.Time) time.Time {
	if t.IsZero() {
		return t
	}
	return t.Add(-h.Skew)
}

// Proc is one process. StartedAt and the times of its End are on the gateway's clock.
type Proc struct {
	evidence.Proc
	Host     *Host
	Above    *Proc
	Children []*Proc
	Job      *Job
	Error    framework.ErrorKind
	// IsLauncher is set if it is among its job's Launchers.
	IsLauncher bool
	// RaisedAgain is the worker whose exception or death it failed of, and that one's RaisedBy is this.
	RaisedAgain, RaisedBy *Proc
	// Dismissed is set for a worker that was ended because another, or its driver, had failed.
	Dismissed bool

	launch string
}

// Key tells a proc or actor from all others. Its reference also holds a name, which may change.
func Key(reference string) string {
	ref, err := introspect.ParseRef(reference)
	if err != nil {
		return reference
	}
	proc := introspect.ProcRef("p", ref.Proc().UID(), ref.Location())
	if ref.Kind() == introspect.KindActor {
		return proc.Actor(ref.Label(), ref.UID()).String()
	}
	return proc.String()
}

// New sorts the evidence. What the caller was given overrules the jobs' own settings, and those the defaults.
func New(found evidence.Mesh, table *framework.Table, given, defaults evidence.Settings) *Mesh {
	m := &Mesh{Now: found.At, byRef: map[string]*Proc{}, launches: map[string][]*Proc{}}
	var agents evidence.Settings
	for i := range found.Hosts {
		host := &Host{Host: &found.Hosts[i]}
		if m.Hosts = append(m.Hosts, host); !host.OfRuns {
			agents = stricter(agents, host.Settings)
		}
		for _, proc := range host.Host.Procs {
			p := &Proc{Proc: proc, Host: host, Error: errorOf(&proc.End, table), launch: host.Reference + proc.Launch}
			p.StartedAt, p.End.FailedAt, p.End.At = host.Ours(p.StartedAt), host.Ours(p.End.FailedAt), host.Ours(p.End.At)
			if p.End.Quit = p.End.Quit && !p.FatalSignal(); p.Role != evidence.Rank {
				p.Rank = -1
			}
			if p.Activity != nil && len(p.Activity.Threads) == 0 {
				p.Activity = nil
			}
			p.recognize(table)
			p.noteLeaving(table)
			m.byRef[p.Reference], host.Procs = p, append(host.Procs, p)
		}
		for _, p := range host.Procs {
			if parent := m.byRef[p.Parent]; parent != nil && !parent.IsBelow(p) {
				p.Above, parent.Children = parent, append(parent.Children, p)
			}
		}
	}
	m.joinLaunches()
	for _, launch := range m.launches {
		m.disband(launch, table)
	}
	m.findJobs()
	for _, job := range m.Jobs {
		var own evidence.Settings
		for _, p := range job.Members {
			own = stricter(own, p.Settings)
		}
		job.HangAfter = cmp.Or(given.HangAfter, own.HangAfter, agents.HangAfter, defaults.HangAfter)
		job.Kind = cmp.Or(given.Kind, own.Kind, defaults.Kind, evidence.Auto)
		m.traceFailures(job, table)
		job.readRecords()
		job.findWatchdogs(table)
	}
	return m
}

// stricter takes the shortest time that was given, and the first kind.
func stricter(a, b evidence.Settings) evidence.Settings {
	return evidence.Settings{HangAfter: cmp.Or(min(a.HangAfter, b.HangAfter), max(a.HangAfter, b.HangAfter)), Kind: cmp.Or(a.Kind, b.Kind)}
}

// At returns the proc with a reference, or nil.
func (m *Mesh) At(reference string) *Proc { return m.byRef[reference] }

// Ended is also set for a proc that has raised or called exit, and is still shutting down.
func (p *Proc) Ended() bool { return !p.End.At.IsZero() || p.End.Exception != nil || p.End.Quit }

// Live reports whether its Activity is of the present.
func (p *Proc) Live() bool { return p.End.At.IsZero() && p.End.Exception == nil && p.Host.Answers() }

// Seen reports whether what we know of the proc is current, or final.
func (p *Proc) Seen() bool { return p.Ended() || p.Host.Answers() }

// FatalSignal reports whether the proc died of a signal that its own code brought about.
func (p *Proc) FatalSignal() bool { return evidence.IsFatal(p.End.Signal) }

// Failed reports whether the proc is known to have ended badly.
func (p *Proc) Failed() bool {
	e := &p.End
	return e.Exception != nil || !e.Quit && (e.Signal != "" || e.ExitCode != nil && *e.ExitCode != 0)
}

// Vanished reports whether the proc is gone with no word of how.
func (p *Proc) Vanished() bool {
	return p.Ended() && !p.Failed() && !p.End.Quit && p.End.ExitCode == nil
}

// Signalled reports whether somebody else ended the proc.
func (p *Proc) Signalled() bool {
	return p.Dismissed || p.Error == framework.Cancelled || p.End.Exception == nil && !p.End.Quit && p.End.Signal != "" && !p.FatalSignal()
}

// LaunchKey is equal for the procs below one run or one attached process, and for all those of one cluster.
func (p *Proc) LaunchKey() string { return p.launch }

// IsBelow reports whether the proc is this ancestor or one of its descendants.
func (p *Proc) IsBelow(ancestor *Proc) bool {
	for ; p != nil; p = p.Above {
		if p == ancestor {
			return true
		}
	}
	return false
}

// Descendants returns all procs below this one, but not ranks and theirs: those stand for themselves.
func (p *Proc) Descendants() (all []*Proc) {
	for _, child := range p.Children {
		if child.Rank < 0 && (child.Role != evidence.Launcher || child.Framework.Name != "") {
			all = append(append(all, child), child.Descendants()...)
		}
	}
	return all
}

// Those returns the items that meet a condition.
func Those[T any](items []T, condition func(T) bool) (met []T) {
	for _, item := range items {
		if condition(item) {
			met = append(met, item)
		}
	}
	return met
}

// GroupBy splits items into groups, which keep the order of their first members.
func GroupBy[T any, K comparable](items []T, key func(T) K) (groups [][]T) {
	index := map[K]int{}
	for _, item := range items {
		k := key(item)
		if _, known := index[k]; !known {
			index[k], groups = len(groups), append(groups, nil)
		}
		groups[index[k]] = append(groups[index[k]], item)
	}
	return groups
}

// LargestFirst is GroupBy, sorted by size.
func LargestFirst[T any, K comparable](items []T, key func(T) K) [][]T {
	groups := GroupBy(items, key)
	slices.SortStableFunc(groups, func(a, b []T) int { return len(b) - len(a) })
	return groups
}
