package lifecycle

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/meshadmin/meshadmin/admin/internal/store"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// Lazy opens the store and its tracker at first use, so that a healthy job writes nothing, and a bad
// store harms only the incident routes. It is safe for concurrent use.
type Lazy struct {
	settings *settings.Values
	log      *slog.Logger
	start    func(*store.Ledger) *Tracker
	opened   atomic.Pointer[Tracker]

	opening  sync.Mutex
	closed   bool
	failure  error
	failedAt time.Time
}

// NewLazy opens nothing. It calls start once the store that the settings name is open.
func NewLazy(values *settings.Values, log *slog.Logger, start func(*store.Ledger) *Tracker) *Lazy {
	return &Lazy{settings: values, log: log, start: start}
}

// Open tries again at each call until it succeeds, so that a mended store needs no restart.
func (l *Lazy) Open() (*Tracker, error) {
	asked := time.Now()
	if tracker := l.opened.Load(); tracker != nil {
		return tracker, nil
	}
	l.opening.Lock()
	defer l.opening.Unlock()
	switch {
	case l.opened.Load() != nil:
		return l.opened.Load(), nil
	case l.closed:
		return nil, errors.New("the gateway is shutting down")
	case l.failedAt.After(asked):
		return nil, l.failure // those who waited for a silent server do not each wait again
	}
	ledger, err := l.openLedger()
	if err != nil {
		l.failure, l.failedAt = err, time.Now()
		return nil, err
	}
	l.opened.Store(l.start(ledger))
	return l.opened.Load(), nil
}

func (l *Lazy) openLedger() (*store.Ledger, error) {
	if l.Shared() {
		return store.OpenShared(context.Background(), settings.Store.Get(l.settings))
	}
	return store.OpenLedger(context.Background(), settings.DataDir.Get(l.settings), l.log)
}

// IfOpen returns the tracker, or nil if it is not open.
func (l *Lazy) IfOpen() *Tracker { return l.opened.Load() }

// Shared reports whether all gateways use the same store.
func (l *Lazy) Shared() bool { return settings.Store.Get(l.settings) != "" }

// HasFile reports whether --data-dir has ever held incidents.
func (l *Lazy) HasFile() bool { return store.HasLedger(settings.DataDir.Get(l.settings)) }

// Present is [Tracker.Present], or none if the tracker is not open.
func (l *Lazy) Present() []string {
	if tracker := l.IfOpen(); tracker != nil {
		return tracker.Present()
	}
	return nil
}

// Close closes the tracker if it is open, and keeps it from opening again.
func (l *Lazy) Close() {
	l.opening.Lock()
	l.closed = true
	l.opening.Unlock()
	if tracker := l.opened.Swap(nil); tracker != nil {
		tracker.Close()
	}
}
