package pace

import (
	"fmt"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/flightrec"
)

// rank plays one whose recorder holds only its last operations.
type rank struct {
	History
	spans []flightrec.Span
	holds int
}

// step runs for some seconds, with so many collectives in each, which take up a share of it.
func (r *rank) step(seconds, rate int, waiting float64) {
	for range seconds {
		began := time.Now()
		for range rate {
			length := time.Second / time.Duration(rate)
			time.Sleep(length)
			r.spans = append(r.spans, flightrec.Span{Number: int64(len(r.spans)), Entered: time.Now().Add(-time.Duration(waiting * float64(length))), Finished: time.Now()})
		}
		r.Count(began, time.Now(), int64(rate))
	}
}

func (r *rank) dump() { r.Time(r.spans[max(len(r.spans)-r.holds, 0):], time.Now(), false) }

func near(got, want float64) bool { return math.Abs(got-want) < 0.02 }

func TestDriftSaysWhetherTheLastDumpStillHolds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rank{holds: 2000}
		r.step(40, 20, 0.3)
		r.dump()
		r.step(20, 20, 0.3)
		if got := r.Summary(10 * time.Second); !got.Timed || !near(got.Waiting, 0.3) || !near(got.Drift, 1) || !near(got.Rate, 20) {
			t.Errorf("at the same rate: %+v", got)
		}
		r.step(20, 5, 0.8)
		if got := r.Summary(10 * time.Second); !near(got.Waiting, 0.3) || !near(got.Drift, 0.25) {
			t.Errorf("at a quarter of it: %+v", got)
		}
		r.dump()
		if got := r.Summary(10 * time.Second); !near(got.Waiting, 0.8) || !near(got.Drift, 1) {
			t.Errorf("after the next dump: %+v", got)
		}
	})
}

func TestWaitsThatOverlapCountOnceAndOneThatGoesOnCountsTillTheDump(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, began := new(rank), time.Now()
		at := func(ms time.Duration) time.Time { return began.Add(ms * time.Millisecond) }
		time.Sleep(3 * time.Second)
		r.Count(began, time.Now(), 4)
		r.Time([]flightrec.Span{
			{Number: 0, Entered: at(-5000), Finished: at(0)}, // while the job was set up
			{Number: 8, Entered: at(0), Finished: at(300)}, {Number: 9, Entered: at(100), Finished: at(500)},
			{Number: 10, Entered: at(600)}, // a receive that was left open
			{Number: 11, Entered: at(1000), Finished: at(1900), OnDevice: 100 * time.Millisecond},
			{Number: 12, Entered: at(2250)},
		}, time.Now(), true)
		if got := r.Since(time.Minute, time.Second); got.Waiting != "0.5,0.1,0.75" || !got.Start.Equal(began) || r.Summary(time.Minute).Coarse {
			t.Errorf("got %+v", got)
		}
	})
}

func TestSecondsBetweenDumpsAreFilledOnlyAtTheSameRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rank{holds: 200}
		r.step(3, 100, 0.2)
		r.dump()
		r.step(2, 100, 0.2)
		r.step(2, 10, 0.9)
		r.step(4, 100, 0.2)
		r.dump()
		got := r.Since(10*time.Second, time.Second)
		if shares := fmt.Sprintf("%.2f", got.Waiting.Values()); shares != "[0.20 0.20 0.20 0.20 NaN NaN 0.20 0.20 0.20 0.20]" || got.Rates != "100,100,100,100,10,10,100,100,100,100" {
			t.Errorf("got %+v", got)
		}
	})
}

func TestAnOldShareIsNotTakenForANewOneAtTheSameRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rank{holds: 200}
		shares := func() string { return fmt.Sprintf("%.1f", r.Since(7*time.Second, time.Second).Waiting.Values()) }
		r.step(3, 100, 0.1)
		r.dump()
		r.step(4, 100, 0.3)
		if got := shares(); got != "[NaN 0.1 0.1]" {
			t.Errorf("since the last dump: %s", got)
		}
		if r.dump(); shares() != "[NaN 0.1 0.1 NaN NaN 0.3 0.3]" {
			t.Errorf("between two that disagree: %s", shares())
		}
	})
}

func TestWhatIsKeptIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rank{holds: 10}
		var samples evidence.Recording
		for line := range 100 {
			stack := evidence.Stack{evidence.Line("/job/train.py", line, "step"), evidence.Line("/job/train.py", 1, "main")}
			for range 50 {
				stack = append(evidence.Stack{evidence.Line("/lib/python3.11/site-packages/torch/nn.py", 1, "forward")}, stack...)
			}
			samples = append(samples, evidence.Sample{Stack: stack, Count: line + 1})
		}
		for range 120 {
			r.step(60, 1, 0.5)
			r.Keep(time.Now(), samples)
		}
		for range 100 {
			r.Keep(time.Now(), samples)
		}
		kept := r.Since(24*time.Hour, time.Minute)
		oldest := kept.Profiles[0]
		if len(r.seconds) > keptSeconds+61 || kept.Rates.Len() < 60 || len(kept.Profiles) != maxProfiles || time.Since(oldest.At) < 50*time.Minute {
			t.Errorf("got %d seconds, and %d profiles from %v on", len(r.seconds), len(kept.Profiles), oldest.At)
		}
		if top := oldest.Samples[0].Stack; oldest.Samples.Total() != samples.Total() || len(oldest.Samples) != maxStacks+1 || len(top) != 8 || fmt.Sprint(top.Own()) != "[{/job/train.py 99 step}]" {
			t.Errorf("got %v", oldest.Samples)
		}
	})
}
