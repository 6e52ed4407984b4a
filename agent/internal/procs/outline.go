package procs

import (
	"github.com/meshadmin/meshadmin/agent/internal/actors"
	"github.com/meshadmin/meshadmin/introspect"
)

// Outline is as much of a proc as a tree shows.
type Outline struct {
	Ref      introspect.Ref  `json:"ref"`
	Name     string          `json:"name"`
	PID      int             `json:"pid,omitempty"`
	State    string          `json:"state"`
	ExitCode *int            `json:"exit_code,omitempty"`
	Signal   string          `json:"signal,omitempty"`
	Actors   []actors.Status `json:"actors"`
}

// Outline costs a fraction of the nodes that it stands for, since it makes no attrs.
func (n Node) Outline() Outline {
	view := n.basics()
	status, _ := n.mainStatus()
	outline := Outline{
		Ref: n.Ref, Name: view.Name, PID: view.PID, State: view.State, ExitCode: view.ExitCode, Signal: view.Signal,
		Actors: []actors.Status{
			{Ref: n.Ref.Actor(introspect.MainActor, 0), Word: status},
			{Ref: n.Ref.Actor(introspect.ProcAgent, 0), Word: introspect.StatusIdle},
		},
	}
	if n.proc != nil {
		outline.Actors = append(outline.Actors, n.proc.actors.Statuses()...)
	}
	return outline
}
