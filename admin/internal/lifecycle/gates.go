package lifecycle

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/meshadmin/meshadmin/admin/internal/store"
	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// ErrBelowFloor refuses to investigate an incident that is too slight.
var ErrBelowFloor = errors.New("severity below floor")

func (t *Tracker) checkFloor(i incident.Incident) error {
	if floor := settings.InvestigateSeverity.Get(t.Settings); incident.Rank(i.Severity) < incident.Rank(floor) {
		return fmt.Errorf("%w: %s is less than %s, which --investigate-severity sets", ErrBelowFloor, i.Severity, floor)
	}
	return nil
}

// lastAttempt is the zero Attempt for an incident that has none.
func lastAttempt(tx *store.Tx, id int64) (store.Attempt, error) {
	last, err := tx.LastAttempt(id)
	if errors.Is(err, store.ErrNotFound) {
		err = nil
	}
	return last, err
}

// enqueue asks for a report on an incident that is new or has changed.
func (t *Tracker) enqueue(tx *store.Tx, i incident.Incident) error {
	if t.checkFloor(i) != nil {
		return nil
	}
	last, err := lastAttempt(tx, i.ID)
	switch {
	case err != nil:
		return err
	case last.Task == store.Finish:
		return nil // it looks for changes when it ends
	case last.Task == store.Start:
		last.Urgency = incident.Rank(i.Severity)
		return tx.PutAttempt(last)
	}
	next := t.attemptAfter(last, i)
	if cooled := last.ReadyAt.Add(settings.InvestigateCooldown.Get(t.Settings)); last.Model != "" && cooled.After(next.CreatedAt) {
		next.Status, next.Due = incident.Skipped, cooled
		next.Reason = "cooling down after the last report; this one starts at " + cooled.UTC().Format(time.RFC3339)
		return tx.PutAttempt(next)
	}
	return t.admit(tx, &next)
}

func (t *Tracker) attemptAfter(last store.Attempt, i incident.Incident) store.Attempt {
	return store.Attempt{
		Report: incident.Report{
			ID: uuid.NewString(), IncidentID: i.ID, Attempt: last.Attempt + 1, Episode: i.Episode, Revision: i.Revision,
			Locale: settings.ReportLanguage.Get(t.Settings), CreatedAt: time.Now(),
		},
		Task: store.Start, Owner: t.Self.ID, Urgency: incident.Rank(i.Severity),
	}
}

// admit stores an attempt as pending if there is a slot for it, and else as skipped.
func (t *Tracker) admit(tx *store.Tx, a *store.Attempt) error {
	taken, err := tx.Count(incident.Pending, incident.Running)
	if err != nil {
		return err
	}
	a.Status, a.Reason = incident.Pending, ""
	if slots := settings.InvestigateMax.Get(t.Settings); taken >= slots {
		a.Status = incident.Skipped
		a.Reason = fmt.Sprintf("concurrency limit reached (%d workers in flight); it starts when a slot is free", slots)
	}
	return tx.PutAttempt(*a)
}

// Retrigger asks for a new report, in a locale or, for "", the default one. An attempt under way
// is stopped and gives up its slot. After an error nothing has changed.
func (t *Tracker) Retrigger(id int64, locale string) (incident.Report, error) {
	var next store.Attempt
	defer t.toStart.send()
	err := t.Ledger.Update(func(tx *store.Tx) error {
		i, err := tx.Incident(id)
		if err != nil {
			return err
		}
		last, err := lastAttempt(tx, id)
		if err = cmp.Or(err, t.checkFloor(i)); err != nil {
			return err
		}
		next = t.attemptAfter(last, i)
		next.Locale, next.Requested = cmp.Or(locale, next.Locale), true
		if last.Task == store.Start || last.Task == store.Finish {
			last.Task, last.Status, last.Reason = store.Done, incident.Failed, fmt.Sprintf("superseded by attempt %d", next.Attempt)
			if err := tx.PutAttempt(last); err != nil {
				return err
			}
		}
		if err := tx.AddEvent(i.Event(incident.Retriggered, incident.User, next.CreatedAt, fmt.Sprintf("attempt %d", next.Attempt))); err != nil {
			return err
		}
		return t.admit(tx, &next)
	})
	return next.Report, err
}

// Report reads one attempt at an incident or, for 0, the one that counts: the latest, unless that
// waits or has failed and an earlier one is ready.
func (t *Tracker) Report(tx *store.Tx, i incident.Incident, number int) (incident.Report, error) {
	if number != 0 {
		found, err := tx.Attempt(i.ID, number)
		return withStaleness(found.Report, i), err
	}
	last, err := lastAttempt(tx, i.ID)
	switch {
	case err != nil:
		return incident.Report{}, err
	case last.Attempt == 0:
		none := incident.Report{IncidentID: i.ID, Status: incident.NotStarted}
		if slight := t.checkFloor(i); slight != nil {
			none.Reason = slight.Error()
		}
		return none, nil
	case last.Status == incident.Skipped || last.Status == incident.Failed:
		if ready, err := tx.LastReady(i.ID); !errors.Is(err, store.ErrNotFound) {
			ready.Queued = last.Status == incident.Skipped
			return withStaleness(ready.Report, i), err
		}
	}
	return withStaleness(last.Report, i), nil
}

// withStaleness brings a stored report up to date with its incident.
func withStaleness(r incident.Report, i incident.Incident) incident.Report {
	r.Stale = r.Status == incident.Ready && r.Revision < i.Revision
	r.From, r.To = i.Window(r)
	return r
}
