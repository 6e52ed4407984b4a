package lifecycle_test

import (
	"context"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/admin/internal/lifecycle"
	"github.com/meshadmin/meshadmin/admin/internal/store"
	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/engine/investigate"
	"github.com/meshadmin/meshadmin/internal/settings"
	. "github.com/meshadmin/meshadmin/internal/testing/testalerts"
)

// watched is a tracker with no mesh, and a function that fires a fault and returns its incident.
func watched(t *testing.T) (*lifecycle.Tracker, func(key string, mayBeOlder bool) incident.Incident) {
	values := settings.Defaults()
	settings.DataDir.Set(values, t.TempDir())
	settings.Store.Set(values, Postgres(t))
	lazy := lifecycle.NewLazy(values, slog.Default(), func(ledger *store.Ledger) *lifecycle.Tracker {
		return lifecycle.Open(lifecycle.Config{
			Ledger: ledger, Self: store.Gateway{Seat: "seat", ID: "id"}, Settings: values, Log: slog.Default(),
			Investigate: func(context.Context, investigate.Request) (incident.Findings, error) { return incident.Findings{}, nil },
			Announce:    func(context.Context, incident.Incident, bool) {},
		})
	})
	t.Cleanup(lazy.Close)
	tracker := Must(lazy.Open())(t)
	return tracker, func(key string, mayBeOlder bool) (i incident.Incident) {
		alert := incident.Alert{Key: key, Source: incident.FromWatch, Severity: "critical", Since: time.Now()}
		ids := Must(tracker.Receive(slices.Values([]lifecycle.Signal{{Alert: alert, MayBeOlder: mayBeOlder}})))(t)
		Must(0, tracker.Ledger.View(t.Context(), func(tx *store.Tx) (err error) {
			i, err = tx.Incident(ids[0])
			return err
		}))(t)
		return i
	}
}

func TestAnOperatorsResolveHoldsUntilTheFaultIsSeenToEnd(t *testing.T) {
	tracker, fire := watched(t)
	Must(tracker.Resolve(fire("job", false).ID, ""))(t)
	if got := fire("job", true); got.Status != incident.Resolved {
		t.Errorf("a fault that may be the same gave %+v", got)
	}
	for _, want := range []int{1, 0} {
		if left := Must(tracker.ResolveCleared([]string{"id"}, func(incident.Incident) bool { return want == 0 }))(t); left != want {
			t.Errorf("%d are left, want %d", left, want)
		}
	}
	if got := fire("job", true); got.Status != incident.Open || got.Episode != 2 {
		t.Errorf("a fault after a recovery gave %+v", got)
	}
}

func TestAJobsIncidentIsFoundUnderTheKeyOfAnEarlierRelease(t *testing.T) {
	_, fire := watched(t)
	const key = "mesh:job/proc:p.1@tcp://10.0.0.1"
	stored := fire(key+":7947", false)
	if got := fire(key, true); got.ID != stored.ID || got.Key != stored.Key || got.Firings != 2 {
		t.Errorf("got %+v", got)
	}
	if got := fire(key+"0", true); got.ID == stored.ID {
		t.Errorf("another job got %+v", got)
	}
}
