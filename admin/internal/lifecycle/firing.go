package lifecycle

import (
	"cmp"
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/admin/internal/store"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/incident"
)

// Signal says that an alert fires, or has ended.
type Signal struct {
	incident.Alert
	Ended bool
	// MayBeOlder says that the fault may have begun before Since, while nobody was watching.
	MayBeOlder bool
	// At is when it was seen, if not now.
	At time.Time
	// Diagnosis is what the watch saw.
	Diagnosis *dto.Diagnosis
}

// Receive stores all signals or none, and returns the id of each one's incident.
func (t *Tracker) Receive(signals iter.Seq[Signal]) ([]int64, error) {
	ids, alerted := []int64{}, false
	err := t.Ledger.Update(func(tx *store.Tx) error {
		for signal := range signals {
			alerted = signal.Source == incident.FromAlertmanager
			i, err := find(tx, signal)
			if err != nil && !errors.Is(err, store.ErrNotFound) {
				return err
			}
			if signal.Ended {
				err = end(tx, &i, signal)
			} else {
				err = t.fire(tx, &i, signal)
			}
			if err != nil {
				return err
			}
			ids = append(ids, i.ID)
		}
		return nil
	})
	if alerted {
		t.alertedAt.Store(time.Now().UnixNano())
	}
	t.toStart.send()
	return ids, err
}

// find also knows the keys that earlier releases stored for a job, which go on with its agent's port.
func find(tx *store.Tx, signal Signal) (incident.Incident, error) {
	i, err := tx.IncidentByKey(signal.Key)
	if errors.Is(err, store.ErrNotFound) && signal.Source == incident.FromWatch {
		return tx.WatchIncidentByPrefix(signal.Key + ":")
	}
	return i, err
}

func (t *Tracker) fire(tx *store.Tx, i *incident.Incident, signal Signal) error {
	now, revision := cmp.Or(signal.At, time.Now()), i.Revision
	signal.Key = cmp.Or(i.Key, signal.Key)
	if signal.MayBeOlder && i.ID != 0 && (i.Status != incident.Resolved || i.Lingers) {
		signal.Since = i.Since // nobody saw it end
	}
	// The gateway that saw the last episode went with its job, and so never saw it end.
	if i.Source == incident.FromWatch && i.Watcher != t.Self.ID && signal.Since.After(i.LastFiredAt) {
		i.Gone(t.Self.ID, now)
		i.Resolve(incident.System, now)
	}
	happened := i.Fire(signal.Alert, now)
	if happened == "" {
		return nil
	}
	i.Watcher = t.Self.ID
	if i.Revision == revision && i.Source == incident.FromWatch {
		return tx.PutIncident(i) // that a fault is still there is no news for the timeline
	}
	if err := record(tx, i, i.Event(happened, incident.System, now, i.Summary)); err != nil || i.Revision == revision {
		return err
	}
	if signal.Diagnosis != nil {
		if err := tx.PutDiagnosis(i.ID, signal.Diagnosis); err != nil {
			return err
		}
	}
	return t.enqueue(tx, *i)
}

func end(tx *store.Tx, i *incident.Incident, signal Signal) error {
	if i.ID == 0 {
		return nil
	}
	now := time.Now()
	if i.Status != incident.Resolved {
		signal.Until = cmp.Or(signal.Until, now)
	}
	if i.Widen(signal.Alert); i.Clear(signal.Severity) && i.Resolve(incident.System, now) {
		return record(tx, i, i.Event(incident.WasResolved, incident.System, now, "the alert has ended"))
	}
	return tx.PutIncident(i)
}

// record stores an incident with the event that changed it.
func record(tx *store.Tx, i *incident.Incident, event incident.Event) error {
	if err := tx.PutIncident(i); err != nil {
		return err
	}
	if event.IncidentID = i.ID; event.Type == incident.WasResolved {
		if err := queueFollowUp(tx, *i); err != nil {
			return err
		}
	}
	return tx.AddEvent(event)
}

// ResolveCleared resolves the incidents of the watch for which cleared holds, and counts the rest. Those
// that linger count too, until they are cleared.
// Those that a live gateway outside mesh watches belong to another mesh, and are left to it.
func (t *Tracker) ResolveCleared(mesh []string, cleared func(incident.Incident) bool) (left int, err error) {
	present := t.Present()
	err = t.Ledger.Update(func(tx *store.Tx) error {
		open, err := tx.Unresolved(incident.FromWatch, time.Time{})
		if err != nil {
			return err
		}
		lingering, err := tx.Lingering()
		for _, i := range slices.Concat(open, lingering) {
			if slices.Contains(present, i.Watcher) && !slices.Contains(mesh, i.Watcher) {
				continue
			}
			if !cleared(i) {
				left++
				continue
			}
			i.Gone(t.Self.ID, time.Now())
			if err := resolveCleared(tx, &i); err != nil {
				return err
			}
		}
		return err
	})
	return left, err
}

func resolveCleared(tx *store.Tx, i *incident.Incident) error {
	if now := time.Now(); i.Resolve(incident.System, now) {
		return record(tx, i, i.Event(incident.WasResolved, incident.System, now, "the mesh no longer shows the fault"))
	}
	i.Lingers = false
	return tx.PutIncident(i)
}

// Acknowledge says that an operator is on it.
func (t *Tracker) Acknowledge(id int64, note string) (incident.Incident, error) {
	return t.operate(id, incident.WasAcknowledged, "", note, (*incident.Incident).Acknowledge)
}

// Silence stops an incident's notifications for a time.
func (t *Tracker) Silence(id int64, until time.Time, reason string) (incident.Incident, error) {
	message := "until " + until.UTC().Format(time.RFC3339)
	return t.operate(id, incident.WasSilenced, message, reason, func(i *incident.Incident, now time.Time) error { return i.Silence(until, now) })
}

// Resolve ends an incident's episode, if it has not ended yet.
func (t *Tracker) Resolve(id int64, note string) (incident.Incident, error) {
	i, err := t.operate(id, incident.WasResolved, "", note, func(i *incident.Incident, now time.Time) error {
		if !i.Resolve(incident.User, now) {
			return incident.ErrResolved
		}
		return nil
	})
	if errors.Is(err, incident.ErrResolved) {
		err = nil
	}
	return i, err
}

func (t *Tracker) operate(id int64, kind incident.EventType, message, note string, change func(*incident.Incident, time.Time) error) (i incident.Incident, err error) {
	err = t.Ledger.Update(func(tx *store.Tx) error {
		now := time.Now()
		if i, err = tx.Incident(id); err != nil {
			return err
		}
		if err := change(&i, now); err != nil {
			return err
		}
		event := i.Event(kind, incident.User, now, message)
		event.Reason = note
		return record(tx, &i, event)
	})
	return i, err
}
