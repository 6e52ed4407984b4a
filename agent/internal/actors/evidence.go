package actors

import (
	"cmp"

	"github.com/meshadmin/meshadmin/internal/evidence"
)

// Published reports whether the live process has a board. It does not look for one.
func (r *Registry) Published() bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.file != nil
}

// Evidence returns what a diagnosis needs of each actor.
func (r *Registry) Evidence() (all []evidence.Actor) {
	if !r.hasPublished() {
		return nil
	}
	s, _ := r.read()
	for _, a := range s.actors {
		actor := evidence.Actor{Name: a.name, Reference: a.ref(r.proc()).String()}
		if failure := a.failure; failure != nil {
			actor.Failure, actor.FailedAt, actor.Propagated = cmp.Or(failure.Message, "an error"), failure.OccurredAt, failure.IsPropagated
		}
		for _, h := range a.handlers[:min(len(a.handlers), 1)] {
			actor.Handlers = append(actor.Handlers, evidence.Handler{Name: h.name, Since: h.since, Thread: h.thread})
		}
		all = append(all, actor)
	}
	return all
}
