package actors

import (
	"fmt"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/actors/board"
	"github.com/meshadmin/meshadmin/introspect"
)

var supervisor = introspect.NewKey[introspect.Ref]("supervisor", "The actor that supervises this one.")

// actorRef takes the uid from the workload, so that a reference outlives a restart of the agent.
func actorRef(proc introspect.Ref, name string, id int64) introspect.Ref {
	label := introspect.Label(name)
	// Clients find the runtime's actors by label.
	if label == introspect.MainActor || label == introspect.ProcAgent || label == introspect.HostAgent {
		label = "user-" + label
	}
	return proc.Actor(label, uint64(id))
}

func (a *actor) ref(proc introspect.Ref) introspect.Ref { return actorRef(proc, a.name, a.id) }

// supervisorOf requires a supervisor to be the older, so that walking children always ends.
func (s *snapshot) supervisorOf(a *actor) *actor {
	if a.parent >= a.id {
		return nil
	}
	return s.byID[a.parent]
}

func (s *snapshot) result(proc introspect.Ref, a *actor, now time.Time) introspect.Result {
	ref := a.ref(proc)
	view := introspect.ActorView{
		Status: a.shownStatus(), StatusReason: a.reason, Type: a.kind, InstanceID: a.instanceID(),
		MessagesProcessed: a.processed, TotalProcessingTimeUS: a.busyNS / 1000, LastHandler: a.lastHandler,
		CreatedAt: a.created, Failure: a.failure,
		Execution: a.execution(s.limits&board.LimitHandlers == 0),
	}
	if !a.hasEnded() {
		view.QueueDepth = a.queueDepth
	}

	attrs := view.ToAttrs()
	if a.name != ref.Label() {
		introspect.KeyActorName.Set(attrs, a.name)
	}
	if parent := s.supervisorOf(a); parent != nil {
		supervisor.Set(attrs, parent.ref(proc))
	}
	if len(a.handlers) > 0 && a.handlers[0].thread > 0 {
		introspect.KeyHandlerThread.Set(attrs, a.handlers[0].thread)
	}
	var children []introspect.Ref
	for _, child := range s.actors {
		if child.parent == a.id && s.supervisorOf(child) == a {
			children = append(children, child.ref(proc))
		}
	}
	return introspect.NewResult(ref, introspect.Merge(attrs, a.attrs), children, now)
}

// instanceID is a version 7 UUID, as Monarch's are: the time of creation, then the id.
func (a *actor) instanceID() string {
	ms, id := a.created.UnixMilli(), uint64(a.id)
	return fmt.Sprintf("%08x-%04x-7%03x-8%03x-%012x", ms>>16, ms&0xffff, id>>60, id>>48&0xfff, id&(1<<48-1))
}

func (a *actor) execution(complete bool) *introspect.Execution {
	execution := &introspect.Execution{ActiveCount: uint64(len(a.handlers)), Complete: complete}
	for _, h := range a.handlers {
		listed := execution.ActiveHandlers
		i := slices.IndexFunc(listed, func(other introspect.ActiveHandler) bool { return other.Name == h.name })
		switch {
		case i >= 0:
			listed[i].ActiveCount++
		case len(listed) < maxListedHandlers:
			execution.ActiveHandlers = append(listed,
				introspect.ActiveHandler{Name: h.name, ActiveCount: 1, OldestSince: h.since})
		default:
			execution.Truncated = true
		}
	}
	return execution
}
