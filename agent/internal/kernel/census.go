package kernel

import "bytes"

const (
	// Trying one pid costs about as much as listing this many.
	tryCost = 4
	// listEvery is how many calls may pass without a whole list, which finds what the counter hides:
	// a process that was restored under its old pid, or a whole turn of the counter.
	listEvery = 60
)

// Census finds the processes that are new on the machine. The kernel hands out pids in order, so it
// mostly tries those since the last call, and its cost does not grow with the old processes.
// The zero value is ready.
type Census struct {
	known map[int]bool
	// A pid is handed out a moment before its process shows, so each is tried in two calls.
	from, last int
	calls      int
}

// New returns the processes that it has not returned before. It may return one twice.
func (c *Census) New() []Process {
	return c.upTo(int(number(bytes.TrimSpace(readSmall("/proc/sys/kernel/ns_last_pid")))))
}

// upTo takes the pid that was handed out last, or 0 if the kernel does not say.
func (c *Census) upTo(last int) (found []Process) {
	take := func(pid int) bool {
		s, err := readStat(pid)
		if err != nil || s.follower {
			return false
		}
		found = append(found, Process{pid, s.start})
		return true
	}
	inOrder := 0 < c.from && c.from <= c.last && c.last <= last
	if inOrder && c.calls%listEvery != 0 && (last-c.from)*tryCost <= len(c.known) {
		for pid := c.from + 1; pid <= last; pid++ {
			if pid > c.last {
				delete(c.known, pid) // whoever had it before has gone
			}
			if !c.known[pid] && take(pid) {
				c.known[pid] = true
			}
		}
	} else {
		listed := make(map[int]bool, len(c.known))
		for _, pid := range numbers("/proc") {
			reused := c.last < pid && pid <= last || last < c.last && (c.last < pid || pid <= last)
			if c.known[pid] && !reused || take(pid) {
				listed[pid] = true
			}
		}
		c.known = listed
	}
	c.from, c.last, c.calls = c.last, last, c.calls+1
	return found
}
