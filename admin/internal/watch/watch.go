// Package watch opens and resolves incidents from what happens in the mesh. A diagnosis samples
// the job, so the watch only polls, and diagnoses when a poll gives it a reason.
package watch

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/sourcegraph/conc/panics"

	"github.com/meshadmin/meshadmin/admin/internal/lifecycle"
	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/internal/settings"
)

const (
	pollEvery = time.Second
	// longestPause holds whatever --hang-after is, since a crash or a lost host need not wait for that.
	longestPause = 3 * time.Second
	// recheckEvery is for signs that stay as they are: those of an idle server, or of a known fault.
	recheckEvery = time.Minute
	// settleIn is how long a new leader resolves nothing, since it may not have met all hosts yet.
	settleIn = 5 * time.Second
	// restPerHost spaces the polls of a large mesh, so that they take the same bandwidth in any.
	restPerHost = 15 * time.Millisecond
)

// Gateway is what the watch needs of its gateway.
type Gateway interface {
	// Resume takes up stored work, if that has not been done yet.
	Resume() error
	// IsLeader reports whether this gateway is the one that watches.
	IsLeader() bool
	// Alive counts the hosts that answer.
	Alive() int
	Poll(context.Context) (mesh.Signs, error)
	Diagnose(context.Context) (*engine.Report, error)
	// Save keeps the snapshot of a diagnosis.
	Save(*engine.Report) error
	// HooksOf returns the fingerprints of the hooks of the job with a fault or, for "", of the jobs on a host.
	HooksOf(ctx context.Context, fault, host string) []string
	Receive([]lifecycle.Signal) error
	// ResolveCleared resolves the open incidents for which cleared holds, and counts the rest.
	ResolveCleared(cleared func(incident.Incident) bool) (left int, err error)
}

// Watch is safe for concurrent use.
type Watch struct {
	gateway  Gateway
	settings *settings.Values
	log      *slog.Logger
	// turn guards memory. Unlike a mutex, it can be waited for with a deadline.
	turn chan struct{}
	memory
}

// memory is what the watch has seen since this gateway became the leader.
type memory struct {
	began time.Time
	// key is that of the signs at the last diagnosis.
	key         string
	diagnosedAt time.Time
	// again, if not 0, is when to diagnose even though the signs stay the same, from diagnosedAt.
	again time.Duration
	// doubts counts the diagnoses in a row that left something undecided.
	doubts int
	// firstSeen and lastSeen are by the key of a fault.
	firstSeen, lastSeen map[string]time.Time
	// hooks are those of the runs that each fault concerns.
	hooks map[string]hooks
	// firing are the faults of the last diagnosis, and open counts the incidents after it.
	firing []string
	open   int
	// No poll is due before restUntil, as long as the count of live hosts stays at alive.
	restUntil time.Time
	alive     int
	// standingOut says, by reference, since when each rank has stood out without a break.
	standingOut map[string]time.Time
}

type hooks struct {
	fingerprints []string
	asked        time.Time
}

// New returns a watch that does nothing until it is run.
func New(gateway Gateway, values *settings.Values, log *slog.Logger) *Watch {
	return &Watch{gateway: gateway, settings: values, log: log, turn: make(chan struct{}, 1)}
}

// Run watches until ctx ends.
func (w *Watch) Run(ctx context.Context) {
	logged := ""
	for ctx.Err() == nil {
		pause := pollEvery
		broken := w.gateway.Resume()
		err := w.inTurn(ctx, func() (err error) {
			if broken != nil || !w.gateway.IsLeader() {
				w.memory = memory{}
				return broken
			}
			pause, err = w.check(ctx, false)
			return err
		})
		if broken != nil {
			pause = 5 * pollEvery
		}
		if err != nil && ctx.Err() == nil && err.Error() != logged {
			logged = err.Error()
			w.log.Error("watching for incidents", "error", err)
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
}

// CheckNow is for a job that has just failed: it does not wait for a fault to become clearer.
func (w *Watch) CheckNow(ctx context.Context) error {
	return w.inTurn(ctx, func() error {
		_, err := w.check(ctx, true)
		return err
	})
}

func (w *Watch) inTurn(ctx context.Context, do func() error) (err error) {
	select {
	case w.turn <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	defer func() { <-w.turn }()
	if bug := panics.Try(func() { err = do() }); bug != nil {
		return bug.AsError()
	}
	return err
}

// check polls, and diagnoses if that gives a reason. It returns how long to wait before the next check.
func (w *Watch) check(ctx context.Context, urgent bool) (time.Duration, error) {
	if !settings.Watch.Get(w.settings) {
		return pollEvery, nil
	}
	now := time.Now()
	if w.began.IsZero() {
		w.memory = memory{began: now, firstSeen: map[string]time.Time{}, lastSeen: map[string]time.Time{}, hooks: map[string]hooks{}}
		var err error
		if w.open, err = w.gateway.ResolveCleared(func(incident.Incident) bool { return false }); err != nil {
			w.open = 1 // for all we know
		}
	}
	alive := w.gateway.Alive()
	if rest := w.restUntil.Sub(now); rest > 0 && alive == w.alive && !urgent {
		return min(rest, pollEvery), nil
	}
	w.alive, w.restUntil = alive, time.Time{}
	signs, err := w.gateway.Poll(ctx)
	if err != nil {
		return pollEvery, err
	}
	// Polls should take a three-thousandth of the time, as far as --hang-after allows.
	hangAfter := settings.HangAfter.Get(w.settings)
	pause := max(pollEvery, min(3000*time.Since(now), hangAfter/10, longestPause))
	// A rest delays no stall, which the next poll still sees coming, and no failed run, which calls CheckNow.
	calm := min(time.Duration(alive)*restPerHost, hangAfter/2)
	if signs.Due > 0 {
		due := signs.Due + 100*time.Millisecond
		pause, calm = min(pause, due), min(calm, due)
	}

	oneStandsOut := w.noteStandOut(signs, now, hangAfter)
	changed, age := signs.Key != w.key, now.Sub(cmp.Or(w.diagnosedAt, w.began))
	switch every := settings.SampleEvery.Get(w.settings); {
	case urgent && (changed || w.doubts > 0):
	case changed && (signs.Suspect || w.open > 0):
		// Signs that never stop changing must not have the job sampled all the time.
		if rest := pollEvery - now.Sub(w.diagnosedAt); rest > 0 {
			return min(pause, rest), nil
		}
	case w.again > 0 && age >= w.again:
	case every > 0 && oneStandsOut && age >= hangAfter:
	case every > 0 && age >= every: // some slow ranks show in no poll
	default:
		if w.doubts == 0 {
			w.restUntil = now.Add(calm)
		}
		return pause, nil
	}
	return min(pause, pollEvery/4), w.diagnose(ctx, signs, urgent)
}

// noteStandOut reports whether a rank that stands out is due for a diagnosis: after hangAfter, and
// then each time that it has stood out for twice as long. So one that always does, as a rank that
// logs for all may, soon costs nothing.
func (w *Watch) noteStandOut(signs mesh.Signs, now time.Time, hangAfter time.Duration) (due bool) {
	since := make(map[string]time.Time, len(signs.StandOut))
	for _, rank := range signs.StandOut {
		since[rank] = cmp.Or(w.standingOut[rank], now)
		lasted := now.Sub(since[rank])
		due = due || lasted >= hangAfter && now.Sub(w.diagnosedAt) >= lasted/2
	}
	for rank, began := range w.standingOut {
		if w.open > 0 && since[rank].IsZero() && now.Sub(began) >= hangAfter { // a slow job may have recovered
			w.again = pollEvery
		}
	}
	w.standingOut = since
	return due
}

func (w *Watch) diagnose(ctx context.Context, signs mesh.Signs, urgent bool) error {
	report, err := w.gateway.Diagnose(ctx)
	if err == nil && w.open > 0 { // an agent may have restarted since the poll
		var later mesh.Signs
		later, err = w.gateway.Poll(ctx)
		signs.Breaks = later.Breaks
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if signs.Key != w.key {
		w.doubts = 0
	}
	w.key, w.diagnosedAt = signs.Key, time.Now()
	undecided := true
	if err == nil {
		undecided, err = w.record(ctx, report, signs, urgent)
	}
	switch {
	case err != nil || undecided:
		w.again = min(pollEvery<<min(w.doubts, 8), recheckEvery)
		w.doubts++
	case w.open > 0:
		w.again, w.doubts = recheckEvery, 0
	default:
		w.again, w.doubts = 0, 0
	}
	return err
}

// record fires the faults of a diagnosis and resolves those that are gone. It reports whether a
// later diagnosis may decide more, even if the signs stay the same.
func (w *Watch) record(ctx context.Context, report *engine.Report, signs mesh.Signs, urgent bool) (undecided bool, err error) {
	now, breaks := time.Now(), breaksOf(signs)
	var signals []lifecycle.Signal
	var isNew bool
	w.firing = nil
	for _, fault := range faultsOf(report) {
		w.firing, w.lastSeen[fault.Key] = append(w.firing, fault.Key), now
		w.firstSeen[fault.Key] = cmp.Or(w.firstSeen[fault.Key], now)
		fault.MayBeOlder = fault.Since.IsZero() || fault.Since.Before(breaks.byKey[fault.Key].Doubt)
		if w.open > 0 && now.Before(breaks.unfound.Doubt) { // a job that lacks its first rank has another key
			fault.patience = max(fault.patience, stuckPatience)
		}
		if fault.Since.IsZero() || fault.Since.After(now) {
			fault.Since = w.firstSeen[fault.Key]
		}
		if urgent || now.Sub(w.firstSeen[fault.Key]) >= fault.patience {
			isNew = isNew || w.hooks[fault.Key].asked.IsZero()
			if w.hooks[fault.Key].asked.Before(now.Add(-recheckEvery)) {
				w.hooks[fault.Key] = hooks{w.gateway.HooksOf(ctx, fault.job, fault.Host), now}
			}
			fault.Hooks = w.hooks[fault.Key].fingerprints
			signals = append(signals, fault.Signal)
		} else {
			undecided = true
		}
	}
	if len(signals) > 0 {
		if err := w.gateway.Receive(signals); err != nil {
			return true, err
		}
	}
	if isNew {
		if err := w.gateway.Save(report); err != nil {
			w.log.Warn("saving the evidence of a fault", "error", err)
		}
	}
	for _, signal := range signals {
		w.log.Debug("the watch has recorded a fault", "rule", signal.Rule, "key", signal.Key)
	}

	// What is not wholly seen is cleared of a fault only when the mesh shows no sign of any for long enough.
	longEnough := 2 * settings.HangAfter.Get(w.settings)
	undecided = undecided || report.Verdict == engine.Inconclusive && signs.Suspect
	w.open, err = w.gateway.ResolveCleared(func(i incident.Incident) bool {
		if i.Key = withoutPort(i.Key); slices.Contains(w.firing, i.Key) {
			return false
		}
		absent := now.Sub(cmp.Or(w.lastSeen[i.Key], w.began))
		if w.lastSeen[i.Key].IsZero() && absent < settleIn || breaks.mayHide(i, now) || mayHide(report, i) && (signs.Suspect || absent < longEnough) {
			undecided = true
			return false
		}
		delete(w.lastSeen, i.Key)
		return true
	})
	for key := range w.firstSeen {
		if !slices.Contains(w.firing, key) {
			delete(w.firstSeen, key)
			delete(w.hooks, key)
		}
	}
	return undecided, err
}
