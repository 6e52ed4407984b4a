package lifecycle

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/sourcegraph/conc/panics"

	"github.com/meshadmin/meshadmin/admin/internal/store"
	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/engine/investigate"
	"github.com/meshadmin/meshadmin/internal/settings"
)

const (
	// maxTries stops an incident that kills its gateway from doing so at every start.
	maxTries = 3
	// So many incidents of one rule within stormTime are a storm, which a model explains once.
	stormSize = 20
	stormTime = 10 * time.Minute
)

var errSuperseded = errors.New("another run has the report now")

// run is an investigation under way in this process.
type run struct {
	store.Attempt
	cancel func()
}

// dispatch stops the runs that have lost their report, and fills the free slots.
func (t *Tracker) dispatch() error {
	t.yieldToAlerts()
	t.mu.Lock()
	running := slices.Collect(maps.Values(t.runs))
	t.mu.Unlock()

	var started []store.Attempt
	err := t.Ledger.Update(func(tx *store.Tx) error {
		for _, r := range running {
			if _, err := current(tx, r.Attempt); errors.Is(err, errSuperseded) {
				r.cancel()
			}
		}
		busy, err := tx.Count(incident.Running, incident.Running)
		free := settings.InvestigateMax.Get(t.Settings) - busy
		if err != nil || free <= 0 {
			return err
		}
		if started, err = tx.Due(store.Start, t.Self.ID, time.Now(), free); err != nil {
			return err
		}
		for n := range started {
			if err := claim(tx, &started[n]); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, attempt := range started {
		t.launch(attempt)
	}
	return nil
}

// yieldToAlerts waits up to a tick for a lull. Reports share the store with the webhook, whose
// callers are waiting.
func (t *Tracker) yieldToAlerts() {
	const lull = 50 * time.Millisecond
	for began := time.Now(); time.Since(began) < tick && t.open.Err() == nil; {
		left := lull - time.Since(time.Unix(0, t.alertedAt.Load()))
		if left <= 0 {
			return
		}
		sleep(t.open, min(left, lull))
	}
}

func claim(tx *store.Tx, a *store.Attempt) error {
	i, err := tx.Incident(a.IncidentID)
	if err != nil {
		return err
	}
	a.Task, a.Status, a.Reason, a.Worker = store.Finish, incident.Running, "", uuid.NewString()
	a.Episode, a.Revision = i.Episode, i.Revision
	a.Tries++
	return tx.PutAttempt(*a)
}

// current reads an attempt afresh, provided that it still belongs to the same run.
func current(tx *store.Tx, own store.Attempt) (store.Attempt, error) {
	stored, err := tx.Attempt(own.IncidentID, own.Attempt)
	if errors.Is(err, store.ErrNotFound) || err == nil && (stored.Worker != own.Worker || stored.Task != own.Task) {
		err = errSuperseded
	}
	return stored, err
}

func (t *Tracker) launch(attempt store.Attempt) {
	ctx, cancel := context.WithCancel(t.open)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.runs[attempt.Worker] = &run{Attempt: attempt, cancel: cancel}
	t.investigators.Go(func() {
		defer cancel()
		var findings incident.Findings
		var failure error
		if bug := panics.Try(func() { findings, failure = t.Investigate(ctx, t.request(ctx, attempt)) }); bug != nil {
			t.Log.Error("an investigation panicked", "incident", attempt.IncidentID, "panic", bug.String())
			failure = fmt.Errorf("the investigator hit a bug, which the gateway's log describes: %v", bug.Value)
		}
		// A disk that is full now may have room later, and the findings are dear.
		for {
			err := t.Ledger.Update(func(tx *store.Tx) error { return t.finish(tx, attempt, findings, failure) })
			if err == nil || errors.Is(err, errSuperseded) || t.open.Err() != nil {
				break
			}
			t.logOnce("storing a report", err)
			sleep(t.open, tick)
		}
		t.mu.Lock()
		delete(t.runs, attempt.Worker)
		t.mu.Unlock()
		t.toStart.send()
		t.toNotify.send()
	})
}

func (t *Tracker) request(ctx context.Context, attempt store.Attempt) investigate.Request {
	request := investigate.Request{
		IncidentID: attempt.IncidentID,
		Locale:     attempt.Locale,
		Tokens:     budget{t},
		Progress: func(findings incident.Findings) {
			// Progress that cannot be stored is only not shown.
			_ = t.Ledger.Update(func(tx *store.Tx) error {
				stored, err := current(tx, attempt)
				if err != nil {
					return err
				}
				stored.Findings = findings
				return tx.PutAttempt(stored)
			})
		},
	}
	if !attempt.Requested && settings.LLMURL.Get(t.Settings) != "" {
		request.Storm = t.stormReport(ctx, attempt.IncidentID)
	}
	return request
}

// stormReport finds a model's report on the storm that an incident is part of, if there is both.
func (t *Tracker) stormReport(ctx context.Context, id int64) (found *incident.Report) {
	since := time.Now().Add(-stormTime)
	_ = t.Ledger.View(ctx, func(tx *store.Tx) error { // without one, the model is simply asked
		i, err := tx.Incident(id)
		if err != nil {
			return err
		}
		if peers, err := tx.Peers(i, since); err != nil || peers < stormSize {
			return err
		}
		report, err := tx.ModelReport(i.Rule, since)
		if err == nil && report.IncidentID != id {
			found = &report.Report
		}
		return err
	})
	return found
}

func (t *Tracker) finish(tx *store.Tx, own store.Attempt, findings incident.Findings, failure error) error {
	a, err := current(tx, own)
	if err != nil {
		return err
	}
	if failure != nil {
		if t.open.Err() != nil {
			a.Tries, failure = a.Tries-1, errors.New("the gateway stopped")
		}
		return t.retry(tx, a, failure.Error(), time.Duration(a.Tries)*tick)
	}
	a.Status, a.Findings, a.ReadyAt = incident.Ready, findings, time.Now()
	return t.conclude(tx, a)
}

// retry puts back an attempt that broke off, unless it has done so too often.
func (t *Tracker) retry(tx *store.Tx, a store.Attempt, cause string, pause time.Duration) error {
	if a.Tries >= maxTries {
		a.Status, a.Reason = incident.Failed, fmt.Sprintf("gave up after %d tries: %s", a.Tries, cause)
		return t.conclude(tx, a)
	}
	a.Task, a.Status, a.Reason, a.Due = store.Start, incident.Skipped, cause+"; it will be tried again", time.Now().Add(pause)
	return tx.PutAttempt(a)
}

// conclude stores a final report, and asks for the next if the incident has changed meanwhile.
func (t *Tracker) conclude(tx *store.Tx, a store.Attempt) error {
	i, err := tx.Incident(a.IncidentID)
	if err != nil {
		return err
	}
	a.Task, a.Tries, a.Due = store.Done, 0, time.Time{}
	if t.Hooks.Any(i) {
		a.Task = store.Notify
	}
	message := fmt.Sprintf("attempt %d is %s: %s", a.Attempt, a.Status, cmp.Or(a.Reason, a.RootCause))
	if err := tx.PutAttempt(a); err != nil {
		return err
	}
	if err := tx.AddEvent(i.Event(incident.Investigated, incident.System, time.Now(), message)); err != nil || i.Revision == a.Revision {
		return err
	}
	return t.enqueue(tx, i)
}

// budget holds models to the daily cap. It is in the store, so that no restart resets it.
type budget struct{ *Tracker }

func (b budget) Allow(ctx context.Context) error {
	limit := settings.LLMDailyTokens.Get(b.Settings)
	if limit == 0 {
		return nil
	}
	return b.Ledger.View(ctx, func(tx *store.Tx) error {
		spent, err := tx.TokensSpent(time.Now())
		if err == nil && spent >= limit {
			err = fmt.Errorf("the daily token cap of %d is used up: wait for midnight UTC, or raise --llm-daily-tokens", limit)
		}
		return err
	})
}

func (b budget) Spend(tokens int) error {
	return b.Ledger.Update(func(tx *store.Tx) error { return tx.SpendTokens(time.Now(), tokens) })
}
