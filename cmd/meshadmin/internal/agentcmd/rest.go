package agentcmd

import (
	"context"
	"os"
	"runtime"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// An agent that nobody asks wakes a dozen times a second, for microseconds of work. Much of its CPU
// time is then the Go runtime's: each waking rouses a second thread to look for work, and a monitor
// that polls every 20 µs. Doing without both saves a sixth on two cores.

// slackenTimers lets the kernel end our sleeps a little late, so that the monitor polls once in a
// waking. It needs every thread to answer, so call it before any can be stuck reading a process.
func slackenTimers() {
	const slack = 500 * time.Microsecond
	_, _, _ = syscall.AllThreadsSyscall(unix.SYS_PRCTL, unix.PR_SET_TIMERSLACK, uintptr(slack), 0) // refused under cgo
}

// restWhenIdle keeps the runtime to one core and a tight heap except while there is work for more,
// until ctx ends.
func restWhenIdle(ctx context.Context) {
	const busy, idle = 0.2, 0.05 // cores
	tenSeconds := func() <-chan time.Time { return time.After(10 * time.Second) }
	for ctx.Err() == nil {
		release := keepToOneCore()
		// Work makes garbage, so collections tell of it at once, and with no timer to wake for.
		awaitUse(ctx, nextCollection, func(cores float64) bool { return cores > busy })
		release()
		working, rest := context.WithCancel(ctx)
		var keeping sync.WaitGroup
		keeping.Go(func() { keepHeadroom(working) })
		awaitUse(ctx, tenSeconds, func(cores float64) bool { return cores < idle })
		rest()
		keeping.Wait()
	}
}

// keepToOneCore does nothing if the user has set GOMAXPROCS.
func keepToOneCore() (release func()) {
	if os.Getenv("GOMAXPROCS") != "" {
		return func() {}
	}
	runtime.GOMAXPROCS(1)
	return runtime.SetDefaultGOMAXPROCS
}

// awaitUse returns when the cores that we used between two events meet a condition, or ctx ends.
func awaitUse(ctx context.Context, next func() <-chan time.Time, met func(cores float64) bool) {
	for {
		began, before := time.Now(), cpuTime()
		select {
		case <-ctx.Done():
			return
		case now := <-next():
			if met(float64(cpuTime()-before) / float64(now.Sub(began))) {
				return
			}
		}
	}
}

func nextCollection() <-chan time.Time {
	collected := make(chan time.Time, 1)
	garbage := new([32]byte) // too large to share its block with a value that lives on
	runtime.AddCleanup(garbage, func(c chan time.Time) { c <- time.Now() }, collected)
	return collected
}

func cpuTime() time.Duration {
	var used unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &used) // cannot fail with this clock
	return time.Duration(used.Nano())
}
