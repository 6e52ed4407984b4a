package lifecycle

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/sourcegraph/conc/pool"

	"github.com/meshadmin/meshadmin/admin/internal/notify"
	"github.com/meshadmin/meshadmin/admin/internal/store"
	"github.com/meshadmin/meshadmin/engine/incident"
)

// With pauses that double from half a second, the tries span about a quarter of an hour.
const (
	maxDeliveries = 12
	// triesForRuns give the runs of an agent that has restarted the time to come back.
	triesForRuns = 5
	firstPause   = 500 * time.Millisecond
	longestPause = 5 * time.Minute
	// atOnce keeps one slow delivery from holding up all, and a storm from flooding the hook.
	atOnce = 4
)

// notify tries the notifications that are due by a time.
func (t *Tracker) notify(by time.Time) error {
	var due []store.Attempt
	err := t.Ledger.View(t.draining, func(tx *store.Tx) (err error) {
		due, err = tx.Due(store.Notify, t.Self.ID, by, 64)
		return err
	})
	if err != nil || len(due) == 0 {
		return err
	}
	senders := pool.New().WithErrors().WithFirstError().WithMaxGoroutines(atOnce)
	for _, a := range due {
		senders.Go(func() error { return t.deliver(a) })
	}
	if err = senders.Wait(); err == nil {
		t.toNotify.send()
	}
	return err
}

// queueFollowUp is for an incident that has resolved. A report that is yet to be sent will say so itself.
func queueFollowUp(tx *store.Tx, i incident.Incident) error {
	last, err := lastAttempt(tx, i.ID)
	if err != nil || last.Task != store.Done || !awaitsFollowUp(last) {
		return err
	}
	last.Task, last.Tries, last.Due = store.Notify, 0, time.Time{}
	return tx.PutAttempt(last)
}

func awaitsFollowUp(a store.Attempt) bool {
	return slices.Contains(slices.Collect(maps.Values(a.Told)), store.Firing)
}

// try is what came of one round of posts.
type try struct {
	event   incident.EventType // "" if there was nothing to do
	message string
	// pause is 0 if no further try is needed.
	pause time.Duration
}

func (t *Tracker) deliver(a store.Attempt) error {
	var i incident.Incident
	err := t.Ledger.View(t.draining, func(tx *store.Tx) (err error) {
		i, err = tx.Incident(a.IncidentID)
		return err
	})
	if err != nil {
		return err
	}
	first, told := len(a.Told) == 0, map[string]store.News{}
	maps.Copy(told, a.Told)
	t.mu.Lock()
	unrecorded := t.told[a.ID]
	t.mu.Unlock()
	maps.Copy(told, unrecorded)
	result := t.send(i, a, told)
	if result.event == "" && !maps.Equal(told, a.Told) {
		result.event = incident.NotificationSent
	}
	if first && result.event != incident.NotificationFailed && i.Source == incident.FromWatch {
		t.Announce(t.draining, i, result.event == incident.NotificationSent)
	}
	err = t.Ledger.Update(func(tx *store.Tx) error { return t.recordTry(tx, i, a, told, result) })
	t.mu.Lock()
	defer t.mu.Unlock()
	if err == nil || errors.Is(err, errSuperseded) {
		delete(t.told, a.ID)
		return nil
	}
	t.told[a.ID] = told
	return err
}

func (t *Tracker) recordTry(tx *store.Tx, before incident.Incident, a store.Attempt, told map[string]store.News, result try) error {
	stored, err := current(tx, a)
	if err != nil {
		return err
	}
	i, err := tx.Incident(a.IncidentID)
	if err != nil {
		return err
	}
	stored.Told, stored.Tries, stored.Due = told, stored.Tries+1, time.Now().Add(result.pause)
	switch {
	case result.pause > 0:
		time.AfterFunc(result.pause, t.toNotify.send)
	case i.Status == incident.Resolved && before.Status != incident.Resolved && awaitsFollowUp(stored):
		stored.Tries = 0
	default:
		stored.Task = store.Done
	}
	if err := tx.PutAttempt(stored); err != nil || result.event == "" {
		return err
	}
	return tx.AddEvent(i.Event(result.event, incident.System, time.Now(), result.message))
}

// send posts to each hook that has yet to hear how the incident stands, and notes that in told.
func (t *Tracker) send(i incident.Incident, a store.Attempt, told map[string]store.News) (result try) {
	news := store.Firing
	if i.Status == incident.Resolved {
		news = store.Resolved
	}
	knows := func(fingerprint string) bool { return told[fingerprint] == news || told[fingerprint] == store.Refused }
	hooks, lost := t.Hooks.Of(t.draining, i, a.Report)
	switch {
	case len(hooks)+len(lost) == 0:
		return try{event: incident.NotificationSkipped, message: "no --notify-url is for this incident"}
	case i.SilencedUntil.After(time.Now()):
		return try{event: incident.NotificationSkipped, message: "the incident is silenced"}
	case len(told) == 0 && !a.Requested && i.Source == incident.FromWatch && t.Announced(t.draining, i):
		for _, hook := range hooks {
			told[hook.Fingerprint()] = news // so that they hear from us when it resolves
		}
		return try{event: incident.NotificationSkipped, message: "the gateway that watched before has dealt with this fault"}
	}

	fail := func(fingerprint string, err error, tries int) {
		t.Log.Warn("notifying", "incident", i.ID, "error", err)
		pause := firstPause << a.Tries
		refusal, answered := errors.AsType[*notify.Refusal](err)
		if answered {
			pause = max(pause, refusal.RetryAfter)
		}
		if result.event = incident.NotificationFailed; answered && refusal.Final() || a.Tries+1 >= tries {
			told[fingerprint], result.message = store.Refused, fmt.Sprintf("%v; giving up", err)
		} else {
			result.pause = max(result.pause, min(pause, longestPause))
			result.message = fmt.Sprintf("%v; trying again in %v", err, result.pause)
		}
	}
	for _, hook := range slices.DeleteFunc(hooks, func(hook notify.Hook) bool { return knows(hook.Fingerprint()) }) {
		followUp := told[hook.Fingerprint()] == store.Firing
		if err := notify.Post(t.draining, hook, i, withStaleness(a.Report, i), followUp); err != nil {
			fail(hook.Fingerprint(), err, maxDeliveries)
		} else if told[hook.Fingerprint()] = news; result.event == "" {
			if result.event = incident.NotificationSent; followUp {
				result.message = "that it has resolved"
			}
		}
	}
	for _, fingerprint := range slices.DeleteFunc(lost, knows) {
		fail(fingerprint, errors.New("no run that is there now has the job's --notify-url"), triesForRuns)
	}
	return result
}
