package pyspy

import (
	"context"
	"strconv"
	"sync"
	"time"
)

// What looking may cost one process, whoever asks and however often.
const (
	// share is the part of the time for which it may be paused, and the part of a core for paced dumps.
	share = 0.05
	// mostPause can be saved up. The last reservedPause of it is for dumps with native frames: a
	// diagnosis may depend on one, and every other capture does nearly as well without a pause.
	mostPause, reservedPause = 2 * time.Second, time.Second
	// mostCPU can be saved up too, and a dump never waits for more of it longer than longestWait.
	mostCPU, longestWait = time.Second, time.Second

	heldEnough = "the process has been paused for as long as is allowed, 5% of the time"
)

// allowance is a token bucket of time. It is charged after the fact, and so can be overdrawn.
type allowance struct {
	mu    sync.Mutex
	spent time.Duration // as of at
	at    time.Time
}

// add charges an amount, and returns what has not been earned back yet.
func (a *allowance) add(amount time.Duration) (spent time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := time.Now()
	a.spent, a.at = max(a.spent-time.Duration(share*float64(now.Sub(a.at))), 0)+amount, now
	return a.spent
}

// charge adds an amount of CPU time, and forgives what would make the next wait too long.
func (a *allowance) charge(cpu time.Duration) {
	const most = mostCPU + time.Duration(share*float64(longestWait))
	a.add(min(cpu, most-a.add(0)))
}

// await returns when there is CPU time to spend, or false when ctx ends.
func (a *allowance) await(ctx context.Context) bool {
	over := a.add(0) - mostCPU
	return over <= 0 || sleep(ctx, time.Duration(float64(over)/share))
}

// meterPauses charges the time for which a process is seen to be held, until ctx ends. py-spy does not
// say when it holds one, and most of its run goes to other things. exhausted is called once.
func (a *allowance) meterPauses(ctx context.Context, pid int, limit time.Duration, exhausted func()) {
	const interval = time.Millisecond
	exhausted = sync.OnceFunc(exhausted)
	mainThread := procDir(pid) + "/task/" + strconv.Itoa(pid) // the first to be held
	for last := time.Now(); sleep(ctx, interval); {
		now := time.Now()
		if tracer := readStatus(mainThread).field("TracerPid"); tracer != "0" && tracer != "" && a.add(now.Sub(last)) >= limit {
			exhausted()
		}
		last = now
	}
}
