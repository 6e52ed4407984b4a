// Package pace keeps an hour of each rank's pace: its collectives a second, the time that it spent in them, and the
// samples that were taken of it. It does no I/O.
//
// Only lengths of time are kept, each measured by one clock, so ranks can be compared whatever their hosts' clocks say.
package pace

import (
	"math"
	"slices"
	"sync"
	"time"

	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/flightrec"
)

const (
	keptSeconds = int(evidence.PaceKept / time.Second)
	// setUp is how many of a job's first operations are left out. They wait for imports and for the model to be built.
	setUp = 8
)

// second is what is known of one second. Counted, timed and waited are shares of it.
type second struct {
	collectives, counted float32
	timed, waited        float32
}

// History is that of one rank. Its zero value is ready, and it is safe for concurrent use.
type History struct {
	mu sync.Mutex
	// origin is when seconds begins. It has a monotonic reading, so a clock that is set moves nothing.
	origin   time.Time
	seconds  []second
	profiles []evidence.Profile
	coarse   bool

	summary evidence.Pace
	window  time.Duration // that of summary, or 0 if that is out of date
}

// offset gives the seconds from the origin to a recent time by the wall clock.
func (h *History) offset(now, t time.Time) float64 {
	return (now.Sub(h.origin) + t.Sub(now.Round(0))).Seconds()
}

// advance makes room up to now, and drops what is too old.
func (h *History) advance(now time.Time) {
	if h.window = 0; h.origin.IsZero() || now.Sub(h.origin) > 3*evidence.PaceKept {
		// On a whole second, like that of every other rank; and early enough for what the first look finds.
		const lead = 8 * time.Second
		h.origin, h.seconds = now.Add(-time.Duration(now.Nanosecond())-lead), nil
	}
	h.seconds = append(h.seconds, make([]second, max(int(now.Sub(h.origin).Seconds())+1-len(h.seconds), 0))...)
	if excess := len(h.seconds) - keptSeconds; excess > 60 {
		h.origin, h.seconds = h.origin.Add(time.Duration(excess)*time.Second), slices.Delete(h.seconds, 0, excess)
	}
}

// spread calls add with each second that a stretch touches, and the share of it that the stretch covers.
func (h *History) spread(from, to float64, add func(i int, share float32)) {
	from, to = max(from, 0), min(to, float64(len(h.seconds)))
	for i := int(from); from < to && float64(i) < to; i++ {
		add(i, float32(min(to, float64(i+1))-max(from, float64(i))))
	}
}

// Count takes the number of collectives that the rank finished between two looks.
func (h *History) Count(from, to time.Time, finished int64) {
	now := time.Now()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.advance(now)
	rate := float32(float64(finished) / to.Sub(from).Seconds())
	h.spread(h.offset(now, from), h.offset(now, to), func(i int, share float32) {
		h.seconds[i].collectives, h.seconds[i].counted = h.seconds[i].collectives+rate*share, h.seconds[i].counted+share
	})
}

// Time takes the operations of a dump. It replaces what earlier dumps said of the time that it covers.
func (h *History) Time(spans []flightrec.Span, dumpedAt time.Time, onDevice bool) {
	for len(spans) > 0 && spans[0].Number < setUp {
		spans = spans[1:]
	}
	last := len(spans) - 1
	for last >= 0 && spans[last].Finished.IsZero() {
		last--
	}
	if last < 0 {
		return // as before PyTorch timed them
	}
	now := time.Now()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.advance(now)
	from, to := max(h.offset(now, spans[0].Entered), 0), min(h.offset(now, dumpedAt), float64(len(h.seconds)))
	if from >= to {
		return
	}
	h.coarse = onDevice && !slices.ContainsFunc(spans, func(s flightrec.Span) bool { return s.OnDevice > 0 })
	first, waited, reached := int(from), make([]float32, int(to)-int(from)+1), from
	wait := func(began, ended float64) {
		h.spread(max(began, from), min(ended, to), func(i int, share float32) { waited[i-first] += share })
	}
	for i, span := range spans {
		switch entered, finished := h.offset(now, span.Entered), h.offset(now, span.Finished); {
		case span.Finished.IsZero() && i > last:
			wait(max(entered, reached), to)
			reached = to
		case span.Finished.IsZero(): // nobody waits for it, since later ones are done
		case span.OnDevice > 0:
			wait(finished-span.OnDevice.Seconds(), finished)
		default: // those that overlap count once
			wait(max(entered, reached), finished)
			reached = max(reached, finished)
		}
	}
	h.spread(from, to, func(i int, share float32) {
		if s := &h.seconds[i]; share >= s.timed {
			s.timed, s.waited = share, min(waited[i-first], share)
		}
	})
}

// Summary looks back over a window.
func (h *History) Summary(window time.Duration) evidence.Pace {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.window == window {
		return h.summary
	}
	var present, timed second
	for _, s := range h.last(window, func(s second) bool { return s.counted > 0 }) {
		present.collectives, present.counted = present.collectives+s.collectives, present.counted+s.counted
	}
	for _, s := range h.last(window, func(s second) bool { return s.timed > 0 && s.counted > 0 }) {
		if s.counted > 0 {
			timed.collectives, timed.timed, timed.waited = timed.collectives+s.collectives/s.counted*s.timed, timed.timed+s.timed, timed.waited+s.waited
		}
	}
	pace := evidence.Pace{Kept: present.counted > 0 || len(h.profiles) > 0, Coarse: h.coarse}
	if present.counted > 0 {
		pace.Rate = thousandths(present.collectives / present.counted)
	}
	if pace.Timed = timed.timed >= leastTimed && timed.collectives > 0; pace.Timed {
		pace.Waiting, pace.Drift = thousandths(timed.waited/timed.timed), thousandths(present.collectives/present.counted*timed.timed/timed.collectives)
	}
	h.summary, h.window = pace, window
	return pace
}

// last returns the seconds of a window that ends with the last one that is known in some way.
func (h *History) last(window time.Duration, known func(second) bool) []second {
	end := len(h.seconds)
	for end > 0 && !known(h.seconds[end-1]) {
		end--
	}
	return h.seconds[max(end-1-int(math.Ceil(window.Seconds())), 0):end]
}

func thousandths(x float32) float64 { return math.Round(float64(x)*1000) / 1000 }
