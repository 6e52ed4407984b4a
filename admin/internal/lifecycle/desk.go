// Package lifecycle takes incidents from their first firing to a finished report and its
// notification. The queue is in the store, so whatever a gateway leaves undone, its next life or
// another gateway takes up.
//
// Three gates stand before an investigation: the severity floor, one run for each incident, and
// a cap on the runs at once. What the cap turns away is skipped, and starts when a slot is free.
package lifecycle

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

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

// Config is what a desk works with.
type Config struct {
	// Ledger is closed with the desk.
	Ledger      *store.Ledger
	Self        store.Gateway
	Settings    *settings.Values
	Log         *slog.Logger
	Investigate func(context.Context, investigate.Request) (incident.Findings, error)
	// Announced and Announce keep a gateway that takes over from notifying of a fault once more.
	Announced func(context.Context, incident.Incident) bool
	Announce  func(ctx context.Context, i incident.Incident, sent bool)
}

// Desk is safe for concurrent use.
type Desk struct {
	Config
	// open ends with Close, and draining a little later.
	open, draining       context.Context
	stop, stopDraining   func()
	toStart, toNotify    bell
	loops, investigators sync.WaitGroup

	// alertedAt is when the last alert from outside was stored, in Unix nanoseconds.
	alertedAt atomic.Int64

	mu        sync.Mutex
	runs      map[string]*run // by worker
	present   []string
	presentAt time.Time
	trouble   map[string]string // the last error of each chore, so that it is logged once
	sent      map[string]bool   // reports whose delivery could not be recorded yet
}

// bell wakes one loop. Rings that come while it works count as one.
type bell chan struct{}

func (b bell) ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// Open takes up what earlier gateways left undone, backfills, and works until Close. A store
// that cannot be written, as on a full disk, can still be read through the desk.
func Open(config Config) *Desk {
	d := &Desk{
		Config: config, toStart: make(bell, 1), toNotify: make(bell, 1),
		runs: map[string]*run{}, trouble: map[string]string{}, sent: map[string]bool{},
	}
	d.open, d.stop = context.WithCancel(context.Background())
	d.draining, d.stopDraining = context.WithCancel(context.Background())
	d.note("looking after the store", d.round())
	d.note("backfilling", d.backfill())
	d.repeat("looking after the store", tick, nil, d.round)
	d.repeat("starting investigations", time.Hour, d.toStart, d.dispatch)
	d.repeat("notifying", time.Hour, d.toNotify, func() error { return d.notify(time.Now()) })
	d.repeat("pruning", min(time.Hour, max(tick, settings.Retention.Get(d.Settings)/10)), nil, d.prune)
	return d
}

func (d *Desk) repeat(chore string, every time.Duration, wake bell, do func() error) {
	d.loops.Go(func() {
		ticker := time.NewTicker(every)
		defer ticker.Stop()
		for d.open.Err() == nil {
			d.note(chore, do())
			select {
			case <-ticker.C:
			case <-wake:
			case <-d.open.Done():
			}
		}
	})
}

func (d *Desk) note(chore string, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err == nil || d.open.Err() != nil {
		delete(d.trouble, chore)
	} else if d.trouble[chore] != err.Error() {
		d.trouble[chore] = err.Error()
		d.Log.Error(chore, "error", err)
	}
}

// Settle waits until this gateway has no report to write or to send, or ctx ends.
func (d *Desk) Settle(ctx context.Context) {
	for ctx.Err() == nil {
		var tasks []store.Attempt
		err := d.Ledger.View(ctx, func(tx *store.Tx) (err error) {
			tasks, err = tx.Tasks(d.Self.ID)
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
func (d *Desk) Close() {
	d.stop()
	defer d.stopDraining()
	defer time.AfterFunc(drainTime, d.stopDraining).Stop()
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		d.loops.Wait()
		d.investigators.Wait()
		_ = d.notify(time.Now().Add(longestPause)) // what fails stays queued
		d.Ledger.Leave(d.draining, d.Self)
		_ = d.Ledger.Close()
	}()
	select {
	case <-closed:
	case <-time.After(10 * time.Second):
		d.Log.Warn("the store does not answer; its next user takes up what is left")
	}
}

func sleep(ctx context.Context, pause time.Duration) {
	select {
	case <-time.After(pause):
	case <-ctx.Done():
	}
}
