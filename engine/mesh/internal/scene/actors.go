package scene

import (
	"cmp"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/places"
	"github.com/meshadmin/meshadmin/introspect"
)

// Actor is one that a workload has published.
type Actor struct {
	Name, Ref string
	Proc      *Proc

	Failed, Propagated bool
	FailedAt           time.Time
	Message            string

	Handler    string
	HandlerFor time.Duration
	// Moving and Stack are those of the handler's thread. Sampled says whether they are known.
	Moving, Sampled bool
	Stack           places.Stack

	thread int64
}

func (p *Proc) addActor(node dto.NodePayload, now time.Time) {
	properties := node.Properties.Actor
	ref, err := introspect.ParseRef(node.Identity)
	if err != nil || properties.IsSystem || ref.Label() == introspect.MainActor && ref.UID() == 0 {
		return
	}
	a := &Actor{Ref: node.Identity, Proc: p, thread: get(introspect.KeyHandlerThread, properties.Attrs)}
	a.Name = cmp.Or(get(introspect.KeyActorName, properties.Attrs), ref.Label())
	when := func(text string) time.Time {
		at, _ := time.Parse(time.RFC3339, text)
		return p.Host.ours(at)
	}
	if failure := properties.FailureInfo; failure != nil {
		a.Failed, a.Propagated, a.Message, a.FailedAt = true, failure.IsPropagated, failure.ErrorMessage, when(failure.OccurredAt)
	} else if execution := properties.Execution; execution != nil && len(execution.ActiveHandlers) > 0 && p.current {
		oldest := execution.ActiveHandlers[0]
		a.Handler, a.HandlerFor = oldest.Name, max(now.Sub(when(oldest.OldestSince)), 0)
	}
	p.Actors = append(p.Actors, a)
}

// Overdue reports whether a handler has run for so long that it matters whether it moves.
func (a *Actor) Overdue() bool { return a.HandlerFor >= a.Proc.Job.HangAfter }

// OnMainThread reports whether the handler runs on its proc's main thread.
func (a *Actor) OnMainThread() bool { return a.thread == 0 || a.thread == int64(a.Proc.PID) }

// Explains reports whether a fault of the actor may be why its proc hangs or has failed.
func (a *Actor) Explains() bool {
	return !a.Failed || a.Proc.Failed() && a.Proc.FailedAt.Sub(a.FailedAt) < childPoll
}

func (p *Proc) judgeActors() {
	for _, a := range p.Actors {
		if !a.Overdue() {
			continue
		}
		if a.OnMainThread() {
			// A handler that waits for other ranks is their victim.
			a.Stack, a.Sampled, a.Moving = p.Stack, p.Unread == nil || p.Moving, p.StillFor < p.Job.HangAfter || p.Waits()
			continue
		}
		if tallies, total := p.Job.scene.samples(p, a.thread); total > 0 {
			a.Stack, a.Sampled = p.Job.scene.usualStack(tallies), true
			movesData := p.Moving && p.LastWork != "code"
			a.Moving = movesData || p.Job.scene.movesThroughCode(tallies, total, get(introspect.KeyCPU, p.attrs) > 0.25) ||
				p.Job.scene.find(a.Stack).WaitsFor == places.Peers
		}
	}
}
