// Package monarch reads a Monarch mesh through Monarch's own routes: which actors have failed, and what their
// long handlers are doing. Like package scene it measures and relates, and names no state.
package monarch

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/places"
	"github.com/meshadmin/meshadmin/internal/treewalk"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// Mesh is the user's actors, and what hides any more of them.
type Mesh struct {
	HangAfter time.Duration
	Actors    []*Actor
	Gaps      []Gap
	// Busy is set if any actor was seen to work, so that others may be waiting for it.
	Busy bool

	api   *client.Client
	table *places.Table
}

// Gap is a node that could not be read.
type Gap struct {
	Kind      introspect.Kind
	Name, Why string
	// Host is empty for a host.
	Host string
}

// Proc is one process. Its PID is known only from a dump.
type Proc struct {
	Name, Ref, Host string
	PID             int

	actors []*Actor
}

// Actor is one of the user's actors.
type Actor struct {
	Name, Ref string
	Proc      *Proc

	Failure    *dto.FailureInfo
	FailedAt   time.Time
	Propagated bool

	// Call is the handler in progress that says most about the actor, or nil.
	Call *Call

	calls    []*Call // oldest first
	messages uint64
}

// Call is a handler in progress.
type Call struct {
	Handler string
	Since   time.Time
	For     time.Duration
	Doing   Doing
	// Stack is what runs inside the handler. Wait names a collective, and Why says what hides a call that is Unseen.
	Stack     places.Stack
	Wait, Why string
}

// Doing is what samples show of a call.
type Doing int

// A call that has not run for HangAfter is not sampled, and counts as Moving.
const (
	Moving     Doing = iota
	Awaiting         // suspended, or waiting for an answer, so perhaps for another actor
	Collective       // waiting for other ranks
	Unseen
	Still
)

// Read walks the tree. If ctx ends meanwhile, the rest of it is gaps.
func Read(ctx context.Context, api *client.Client, table *places.Table, hangAfter time.Duration) (*Mesh, error) {
	const tries = 3 // Monarch gives a proc only 100 ms to answer
	list, err := treewalk.Walk(ctx, api, tries, worthReading)
	if len(list.Nodes) == 0 {
		return nil, err
	}
	m := &Mesh{HangAfter: hangAfter, api: api, table: table}
	refusals := map[string]string{}
	for _, refusal := range list.Errors {
		refusals[refusal.Reference] = refusal.Message
	}
	nodes := map[string]dto.NodePayload{}
	for _, node := range list.Nodes {
		if failure := node.Properties.Error; failure != nil {
			refusals[node.Identity] = failure.Message
		}
		nodes[node.Identity] = node
	}
	// each visits what is below a node. A child that could not be read is a gap.
	each := func(parent dto.NodePayload, gap Gap, visit func(dto.NodePayload)) {
		for _, ref := range slices.Sorted(slices.Values(worthReading(parent))) {
			why, refused := refusals[ref]
			if !refused {
				visit(nodes[ref])
				continue
			}
			gap := gap
			gap.Name, gap.Why = gap.Name+label(ref), why
			if _, address, found := strings.Cut(ref, "@"); found && gap.Kind == introspect.KindHost {
				gap.Name = address
			}
			m.Gaps = append(m.Gaps, gap)
		}
	}
	var procs []*Proc
	hosts := map[string]string{} // by the location with which their references end
	each(list.Nodes[0], Gap{Kind: introspect.KindHost}, func(host dto.NodePayload) {
		if host.Properties.Host == nil {
			return
		}
		address := host.Properties.Host.Addr
		_, location, _ := strings.Cut(host.Identity, "@")
		hosts[location] = address
		each(host, Gap{Kind: introspect.KindProc, Host: address}, func(node dto.NodePayload) {
			proc := &Proc{Name: label(node.Identity), Ref: node.Identity, Host: address}
			procs = append(procs, proc)
			each(node, Gap{Kind: introspect.KindActor, Name: proc.Name + "/", Host: address}, func(actor dto.NodePayload) { m.add(actor, proc) })
		})
	})
	m.traceFailures(procs, hosts)
	return m, nil
}

// worthReading leaves out Monarch's own procs. It leaves out its own actors too, and those that have stopped,
// unless one of the proc's has failed.
func worthReading(node dto.NodePayload) []string {
	switch proc := node.Properties.Proc; {
	case node.Properties.Actor != nil:
		return nil
	case node.Properties.Host != nil:
		return slices.DeleteFunc(slices.Clone(node.Children), func(ref string) bool { return label(ref) == "service" })
	case proc != nil && !proc.IsPoisoned:
		return slices.DeleteFunc(slices.Clone(node.Children), func(ref string) bool {
			return slices.Contains(proc.SystemChildren, ref) || slices.Contains(proc.StoppedChildren, ref)
		})
	}
	return node.Children
}

// label returns the name with which a reference begins.
func label(ref string) string {
	if end := strings.IndexAny(ref, "<.@"); end > 0 {
		return ref[:end]
	}
	return ref
}

func timeOf(text string) time.Time {
	at, _ := time.Parse(time.RFC3339, text)
	return at
}

func (m *Mesh) add(node dto.NodePayload, proc *Proc) {
	properties := node.Properties.Actor
	if properties == nil || properties.FailureInfo == nil && (properties.IsSystem || strings.HasPrefix(properties.ActorStatus, "stopped")) {
		return
	}
	a := &Actor{Name: label(node.Identity), Ref: node.Identity, Proc: proc, Failure: properties.FailureInfo, messages: properties.MessagesProcessed}
	switch execution := properties.Execution; {
	case a.Failure != nil:
		a.FailedAt, a.Propagated = timeOf(a.Failure.OccurredAt), a.Failure.IsPropagated
	case execution != nil && !execution.Complete:
		m.Gaps = append(m.Gaps, Gap{introspect.KindActor, proc.Name + "/" + a.Name, "Monarch could not list its handlers this time", proc.Host})
		return
	case execution != nil:
		for _, handler := range execution.ActiveHandlers {
			since := timeOf(handler.OldestSince)
			// Both times are Monarch's, so our own clock may be off.
			a.calls = append(a.calls, &Call{Handler: handler.Name, Since: since, For: timeOf(node.AsOf).Sub(since)})
			a.Call = a.calls[0]
		}
	}
	m.Actors, proc.actors = append(m.Actors, a), append(proc.actors, a)
}

// traceFailures sets right who failed first, where the tree alone would mislead.
func (m *Mesh) traceFailures(procs []*Proc, hosts map[string]string) {
	listed := map[string]bool{}
	for _, a := range m.Actors {
		listed[a.Ref] = true
	}
	for _, a := range m.Failed() {
		// A supervisor that fails stops the procs that it started, and then only its own record tells of the first failure.
		if first := a.Failure.RootCauseActor; a.Propagated && first != "" && !listed[first] {
			listed[first] = true
			_, container, _ := strings.Cut(first, ".")
			proc := &Proc{Name: label(container)}
			for location, address := range hosts {
				if strings.HasSuffix(first, location) {
					proc.Host = address
				}
			}
			if i := slices.IndexFunc(procs, func(p *Proc) bool { return p.Ref == container }); i >= 0 {
				proc = procs[i]
			}
			m.Actors = append(m.Actors, &Actor{Name: label(first), Ref: first, Proc: proc, Failure: a.Failure, FailedAt: a.FailedAt})
		}
	}
	// Monarch does not count it as propagation when an actor dies of calling one that has failed.
	calledTheDead := func(a *Actor) bool { return strings.Contains(a.Failure.ErrorMessage, "SupervisionError: ") }
	if failed := m.Failed(); slices.ContainsFunc(failed, func(a *Actor) bool { return !a.Propagated && !calledTheDead(a) }) {
		for _, a := range failed {
			a.Propagated = a.Propagated || calledTheDead(a)
		}
	}
}

func (m *Mesh) those(condition func(*Actor) bool) []*Actor {
	return slices.DeleteFunc(slices.Clone(m.Actors), func(a *Actor) bool { return !condition(a) })
}

// Failed returns the actors that have failed, first or not.
func (m *Mesh) Failed() []*Actor { return m.those(func(a *Actor) bool { return a.Failure != nil }) }

// Overdue returns the actors with a handler that has run for HangAfter.
func (m *Mesh) Overdue() []*Actor {
	return m.those(func(a *Actor) bool { return a.Call != nil && a.Call.For >= m.HangAfter })
}

// Doing returns the overdue actors that do one of these things.
func (m *Mesh) Doing(things ...Doing) []*Actor {
	return slices.DeleteFunc(m.Overdue(), func(a *Actor) bool { return !slices.Contains(things, a.Call.Doing) })
}
