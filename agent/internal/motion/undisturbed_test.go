package motion

import (
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/kernel"
)

func TestOurOwnPauseDoesNotEndAWait(t *testing.T) {
	for _, c := range []struct {
		pauses bool
		ran    time.Duration
		want   string
	}{
		{true, 2 * time.Millisecond, "S recv"},
		{true, 400 * time.Millisecond, "R running"},
		{false, 2 * time.Millisecond, "R running"},
	} {
		var tracker Tracker
		began := time.Now()
		tracker.Observe(Reading{At: began, Counters: kernel.Counters{State: "S"}, Call: kernel.Call{Name: "recv"}})
		if c.pauses {
			tracker.Pausing(1)
		}
		got := tracker.Undisturbed(Reading{
			At: began.Add(time.Second), Counters: kernel.Counters{State: "R", MainCPU: c.ran}, Call: kernel.Call{Name: "running"},
		})
		if got := got.State + " " + got.Call.Name; got != c.want {
			t.Errorf("%+v gives %s", c, got)
		}
	}
}
