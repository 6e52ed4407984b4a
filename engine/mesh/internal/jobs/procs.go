// Package jobs says which procs belong together, and puts the times of all hosts on one clock. It does
// no I/O and reads no clock, and nothing changes a Mesh once New has returned it.
package jobs

import (
	"cmp"
	"slices"
	"sync"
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
	byRef    func() map[string]*Proc // which most diagnoses never need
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
	*evidence.Proc
	// These take the place of the evidence's own. Rank is -1 for a proc that is none.
	Rank      int
	StartedAt time.Time
	End       *evidence.End
	Activity  *evidence.Activity
	Framework evidence.Framework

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
	index  int // among its job's Procs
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
	count := 0
	for i := range found.Hosts {
		count += len(found.Hosts[i].Procs)
	}
	m := &Mesh{Now: found.At, launches: make(map[string][]*Proc, len(found.Hosts))}
	var agents evidence.Settings
	local := map[string]*Proc{}
	for i := range found.Hosts {
		host := newHost(&found.Hosts[i], table)
		if m.Hosts = append(m.Hosts, host); !host.OfRuns {
			agents = stricter(agents, host.Settings)
		}
		clear(local)
		for _, p := range host.Procs {
			local[p.Reference] = p
		}
		for _, p := range host.Procs {
			if parent := local[p.Parent]; parent != nil && !parent.IsBelow(p) {
				p.Above, parent.Children = parent, append(parent.Children, p)
			}
		}
	}
	hosts := slices.Clone(m.Hosts)
	m.byRef = sync.OnceValue(func() map[string]*Proc {
		byRef := make(map[string]*Proc, count)
		for _, host := range hosts {
			for _, p := range host.Procs {
				byRef[p.Reference] = p
			}
		}
		return byRef
	})
	m.joinLaunches()
	for _, launch := range m.launches {
		m.disband(launch, table)
	}
	m.findJobs(count)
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

// notEnded is shared by all live procs, so that asking whether one lives seldom leaves the processor's cache.
var notEnded = new(evidence.End)

func newHost(found *evidence.Host, table *framework.Table) *Host {
	host, procs := &Host{Host: found, Procs: make([]*Proc, len(found.Procs))}, make([]Proc, len(found.Procs))
	for i := range procs {
		its, p := &found.Procs[i], &procs[i]
		*p = Proc{Proc: its, Rank: its.Rank, StartedAt: host.Ours(its.StartedAt), End: notEnded, Framework: its.Framework, Host: host, Error: errorOf(&its.End, table)}
		if i > 0 && its.Launch == procs[i-1].Launch {
			p.launch = procs[i-1].launch
		} else {
			p.launch = host.Reference + its.Launch
		}
		if e := &its.End; !e.FailedAt.IsZero() || !e.At.IsZero() || e.Quit || e.Exception != nil || e.Signal != "" || e.ExitCode != nil {
			p.End = new(its.End)
			p.End.FailedAt, p.End.At, p.End.Quit = host.Ours(p.End.FailedAt), host.Ours(p.End.At), p.End.Quit && !p.FatalSignal()
		}
		if p.Role != evidence.Rank {
			p.Rank = -1
		}
		if its.Activity != nil && len(its.Activity.Threads) > 0 {
			p.Activity = its.Activity
		}
		p.recognize(table)
		p.noteLeaving(table)
		host.Procs[i] = p
	}
	return host
}

// stricter takes the shortest time that was given, and the first kind.
func stricter(a, b evidence.Settings) evidence.Settings {
	return evidence.Settings{HangAfter: cmp.Or(min(a.HangAfter, b.HangAfter), max(a.HangAfter, b.HangAfter)), Kind: cmp.Or(a.Kind, b.Kind)}
}

// At returns the proc with a reference, or nil.
func (m *Mesh) At(reference string) *Proc { return m.byRef()[reference] }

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
	e := p.End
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
	for i, item := range items {
		if !condition(item) {
			continue
		} else if len(met) == manyMet { // then mostly all do, and append would copy them five times over
			met = slices.Grow(met, len(items)-i)
		}
		met = append(met, item)
	}
	return met
}

const manyMet = 32

// GroupBy splits items into groups, which keep the order of their first members.
func GroupBy[T any, K comparable](items []T, key func(T) K) (groups [][]T) {
	index, group := map[K]int{}, -1
	var last K
	for i, item := range items {
		if k := key(item); group < 0 || k != last { // neighbours are mostly alike
			if _, known := index[k]; !known {
				index[k], groups = len(groups), append(groups, nil)
			}
			last, group = k, index[k]
		} else if i == manyMet && len(groups) == 1 {
			groups[0] = slices.Grow(groups[0], len(items)-i)
		}
		groups[group] = append(groups[group], item)
	}
	return groups
}

// LargestFirst is GroupBy, sorted by size.
func LargestFirst[T any, K comparable](items []T, key func(T) K) [][]T {
	groups := GroupBy(items, key)
	slices.SortStableFunc(groups, func(a, b []T) int { return len(b) - len(a) })
	return groups
}
