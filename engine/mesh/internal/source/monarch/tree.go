// Package monarch makes evidence of what Monarch's own gateway tells: which actors have failed, and
// where the threads of their long handlers are.
package monarch

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/source"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/treewalk"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// Source serves one diagnosis.
type Source struct {
	API *client.Client
	// HangAfter spares the procs whose handlers are younger, since a dump pauses a proc.
	HangAfter time.Duration

	mesh     evidence.Mesh
	messages map[string]uint64 // by actor
}

// Fetch reads the tree, and then samples. If ctx ends meanwhile, the rest is unread.
func (s *Source) Fetch(ctx context.Context, request source.Request) (evidence.Mesh, error) {
	if request.WantsDetail() {
		s.sample(ctx)
		return s.mesh, nil
	}
	const tries = 3 // Monarch gives a proc only 100 ms to answer
	began := time.Now()
	list, err := treewalk.Walk(ctx, s.API, tries, worthReading)
	if len(list.Nodes) == 0 {
		return s.mesh, fmt.Errorf("listing the mesh: %w", err)
	}
	alignReadings(list.Nodes, time.Since(began))
	s.mesh, s.messages = evidence.Mesh{Version: evidence.Version, At: time.Now().UTC()}, map[string]uint64{}
	nodes, refusals := map[string]dto.NodePayload{}, map[string]string{}
	for _, refusal := range list.Errors {
		refusals[refusal.Reference] = refusal.Message
	}
	for _, node := range list.Nodes {
		if nodes[node.Identity] = node; node.Properties.Error != nil {
			refusals[node.Identity] = node.Properties.Error.Message
		}
	}
	below := func(ref string) []string { return slices.Sorted(slices.Values(worthReading(nodes[ref]))) }
	var causes []string
	for _, hostRef := range below(list.Nodes[0].Identity) {
		_, address, _ := strings.Cut(hostRef, "@")
		host := evidence.Host{Name: address, Reference: hostRef, Status: string(introspect.HostAlive), At: s.mesh.At}
		if properties := nodes[hostRef].Properties.Host; properties != nil {
			host.Name = properties.Addr
		} else {
			host.Silence = fmt.Sprintf("%s could not be read (%s)", address, refusals[hostRef])
		}
		for _, procRef := range below(hostRef) {
			p := evidence.Proc{Name: label(procRef), Reference: procRef, ActorsOnly: true}
			if why := refusals[procRef]; why != "" {
				p.Actors = []evidence.Actor{{Reference: procRef, Unread: why}}
			}
			for _, ref := range below(procRef) {
				if actor, users := s.actorOf(nodes[ref]); users || refusals[ref] != "" {
					actor.Name, actor.Reference, actor.Unread = label(ref), ref, cmp.Or(refusals[ref], actor.Unread)
					if p.Actors = append(p.Actors, actor); actor.Propagated {
						causes = append(causes, ref, nodes[ref].Properties.Actor.FailureInfo.RootCauseActor)
					}
				}
			}
			host.Procs = append(host.Procs, p)
		}
		s.mesh.Hosts = append(s.mesh.Hosts, host)
	}
	for pair := range slices.Chunk(causes, 2) {
		s.recall(pair[0], pair[1])
	}
	s.acquitCallers()
	s.findPIDs(ctx)
	return s.mesh, nil
}

// alignReadings dates the nodes whose clocks agree to the last of their readings. Otherwise a handler that
// was read early in the walk would seem younger than one that it called.
func alignReadings(nodes []dto.NodePayload, took time.Duration) {
	lastFirst := make([]*dto.NodePayload, len(nodes))
	for i := range nodes {
		lastFirst[i] = &nodes[i]
	}
	slices.SortFunc(lastFirst, func(a, b *dto.NodePayload) int { return timeOf(b.AsOf).Compare(timeOf(a.AsOf)) })
	last := lastFirst[0].AsOf
	for _, node := range lastFirst {
		if timeOf(last).Sub(timeOf(node.AsOf)) > took {
			last = node.AsOf
		}
		node.AsOf = last
	}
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

// actorOf also reports whether the node is one of the user's actors.
func (s *Source) actorOf(node dto.NodePayload) (actor evidence.Actor, users bool) {
	properties := node.Properties.Actor
	if properties == nil || properties.FailureInfo == nil && (properties.IsSystem || strings.HasPrefix(properties.ActorStatus, "stopped")) {
		return actor, false
	}
	s.messages[node.Identity] = properties.MessagesProcessed
	switch failure, execution := properties.FailureInfo, properties.Execution; {
	case failure != nil:
		actor.Failure, actor.FailedAt, actor.Propagated = cmp.Or(failure.ErrorMessage, "an error"), timeOf(failure.OccurredAt), failure.IsPropagated
	case execution != nil && !execution.Complete:
		actor.Unread = "Monarch could not list its handlers this time"
	case execution != nil:
		for _, handler := range execution.ActiveHandlers {
			// Both times are Monarch's, and our own clock may be off.
			age := timeOf(node.AsOf).Sub(timeOf(handler.OldestSince))
			actor.Handlers = append(actor.Handlers, evidence.Handler{Name: handler.Name, Since: s.mesh.At.Add(-age), Thread: -1})
		}
	}
	return actor, true
}

// procs returns the procs that have an actor which meets a condition.
func (s *Source) procs(condition func(evidence.Actor) bool) (procs []*evidence.Proc) {
	for _, host := range s.mesh.Hosts {
		for i := range host.Procs {
			if slices.ContainsFunc(host.Procs[i].Actors, condition) {
				procs = append(procs, &host.Procs[i])
			}
		}
	}
	return procs
}

// recall adds the actor in which a failure began, if it is gone. A supervisor that fails stops the procs
// that it started, and then only its own record tells of them.
func (s *Source) recall(supervisor, first string) {
	is := func(ref string) func(evidence.Actor) bool {
		return func(actor evidence.Actor) bool { return actor.Reference == ref }
	}
	if first == "" || len(s.procs(is(first))) > 0 {
		return
	}
	actors := s.procs(is(supervisor))[0].Actors
	actor := actors[slices.IndexFunc(actors, is(supervisor))]
	actor.Name, actor.Reference, actor.Propagated = label(first), first, false
	_, container, _ := strings.Cut(first, ".")
	host := &s.mesh.Hosts[max(slices.IndexFunc(s.mesh.Hosts, func(host evidence.Host) bool {
		_, location, _ := strings.Cut(host.Reference, "@")
		return strings.HasSuffix(first, location)
	}), 0)]
	i := slices.IndexFunc(host.Procs, func(p evidence.Proc) bool { return p.Reference == container })
	if i < 0 {
		i, host.Procs = len(host.Procs), append(host.Procs, evidence.Proc{Name: label(container), Reference: container, ActorsOnly: true})
	}
	host.Procs[i].Actors = append(host.Procs[i].Actors, actor)
}

// acquitCallers is for an actor that died of calling one that had failed, which Monarch does not count as propagation.
func (s *Source) acquitCallers() {
	calledTheDead := func(actor evidence.Actor) bool { return strings.Contains(actor.Failure, "SupervisionError: ") }
	if len(s.procs(func(a evidence.Actor) bool { return a.Failure != "" && !a.Propagated && !calledTheDead(a) })) == 0 {
		return
	}
	for _, p := range s.procs(calledTheDead) {
		for i, actor := range p.Actors {
			p.Actors[i].Propagated = actor.Propagated || calledTheDead(actor)
		}
	}
}
