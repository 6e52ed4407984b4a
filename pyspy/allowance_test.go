package pyspy

import (
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestAnAllowanceIsEarnedBackAtItsShare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var a allowance
		a.add(time.Second)
		for _, want := range []time.Duration{500 * time.Millisecond, 0, 0} {
			if time.Sleep(10 * time.Second); a.add(0) != want {
				t.Errorf("%v is still spent, want %v", a.add(0), want)
			}
		}
	})
}

func TestPacedDumpsKeepToTheirShareAndNeverWaitLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var a allowance
		const each = 10 * time.Millisecond
		var used time.Duration
		for began := time.Now(); time.Since(began) < 100*time.Second; used += each {
			a.await(t.Context())
			time.Sleep(each)
			a.charge(each)
		}
		if want := mostCPU + 5*time.Second; (used - want).Abs() > 2*each {
			t.Errorf("dumps used %v, want %v", used, want)
		}
		a.charge(time.Hour)
		began := time.Now()
		if a.await(t.Context()); time.Since(began) > longestWait {
			t.Errorf("waited for %v", time.Since(began))
		}
	})
}

func TestAProcessThatWasPausedEnoughIsReadWithoutAPause(t *testing.T) {
	w := startWorkload(t)
	logging := newStandIn(t, `exec "$real" "$@"`)
	w.pauses.add(mostPause - reservedPause/100)
	for _, options := range []Options{{}, {Native: true}} {
		mustBeOk(t, w.Dump(t.Context(), logging.Config, options))
	}
	w.pauses.add(time.Hour)
	expectText(t, strings.Join(mustBeOk(t, w.Dump(t.Context(), logging.Config, Options{Native: true})).Warnings, "\n"), heldEnough, "no native frames")
	if got, want := logging.flags(), []string{"--nonblocking", "--native", "--nonblocking"}; !slices.Equal(got, want) {
		t.Errorf("got the calls %q, want %q", got, want)
	}
}

func TestARecordingPausesOnlyForNativeFramesAndOnlyAsLongAsIsAllowed(t *testing.T) {
	w := startWorkload(t)
	w.do("descend 500")
	logging := newStandIn(t, `exec "$real" "$@"`)
	for _, options := range []RecordOptions{{Duration: time.Second, Rate: 10}, {Duration: time.Hour, Rate: 1000, Native: true}} {
		if samples, err := w.Samples(t.Context(), logging.Config, options); len(samples) == 0 {
			t.Errorf("%+v gives no samples: %v", options, err)
		}
	}
	if got, want := logging.flags(), []string{"--nonblocking", "--native"}; !slices.Equal(got, want) {
		t.Errorf("got the calls %q, want %q", got, want)
	}
}

func TestAPySpyThatWritesWithoutEndIsStoppedAtOnce(t *testing.T) {
	w := startWorkload(t)
	var callers sync.WaitGroup
	for range 4 {
		dumping, recording := newStandIn(t, "exec yes"), newStandIn(t, "exec yes >/proc/self/fd/3")
		callers.Go(func() {
			dumped := w.Dump(t.Context(), dumping.Config, Options{Nonblocking: true}).Err()
			_, recorded := w.Samples(t.Context(), recording.Config, RecordOptions{Duration: time.Second, Rate: 10})
			for _, err := range []error{dumped, recorded} {
				if err == nil || !strings.Contains(err.Error(), "more than 8 MiB for a dump, or 64 MiB") {
					t.Errorf("got %v", err)
				}
			}
			if calls := len(dumping.flags()) + len(recording.flags()); calls != 2 {
				t.Errorf("py-spy ran %d times", calls)
			}
		})
	}
	callers.Wait()
}

func TestADeepStackIsReadOrSaidToBeTooDeep(t *testing.T) {
	w := startWorkload(t)
	w.do("descend 4000")
	awaitStates(t, w.pid, "SSS")
	if ok := mustBeOk(t, w.Dump(t.Context(), realPySpy(t), Options{})); len(ok.StackTraces[0].Frames) < 4000 {
		t.Errorf("got %d frames", len(ok.StackTraces[0].Frames))
	}
	w.do("descend 5000")
	awaitStates(t, w.pid, "SSSS")
	expectText(t, mustFail(t, w.Dump(t.Context(), realPySpy(t), Options{}), ObstacleTooDeep).Error(), "4,096 frames")
}
