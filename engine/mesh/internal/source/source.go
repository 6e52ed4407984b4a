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

// Add takes the answer to a request, and owns it from then on.
func (g *Gathered) Add(request Request, answer evidence.Mesh) {
	before, reports := map[string]*evidence.Activity{}, map[string]*evidence.RAS{}
	for _, host := range g.Mesh.Hosts {
		for _, p := range host.Procs {
			if before[p.Reference] = p.Activity; p.RAS != nil {
				reports[p.Reference] = p.RAS
			}
		}
	}
	if len(request.Hosts) == 0 {
		g.Mesh = answer
	} else {
		g.replace(answer)
	}
	if g.Compiled == nil {
		g.Compiled = map[string][]evidence.Symbol{}
	}
	for _, host := range answer.Hosts {
		for i, p := range host.Procs {
			if host.Procs[i].RAS = cmp.Or(p.RAS, reports[p.Reference]); p.Activity != nil {
				g.carry(p.Activity, before[p.Reference], request.Pace)
			}
		}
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

// replace takes in an answer from some of the hosts.
func (g *Gathered) replace(answer evidence.Mesh) {
	fresh := map[string]evidence.Host{}
	for _, host := range answer.Hosts {
		fresh[host.Reference] = host
	}
	g.Mesh.At, g.Mesh.Hosts = answer.At, slices.Clone(g.Mesh.Hosts)
	for i, old := range g.Mesh.Hosts {
		if host, asked := fresh[old.Reference]; asked {
			g.Mesh.Hosts[i] = host
		}
	}
}

func (g *Gathered) carry(now, before *evidence.Activity, pace bool) {
	for i := range now.Threads {
		t := &now.Threads[i]
		if t.Unwound {
			if key := t.Stack.Key(); len(t.Compiled) >= len(g.Compiled[key]) {
				g.Compiled[key] = t.Compiled
			}
		}
		if !pace {
			t.Recordings = nil // the agent has set the clocks by them
		}
		if before == nil {
			continue
		}
		if j := slices.IndexFunc(before.Threads, func(old evidence.Thread) bool { return old.ID == t.ID }); j >= 0 {
			t.Recordings = slices.Concat(before.Threads[j].Recordings, t.Recordings)
		}
		if now.Unsampled == nil {
			now.Unsampled = before.Unsampled
		}
	}
}
