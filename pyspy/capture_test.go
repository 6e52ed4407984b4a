package pyspy

import (
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

const (
	// Nothing makes the real py-spy read torn memory on demand.
	crash = `kill -SEGV $$`
	// refuseNativeAll leaves the refusal to the real py-spy.
	refuseNativeAll = `case "$*" in *--native-all*) exec "$real" "$@";; esac; `
	all, plain      = "--native --native-all --nonblocking", "--native --nonblocking"
)

func TestPS10_NonblockingGetsThreeAttempts(t *testing.T) {
	w := startWorkload(t)
	flaky := newStandIn(t, `[ $call -lt 3 ] && `+crash+`; exec "$real" "$@"`)
	began := time.Now()
	mustBeOk(t, w.Dump(t.Context(), flaky.Config, Options{Nonblocking: true}))
	if took := time.Since(began); took < 2*retryBackoff {
		t.Errorf("two pauses took only %v", took)
	}

	hopeless := newStandIn(t, crash)
	failed := mustFail(t, w.Dump(t.Context(), hopeless.Config, Options{Nonblocking: true}), ObstacleUnknown)
	expectText(t, failed.Stderr, "segmentation fault")
	expectObstacle(t, w.Dump(t.Context(), hopeless.Config, Options{}), ObstacleUnknown)
	expectList(t, hopeless.flags(), "--nonblocking", "--nonblocking", "--nonblocking", "")
}

func TestPS10_AttemptsShareOneDeadline(t *testing.T) {
	slow := newStandIn(t, "sleep 0.2; exit 1")
	slow.Timeout = 350 * time.Millisecond // enough for any one attempt, but not for three
	expectObstacle(t, startWorkload(t).Dump(t.Context(), slow.Config, Options{Nonblocking: true}), ObstacleTimeout)
}

func TestPS11a_RefusedNativeAllIsDroppedAtOnce(t *testing.T) {
	w := startWorkload(t)
	spy := newStandIn(t, refuseNativeAll+"echo []")
	mustBeOk(t, w.Dump(t.Context(), spy.Config, Options{NativeAll: true}))
	expectList(t, spy.flags(), "--native --native-all", "--native")

	other := newStandIn(t, "echo 'error: no such flag --nonblocking' >&2; exit 2")
	expectObstacle(t, w.Dump(t.Context(), other.Config, Options{NativeAll: true, Nonblocking: true}), ObstacleUnknown)
	expectList(t, other.flags(), all, all, all)
}

func TestPS11b_TheDowngradeCostsNoAttempt(t *testing.T) {
	spy := newStandIn(t, refuseNativeAll+`[ $call -lt 4 ] && `+crash+`; echo []`)
	mustBeOk(t, startWorkload(t).Dump(t.Context(), spy.Config, Options{NativeAll: true, Nonblocking: true}))
	expectList(t, spy.flags(), all, plain, plain, plain)
}

func TestPS11c_TheDowngradeWarns(t *testing.T) {
	w := startWorkload(t)
	ok := mustBeOk(t, w.Dump(t.Context(), realPySpy(t), Options{NativeAll: true}))
	expectList(t, ok.Warnings, "--native-all unsupported by this py-spy; fell back to --native")
	if ok.CaptureMode != Native || !slices.ContainsFunc(ok.MainThread().Frames, Frame.IsNative) {
		t.Errorf("got %+v", ok)
	}
	for _, frame := range ok.MainThread().Frames {
		if frame.IsLibrary() == (frame.ShortFilename == "workload.py") {
			t.Errorf("mistook %+v", frame)
		}
	}

	ok = mustBeOk(t, w.Dump(t.Context(), newStandIn(t, "echo []").Config, Options{NativeAll: true}))
	if ok.CaptureMode != NativeAll || len(ok.Warnings) > 0 {
		t.Errorf("a py-spy that has the flag gave %+v", ok)
	}
}

func TestPS11d_AFailedDowngradeIsAnOrdinaryFailure(t *testing.T) {
	spy := newStandIn(t, refuseNativeAll+`echo "Failed to copy, call $call" >&2; exit 1`)
	result := startWorkload(t).Dump(t.Context(), spy.Config, Options{NativeAll: true, Nonblocking: true})
	if failed := mustFail(t, result, ObstacleUnknown); *failed.ExitCode != 1 || failed.Stderr != "Failed to copy, call 4\n" {
		t.Errorf("got %#v", failed)
	}
}

func TestPS11e_TheDowngradeSticks(t *testing.T) {
	spy := newStandIn(t, refuseNativeAll+`[ $call = 2 ] && `+crash+`; echo []`)
	ok := mustBeOk(t, startWorkload(t).Dump(t.Context(), spy.Config, Options{NativeAll: true, Nonblocking: true}))
	expectList(t, spy.flags(), all, plain, plain)
	expectList(t, ok.Warnings, nativeAllWarning)
}

// expectPythonFrames checks a dump that had to give up native frames.
func expectPythonFrames(t *testing.T, result Result, function, reason string) {
	t.Helper()
	ok := mustBeOk(t, result)
	expectCall(t, ok.MainThread(), function)
	expectText(t, strings.Join(ok.Warnings, "\n"), reason, "fell back to Python frames")
	if ok.CaptureMode != PythonOnly {
		t.Errorf("the mode is %s", ok.CaptureMode)
	}
}

func TestFailedUnwindingGivesPythonFrames(t *testing.T) {
	w := startWorkload(t)
	spy := newStandIn(t, `case "$*" in *--native*) echo 'Error: UNW_EBADREG: bad register number' >&2; exit 1;; esac; exec "$real" "$@"`)
	expectPythonFrames(t, w.Dump(t.Context(), spy.Config, Options{Native: true}), "serve", "UNW_EBADREG")
	expectPythonFrames(t, w.Dump(t.Context(), realPySpy(t), Options{Native: true, Nonblocking: true}), "serve", "--nonblocking")
}

func TestStoppedProcessIsDumpedAndStaysStopped(t *testing.T) {
	w := startWorkload(t)
	// The first dump has already found the process running when it is stopped.
	spy := newStandIn(t, awaitGo+`; exec "$real" "$@"`)
	overtaken := dumpInBackground(t.Context(), w.Target, spy.Config, Options{Native: true})
	spy.awaitFile("calls")
	if err := syscall.Kill(w.pid, syscall.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	awaitStates(t, w.pid, "TT")
	spy.proceed()
	expectPythonFrames(t, <-overtaken, "serve", "stopped")
	expectPythonFrames(t, w.Dump(t.Context(), realPySpy(t), Options{Native: true}), "serve", "stopped")
	awaitStates(t, w.pid, "TT")
}

func TestTracedProcessIsDumpedAndStaysTraced(t *testing.T) {
	w := startWorkload(t)
	runtime.LockOSThread() // a tracer is a thread
	defer runtime.UnlockOSThread()
	if err := syscall.PtraceAttach(w.pid); err != nil {
		t.Fatal(err)
	}
	defer syscall.PtraceDetach(w.pid) //nolint:errcheck // it is killed next
	awaitStates(t, w.pid, "tS")
	expectPythonFrames(t, w.Dump(t.Context(), realPySpy(t), Options{Native: true}), "serve", "tracing")
	if got := states(w.pid); got != "tS" {
		t.Errorf("threads are now in the states %s", got)
	}
}

// sleepUninterruptibly returns the function that wakes the workload.
func (w *workload) sleepUninterruptibly() (wake func()) {
	w.t.Helper()
	fifo := filepath.Join(w.t.TempDir(), "fifo")
	if err := syscall.Mkfifo(fifo, 0o600); err != nil {
		w.t.Fatal(err)
	}
	w.send("vfork " + fifo)
	awaitStates(w.t, w.pid, "DS")
	return func() {
		if err := os.WriteFile(fifo, nil, 0); err != nil {
			w.t.Fatal(err)
		}
		w.answer()
	}
}

func TestUninterruptibleProcessIsDumpedAndCarriesOn(t *testing.T) {
	w := startWorkload(t)
	// The first dump has already found the process running when it falls asleep.
	spy := newStandIn(t, awaitGo+`; exec "$real" "$@"`)
	overtaken := dumpInBackground(t.Context(), w.Target, spy.Config, Options{Native: true})
	spy.awaitFile("calls")
	wake := w.sleepUninterruptibly()
	spy.proceed()
	expectPythonFrames(t, <-overtaken, "vfork", "uninterruptible")
	expectPythonFrames(t, w.Dump(t.Context(), spy.Config, Options{Native: true}), "vfork", "uninterruptible")
	expectList(t, spy.flags(), "--native", "--nonblocking", "--nonblocking")
	awaitStates(t, w.pid, "DS")
	wake()
}
