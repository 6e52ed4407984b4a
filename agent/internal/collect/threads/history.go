package threads

import (
	"slices"
	"time"
)

// Point is what remains of one reading.
type Point struct {
	At  time.Time
	CPU float64
	RSS uint64

	sleeps  uint64
	call    string
	stirred bool
}

func (t *Tracker) remember(r Reading) {
	if len(t.history) == maxPoints {
		t.history = slices.Delete(t.history, 0, 1)
	}
	// A main thread that sleeps throughout has left the steps to another.
	busiest := t.main()
	for _, th := range t.threads {
		if t.main().activity < onePoll.Seconds()/100 && th.activity > busiest.activity && th.readAt.Equal(r.At) {
			busiest = th
		}
	}
	point := Point{At: r.At, CPU: t.cpu, RSS: r.RSS, sleeps: busiest.sleeps, call: busiest.last.Call.Name, stirred: busiest.stirredAt.Equal(r.At) || busiest.stepped}
	if len(t.history) > 0 {
		point.sleeps += t.history[len(t.history)-1].sleeps
	}
	t.history = append(t.history, point)
}

// Pace says how the proc has been advancing. Samples can tell who waits for whom, but only for the
// moment at which somebody asks; this says for how long that moment has been typical.
type Pace struct {
	// SteadyFor is how long the busiest thread has been taking steps, and no faster than now.
	SteadyFor time.Duration
	// UsualCall is where it was in most readings of the window, or "".
	UsualCall string
}

// Pace looks back over a window, and further for SteadyFor.
func (t *Tracker) Pace(window time.Duration) Pace {
	if len(t.history) == 0 {
		return Pace{}
	}
	pace := Pace{UsualCall: t.usualCall(window)}
	// A thread that waits by spinning leaves no trace of its steps, unless its collectives are recorded.
	traceless := pace.UsualCall == "running" && len(t.last.Steps) == 0

	now := t.history[len(t.history)-1]
	since, stepAt := now, now.At
	for _, point := range slices.Backward(t.history) {
		if !traceless && stepAt.Sub(point.At) > window/2 {
			return pace
		}
		if point.stirred {
			stepAt = point.At
		}
		span := since.At.Sub(point.At)
		if span < window/10 {
			continue
		}
		if recent := now.At.Sub(since.At); recent > 0 {
			// One step wakes a thread several times, and short spans hold few steps or none.
			const factor, oneStep = 4, 20
			expected := float64(now.sleeps-since.sleeps) * span.Seconds() / recent.Seconds()
			if float64(since.sleeps-point.sleeps) > factor*expected+oneStep {
				return pace
			}
		}
		since = point
		if traceless || point.At.Equal(stepAt) {
			pace.SteadyFor = now.At.Sub(point.At)
		}
	}
	return pace
}

func (t *Tracker) usualCall(window time.Duration) string {
	spent := map[string]time.Duration{}
	var total time.Duration
	for i := len(t.history) - 1; i > 0 && total < window; i-- {
		span := t.history[i].At.Sub(t.history[i-1].At)
		spent[t.history[i].call] += span
		total += span
	}
	for call, span := range spent {
		if 2*span > total {
			return call
		}
	}
	return ""
}
