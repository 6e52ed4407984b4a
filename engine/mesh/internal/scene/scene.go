// Package scene reads a survey: which procs make up which job, who waits for whom, and who failed
// before whom. It measures and relates, and names no state; the types in ../../rules do that.
// It does no I/O and reads no clock.
package scene

import (
	"cmp"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/places"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/survey"
	"github.com/meshadmin/meshadmin/introspect"
)

// Scene is a mesh at one moment.
type Scene struct {
	Hosts []*Host
	// Jobs are those that still matter; a job that a later one has replaced is only counted.
	Jobs      []*Job
	PastJobs  int
	Now       time.Time
	HangAfter time.Duration // for what belongs to no job

	survey *survey.Survey
	table  *places.Table
	procs  map[string]*Proc // by key
	byRef  map[string]*Proc

	found         map[string]places.Place
	keys, ownKeys stackMemo
}

// Host is one host of the mesh.
type Host struct {
	Name, Ref string
	Status    string
	DownAt    time.Time
	// Silence says why a host that is thought alive gave no answer, or is empty.
	Silence string
	Procs   []*Proc

	skew time.Duration // of its clock against ours
}

// Answers reports whether what we know of the host's procs is current.
func (h *Host) Answers() bool { return h.Status == string(introspect.HostAlive) && h.Silence == "" }

// Proc is one process. Its times are on our clock.
type Proc struct {
	Name, Ref string
	Key       string
	Host      *Host
	PID       int
	Rank      int // -1 if it is none
	Parent    *Proc
	Children  []*Proc
	Actors    []*Actor
	Job       *Job
	StartedAt time.Time
	FullDisks []string
	// Unsampled says why a burst that was meant for it has none of its samples, or is empty.
	Unsampled string

	Ending
	Activity

	attrs introspect.Attrs
	role  string
	// launcher is set if it is among its job's Launchers.
	launcher bool
}

// New reads a survey.
func New(s *survey.Survey, table *places.Table) *Scene {
	sc := &Scene{
		Now: s.AnsweredAt, survey: s, table: table,
		procs: make(map[string]*Proc, len(s.Nodes.Nodes)), byRef: make(map[string]*Proc, len(s.Nodes.Nodes)),
		found: map[string]places.Place{}, keys: stackMemo{}, ownKeys: stackMemo{},
	}
	sc.readNodes()
	sc.readStacks()
	sc.findJobs()
	for _, job := range sc.Jobs {
		job.relate()
	}
	return sc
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

func get[T any](key introspect.Key[T], attrs introspect.Attrs) T {
	value, _ := key.Get(attrs)
	return value
}

func millis(key introspect.Key[int64], attrs introspect.Attrs) time.Duration {
	return time.Duration(get(key, attrs)) * time.Millisecond
}

// shortest returns the least of the durations that are not 0.
func shortest(a, b time.Duration) time.Duration { return cmp.Or(min(a, b), max(a, b)) }

func (sc *Scene) readNodes() {
	silence := map[string]string{}
	for _, failure := range sc.survey.Nodes.Errors {
		silence[failure.Reference] = failure.Message
	}
	hosts := map[string]*Host{}
	var given time.Duration
	for _, node := range sc.survey.Nodes.Nodes {
		parent := ""
		if node.Parent != nil {
			parent = *node.Parent
		}
		switch properties := node.Properties; {
		case properties.Host != nil:
			host := sc.newHost(node, silence[node.Identity])
			hosts[host.Ref], sc.Hosts = host, append(sc.Hosts, host)
			given = shortest(given, millis(introspect.KeyHangAfter, properties.Host.Attrs))
		case properties.Proc != nil && hosts[parent] != nil:
			sc.addProc(node, hosts[parent])
		case properties.Actor != nil && sc.procAt(parent) != nil:
			sc.procAt(parent).addActor(node, sc.Now)
		}
	}
	sc.HangAfter = cmp.Or(sc.survey.HangAfter, given, sc.survey.Default)

	for _, host := range sc.Hosts {
		for _, p := range host.Procs {
			if parent := sc.procAt(get(introspect.KeyParentProc, p.attrs).String()); parent != nil && !parent.isBelow(p) {
				p.Parent, parent.Children = parent, append(parent.Children, p)
			}
		}
	}
}

func (sc *Scene) newHost(node dto.NodePayload, silence string) *Host {
	properties := node.Properties.Host
	host := &Host{Name: properties.Name, Ref: node.Identity, Status: properties.Status, DownAt: get(introspect.KeyDownAt, properties.Attrs)}
	if host.Status == string(introspect.HostAlive) {
		host.Silence = silence
	}
	// The host read its clock between our question and its answer. Whatever lies outside is skew.
	if asOf, err := time.Parse(time.RFC3339, node.AsOf); err == nil {
		host.skew = max(asOf.Sub(sc.survey.AnsweredAt), 0) + min(asOf.Add(time.Millisecond).Sub(sc.survey.AskedAt), 0)
	}
	return host
}

// ours puts a time of this host on our clock.
func (h *Host) ours(t time.Time) time.Time {
	if t.IsZero() {
		return t
	}
	return t.Add(-h.skew)
}

func (sc *Scene) addProc(node dto.NodePayload, host *Host) {
	properties := node.Properties.Proc
	role, watched := introspect.KeyRole.Get(properties.Attrs)
	if !watched {
		return // the agent itself
	}
	p := &Proc{
		Name: properties.ProcName, Ref: node.Identity, Key: Key(node.Identity), Host: host, PID: properties.PID, Rank: -1,
		StartedAt: host.ours(get(introspect.KeyProcessStartedAt, properties.Attrs)),
		FullDisks: get(introspect.KeyFullDisks, properties.Attrs),
		Unsampled: sc.survey.Unsampled[node.Identity],
		attrs:     properties.Attrs, role: role,
	}
	if properties.Rank != nil {
		p.Rank = *properties.Rank
	}
	p.readEnding(properties, sc.table)
	p.readActivity(properties)
	sc.procs[p.Key], sc.byRef[p.Ref], host.Procs = p, p, append(host.Procs, p)
}

// procAt returns the proc with this reference, under its present name or another, or nil.
func (sc *Scene) procAt(reference string) *Proc {
	if p := sc.byRef[reference]; p != nil {
		return p
	}
	return sc.procs[Key(reference)]
}

// IsLauncher reports whether the proc is among the Launchers of its job.
func (p *Proc) IsLauncher() bool { return p.launcher }

// Proc returns the proc with this Key, or nil.
func (sc *Scene) Proc(key string) *Proc { return sc.procs[key] }

// Seen reports whether what we know of the proc is current, or final.
func (p *Proc) Seen() bool { return p.Ended || p.Host.Answers() }

// isBelow reports whether the proc is this ancestor or one of its descendants.
func (p *Proc) isBelow(ancestor *Proc) bool {
	for ; p != nil; p = p.Parent {
		if p == ancestor {
			return true
		}
	}
	return false
}

// Descendants returns all procs below this one, but not ranks and theirs: those stand for themselves.
func (p *Proc) Descendants() (all []*Proc) {
	for _, child := range p.Children {
		if child.Rank < 0 && child.role != "launcher" {
			all = append(append(all, child), child.Descendants()...)
		}
	}
	return all
}

// Those returns the procs that meet a condition.
func Those(procs []*Proc, condition func(*Proc) bool) []*Proc {
	return slices.DeleteFunc(slices.Clone(procs), func(p *Proc) bool { return !condition(p) })
}
