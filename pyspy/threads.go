package pyspy

import (
	"context"
	"os"
	"strconv"
	"strings"
	"time"
)

// status is the text of a status file in /proc, or empty if the task has gone. The procfs
// library leaves out the state, the tracer and part of the rest.
type status string

func procDir(pid int) string { return "/proc/" + strconv.Itoa(pid) }

func readStatus(dir string) status {
	text, _ := os.ReadFile(dir + "/status")
	return status(text)
}

func (s status) field(key string) string {
	_, rest, _ := strings.Cut(string(s), "\n"+key+":")
	value, _, _ := strings.Cut(rest, "\n")
	return strings.TrimSpace(value)
}

func (s status) inState(letter string) bool { return strings.HasPrefix(s.field("State"), letter) }

func readThreads(pid int) []status {
	dir := procDir(pid) + "/task/"
	entries, _ := os.ReadDir(dir)
	threads := make([]status, 0, len(entries))
	for _, entry := range entries {
		if thread := readStatus(dir + entry.Name()); thread != "" {
			threads = append(threads, thread)
		}
	}
	return threads
}

// Why a process cannot be paused.
const (
	heldStopped = "the process is stopped"
	heldTraced  = "another program is tracing the process"
	heldInSleep = "a thread is in uninterruptible sleep"
)

func heldNow(pid int) string {
	for _, thread := range readThreads(pid) {
		switch {
		case thread.field("TracerPid") != "0":
			return heldTraced
		case thread.inState("T"):
			return heldStopped
		case thread.inState("D"):
			return heldInSleep
		}
	}
	return ""
}

// held says why the process cannot be paused, or returns "". It looks a few times, since a
// disk read or a profiler's sample is soon over, and only a paused process gives a stack
// that is certain to be whole.
func held(ctx context.Context, pid int) string {
	const looks, interval = 5, 4 * time.Millisecond
	for look := 1; ; look++ {
		reason := heldNow(pid)
		if reason == "" || reason == heldStopped || look == looks || !sleep(ctx, interval) {
			return reason
		}
	}
}

// awaitStall returns true once a thread has stayed in one uninterruptible sleep from one look
// to the next, and false when ctx ends. py-spy waits for such a thread without limit, and
// meanwhile keeps the other threads of the job frozen.
func awaitStall(ctx context.Context, pid int) bool {
	const interval = 250 * time.Millisecond
	type nap struct{ thread, number string }
	var before map[nap]bool
	for sleep(ctx, interval) {
		now := map[nap]bool{}
		for _, thread := range readThreads(pid) {
			if !thread.inState("D") {
				continue
			}
			n := nap{thread.field("Pid"), thread.field("voluntary_ctxt_switches")}
			if before[n] {
				return true
			}
			now[n] = true
		}
		before = now
	}
	return false
}

// sleep returns false if ctx ended first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
