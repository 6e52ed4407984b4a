package agent

import (
	"errors"

	"github.com/meshadmin/meshadmin/introspect"
)

// HasHeardOfAnEnd returns nil once gossip has brought the end of one of a host's procs.
func (a *Agent) HasHeardOfAnEnd(ref introspect.Ref) error {
	host, _ := a.hostOf(ref)
	for _, note := range a.mesh.Notes(host.Identity) {
		if note.Ended {
			return nil
		}
	}
	return errors.New("no end has been announced")
}
