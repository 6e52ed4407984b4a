// Package source brings in the evidence of a diagnosis: from a gateway, from a snapshot, from Monarch, or from
// the dumps that a job left behind.
// What has been gathered is plain data, so a saved copy gives the same answer with no mesh.
package source

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/internal/evidence"
)

// Source is a live mesh.
type Source interface {
	Fetch(context.Context, Request) (evidence.Mesh, error)
}

// Request is one look at a mesh.
type Request struct {
	evidence.Request
	// Pace is set if the samples are to compare ranks. The look begins once each of Steps has been taken,
	// and has no samples if one was not.
	Pace  bool
	Steps []Step
	// About holds the references of the only procs for whose sake it asks for histories or devices.
	About []string
	// Hosts holds the references of the only hosts to ask.
	Hosts []string
}

// Step is the end of a thread's present wait, and how long that is given.
type Step struct {
	Host, Proc string
	Thread     int64
	Patience   time.Duration
}

// Gathered is all that a diagnosis goes by.
type Gathered struct {
	// Given overrules the jobs' own settings. Defaults apply where nobody was given any.
	Given    evidence.Settings `json:"given"`
	Defaults evidence.Settings `json:"defaults"`
	// Places is the user's own part of the table of waiting places.
	Places []byte `json:"places,omitempty"`

	// Shared and Names are for a snapshot of some of a mesh's jobs: that there were others, and by Key what these were called.
	Shared bool              `json:"shared,omitempty"`
	Names  map[string]string `json:"names,omitempty"`

	// Mesh is the latest answer, with the recordings and NCCL's reports of earlier ones.
	Mesh evidence.Mesh `json:"evidence"`
	// Compiled holds, by the key of a Python stack, the compiled frames that were seen inside it.
	Compiled map[string][]evidence.Symbol `json:"compiled,omitempty"`
	// Unread is for dumps, and says by rank why a file was not used.
	Unread map[int]string `json:"-"`
	// Stopped says why the gathering ended early, if it did.
	Stopped string `json:"stopped,omitempty"`
}

// Add takes the answer to a request. It changes nothing in that but the list of hosts, since the gateway may still hold the rest.
func (g *Gathered) Add(request Request, answer evidence.Mesh) {
	places := make(map[string]int, len(g.Mesh.Hosts))
	for i, host := range g.Mesh.Hosts {
		places[host.Reference] = i
	}
	if g.Compiled == nil {
		g.Compiled = map[string][]evidence.Symbol{}
	}
	some := len(request.Hosts) > 0
	if some {
		g.Mesh.At, g.Mesh.Hosts = answer.At, slices.Clone(g.Mesh.Hosts)
	}
	for i := range answer.Hosts {
		host, before := &answer.Hosts[i], []evidence.Proc(nil)
		place, known := places[host.Reference]
		if known {
			before = g.Mesh.Hosts[place].Procs
		}
		if g.noteCompiled(host); slices.ContainsFunc(before, hasCarried) || slices.ContainsFunc(host.Procs, hasCarried) {
			host.Procs = carry(host.Procs, before, request.Pace)
		}
		if some && known {
			g.Mesh.Hosts[place] = *host
		}
	}
	if !some {
		g.Mesh = answer
	}
}

// AddHistories takes nothing else from an answer.
func (g *Gathered) AddHistories(answer evidence.Mesh) {
	histories := map[string]*evidence.History{}
	for _, host := range answer.Hosts {
		for i := range host.Procs {
			histories[host.Procs[i].Reference] = host.Procs[i].History
		}
	}
	g.Mesh.Hosts = slices.Clone(g.Mesh.Hosts)
	for i := range g.Mesh.Hosts {
		procs := slices.Clone(g.Mesh.Hosts[i].Procs)
		for j := range procs {
			procs[j].History = cmp.Or(histories[procs[j].Reference], procs[j].History)
		}
		g.Mesh.Hosts[i].Procs = procs
	}
}

func (g *Gathered) noteCompiled(host *evidence.Host) {
	for i := range host.Procs {
		for j := 0; host.Procs[i].Activity != nil && j < len(host.Procs[i].Activity.Threads); j++ {
			if t := &host.Procs[i].Activity.Threads[j]; t.Unwound {
				if key := t.Stack.Key(); len(t.Compiled) >= len(g.Compiled[key]) {
					g.Compiled[key] = t.Compiled
				}
			}
		}
	}
}

// hasCarried reports whether a proc has something that only one look asks for.
func hasCarried(p evidence.Proc) bool {
	return p.RAS != nil || p.History != nil || p.Activity != nil &&
		(p.Activity.Unsampled != nil || slices.ContainsFunc(p.Activity.Threads, func(t evidence.Thread) bool { return t.Recordings != nil }))
}

// carry returns a copy of a host's procs with what earlier looks found. New recordings are kept only if they are to compare ranks.
func carry(procs, earlier []evidence.Proc, pace bool) []evidence.Proc {
	procs = slices.Clone(procs)
	byReference := map[string]*evidence.Proc{}
	for i := range earlier {
		byReference[earlier[i].Reference] = &earlier[i]
	}
	for i := range procs {
		p, before := &procs[i], cmp.Or(byReference[procs[i].Reference], new(evidence.Proc))
		if p.RAS, p.History = cmp.Or(p.RAS, before.RAS), cmp.Or(p.History, before.History); p.Activity == nil {
			continue
		}
		was := cmp.Or(before.Activity, new(evidence.Activity))
		p.Activity = p.Activity.Clone()
		p.Activity.Unsampled = cmp.Or(p.Activity.Unsampled, was.Unsampled)
		for j := range p.Activity.Threads {
			t := &p.Activity.Threads[j]
			if !pace {
				t.Recordings = nil // the agent has set the clocks by them
			}
			if k := slices.IndexFunc(was.Threads, func(old evidence.Thread) bool { return old.ID == t.ID }); k >= 0 {
				t.Recordings = slices.Concat(was.Threads[k].Recordings, t.Recordings)
			}
		}
	}
	return procs
}
