package actors

import (
	"github.com/meshadmin/meshadmin/agent/internal/actors/board"
	"github.com/meshadmin/meshadmin/introspect"
)

// Status is an actor and the word for its status.
type Status struct {
	Ref  introspect.Ref `json:"ref"`
	Word string         `json:"status"`
}

// Statuses lists what Actors does, and reads only the two tables that a status follows from.
func (r *Registry) Statuses() []Status {
	r.searchAgain()
	r.mu.RLock()
	defer r.mu.RUnlock()
	s := r.final
	if s == nil {
		if r.file == nil {
			return nil
		}
		s = readActors(&board.Reader{From: r.file})
	}
	statuses := make([]Status, len(s.actors))
	for i, a := range s.actors {
		statuses[i] = Status{a.ref(r.proc()), a.shownStatus()}
	}
	return statuses
}

func (a *actor) shownStatus() string {
	switch {
	case a.status != "":
		return a.status
	case len(a.handlers) > 0:
		return introspect.StatusProcessing
	}
	return introspect.StatusIdle
}
