// Package lifecycle takes incidents from their first firing to a finished report and its
// notification. The queue is in the store, so whatever a gateway leaves undone, its next life or
// another gateway takes up.
//
// Three gates stand before an investigation: the severity floor, one run for each incident, and
// a cap on the runs at once. What the cap turns away is skipped, and starts when a slot is free.
package lifecycle

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/meshadmin/meshadmin/admin/internal/notify"
	"github.com/meshadmin/meshadmin/admin/internal/store"
	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/engine/investigate"
	"github.com/meshadmin/meshadmin/internal/settings"
)

const (
	// tick is how soon a cooldown's end, or what another gateway did, is noticed.
	tick = time.Second
	// drainTime is for the last notifications. It fits in the time that run waits for its agent.
	drainTime = 1500 * time.Millisecond
)

// Config is what a tracker works with.
type Config struct {
	// Ledger is closed with the tracker.
	Ledger      *store.Ledger
	Self        store.Gateway
	Settings    *settings.Values
	Log         *slog.Logger
	Investigate func(context.Context, investigate.Request) (incident.Findings, error)
	// Frozen keeps the tracker from all work of its own, so that the store is read as it was left.
	Frozen bool
	// Hooks may be nil, for that of the settings alone.
	Hooks *notify.Hooks
	// Announced and Announce keep a gateway that takes over from notifying of a fault once more.
	Announced func(context.Context, incident.Incident) bool
	Announce  func(ctx context.Context, i incident.Incident, sent bool)
}

// Tracker keeps the incidents of one store and runs their investigations. It is safe for concurrent use.
type Tracker struct {
	Config
	// open ends with Close, and draining a little later.
	open, draining       context.Context
	stop, stopDraining   func()
	toStart, toNotify    wakeup
	loops, investigators sync.WaitGroup

	// alertedAt is when the last alert from outside was stored, in Unix nanoseconds.
	alertedAt atomic.Int64

	mu        sync.Mutex
	runs      map[string]*run // by worker
	present   []string
	presentAt time.Time
	lastError map[string]string                // the last error of each activity, so that it is logged once
	told      map[string]map[string]store.News // of the reports whose delivery could not be recorded yet
}

// wakeup wakes one loop. Those that come while it works count as one.
type wakeup chan struct{}

func (w wakeup) send() {
	select {
	case w <- struct{}{}:
	default:
	}
}

// Open takes up what earlier gateways left undone, backfills, and works until Close. A store
// that cannot be written, as on a full disk, can still be read through the tracker.
func Open(config Config) *Tracker {
	t := &Tracker{
		Config: config, toStart: make(wakeup, 1), toNotify: make(wakeup, 1),
		runs: map[string]*run{}, lastError: map[string]string{}, told: map[string]map[string]store.News{},
	}
	t.Hooks = cmp.Or(t.Hooks, &notify.Hooks{Settings: t.Settings})
	t.open, t.stop = context.WithCancel(context.Background())
	t.draining, t.stopDraining = context.WithCancel(context.Background())
	if t.Frozen {
		t.stopDraining()
		return t
	}
	t.logOnce("looking after the store", t.maintain())
	t.logOnce("backfilling", t.backfill())
	t.repeat("looking after the store", tick, nil, t.maintain)
	t.repeat("starting investigations", time.Hour, t.toStart, t.dispatch)
	t.repeat("notifying", time.Hour, t.toNotify, func() error { return t.notify(time.Now()) })
	t.repeat("pruning", min(time.Hour, max(tick, settings.Retention.Get(t.Settings)/10)), nil, t.prune)
	return t
}

func (t *Tracker) repeat(activity string, every time.Duration, wake wakeup, do func() error) {
	t.loops.Go(func() {
		ticker := time.NewTicker(every)
		defer ticker.Stop()
		for t.open.Err() == nil {
			t.logOnce(activity, do())
			select {
			case <-ticker.C:
			case <-wake:
			case <-t.open.Done():
			}
		}
	})
}

func (t *Tracker) logOnce(activity string, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err == nil || t.open.Err() != nil {
		delete(t.lastError, activity)
	} else if t.lastError[activity] != err.Error() {
		t.lastError[activity] = err.Error()
		t.Log.Error(activity, "error", err)
	}
}

// Settle waits until this gateway has no report to write or to send, or ctx ends.
func (t *Tracker) Settle(ctx context.Context) {
	for ctx.Err() == nil {
		var tasks []store.Attempt
		err := t.Ledger.View(ctx, func(tx *store.Tx) (err error) {
			tasks, err = tx.Tasks(t.Self.ID)
			return err
		})
		if err != nil || len(tasks) == 0 {
			return
		}
		sleep(ctx, 25*time.Millisecond)
	}
}

// Close ends the investigations under way with what they have, and tries their notifications
// once. It does not wait for a store or a hook that has fallen silent.
func (t *Tracker) Close() {
	t.stop()
	defer t.stopDraining()
	defer time.AfterFunc(drainTime, t.stopDraining).Stop()
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		t.loops.Wait()
		t.investigators.Wait()
		_ = t.notify(time.Now().Add(longestPause)) // what fails stays queued
		t.Ledger.Leave(t.draining, t.Self)
		_ = t.Ledger.Close()
	}()
	select {
	case <-closed:
	case <-time.After(10 * time.Second):
		t.Log.Warn("the store does not answer; its next user takes up what is left")
	}
}

func sleep(ctx context.Context, pause time.Duration) {
	select {
	case <-time.After(pause):
	case <-ctx.Done():
	}
}
