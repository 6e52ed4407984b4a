package threads

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/collect/pace"
	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/pyspy"
)

// sleeper is a process whose one thread never wakes.
type sleeper struct{ Process }

func (sleeper) Counters() (kernel.Counters, error) {
	return kernel.Counters{State: "S", Threads: 1, RSS: 1}, nil
}

func (sleeper) Thread(int, kernel.Thread) (kernel.Thread, bool) {
	return kernel.Thread{State: "S", Call: kernel.Call{Name: "futex"}}, true
}

func (sleeper) Dump(context.Context, pyspy.Options) pyspy.Result {
	return pyspy.Result{Ok: &pyspy.Ok{StackTraces: []pyspy.StackTrace{{Frames: []pyspy.Frame{{Name: "load", Filename: "/job/train.py", Line: 5}}}}}}
}

func (sleeper) Surroundings(*Reading, Reading) {}
func (sleeper) ThreadIDs(*pyspy.Ok) []int      { return []int{1} }
func (sleeper) ThreadName(int) string          { return "" }
func (sleeper) InterpreterState() uint32       { return 0 }
func (sleeper) SharedState() uint32            { return 0 }
func (sleeper) Lines(string) []string          { return nil }

func TestAHangThatWasToldOfOutlastsTheProc(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const hangAfter = 4 * time.Second
		c := New(sleeper{}, 1, time.Now(), func() time.Duration { return hangAfter }, new(pace.History))
		for c.Observe(); c.Main().Still < hangAfter-time.Second; c.Observe() {
			time.Sleep(time.Second)
			c.Detail(t.Context(), false, 0)
			time.Sleep(time.Second / 2)
		}
		time.Sleep(time.Second)
		told := c.Detail(t.Context(), false, 0).Threads[0].Still
		if kept := c.Last(time.Now()).Threads[0].Still; told < hangAfter || kept < hangAfter {
			t.Errorf("it had stood still for %v, and what is kept says %v", told, kept)
		}
	})
}
