package watch

import (
	"context"
	"slices"

	"github.com/meshadmin/meshadmin/admin/internal/election"
	"github.com/meshadmin/meshadmin/admin/internal/lifecycle"
	"github.com/meshadmin/meshadmin/admin/internal/notify"
	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/internal/datadir"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/introspect"
)

// Live is the [Gateway] of a real mesh.
type Live struct {
	*Diagnoser
	Election election.Election
	Tracker  *lifecycle.Lazy
	Hooks    *notify.Hooks
}

// Resume opens the store if there may be work in it, or if it is the store that picks the leader.
func (l Live) Resume() error {
	needed := l.Tracker.HasFile()
	if l.Tracker.Shared() {
		needed = l.Election.CanLead()
	}
	if !needed {
		return nil
	}
	_, err := l.Tracker.Open()
	return err
}

func (l Live) IsLeader() bool { return l.Election.IsLeader() }

func (l Live) Alive() (hosts int) {
	for _, member := range l.Election.Mesh.Members() {
		if member.Status == introspect.HostAlive {
			hosts++
		}
	}
	return hosts
}

func (l Live) Diagnose(ctx context.Context) (*engine.Report, error) { return l.run(ctx, true) }

func (l Live) Save(report *engine.Report) (err error) {
	if report.Snapshot != nil {
		_, err = datadir.SaveSnapshot(settings.DataDir.Get(l.settings), report.Snapshot)
	}
	return err
}

func (l Live) HooksOf(ctx context.Context, fault, host string) []string {
	return l.Hooks.OfFault(ctx, fault, host)
}

func (l Live) Receive(signals []lifecycle.Signal) error {
	tracker, err := l.Tracker.Open()
	if err == nil {
		_, err = tracker.Receive(slices.Values(signals))
	}
	return err
}

func (l Live) ResolveCleared(cleared func(incident.Incident) bool) (left int, err error) {
	tracker := l.Tracker.IfOpen()
	if tracker == nil {
		return 0, nil
	}
	var ours []string
	for _, member := range l.Election.Mesh.Members() {
		if member.Status == introspect.HostAlive {
			ours = append(ours, election.GatewayOf(member).ID)
		}
	}
	return tracker.ResolveCleared(ours, cleared)
}
