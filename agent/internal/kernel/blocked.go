package kernel

import (
	"sync"
	"time"
)

// Reading a process's cmdline, environ, maps or mem takes the lock on its address space, which a fault
// on a dead file system or a driver can hold for ever. No such read can be cancelled, so each is made
// on a goroutine that can be left behind, and a process with one outstanding is not asked again.
var overdue = struct {
	sync.Mutex
	since map[Process]time.Time
}{since: map[Process]time.Time{}}

// Processes that hang on one cause hang together, so only the first is given long.
const firstPatience, laterPatience = 250 * time.Millisecond, 50 * time.Millisecond

// unlessBlocked returns what read does, or the zero value if the process's memory is locked.
func unlessBlocked[T any](p Process, read func() T) (value T) {
	overdue.Lock()
	_, blocked := overdue.since[p]
	patience := firstPatience
	if len(overdue.since) > 0 {
		patience = laterPatience
	}
	overdue.Unlock()
	if blocked {
		return value
	}

	began, answer := time.Now(), make(chan T, 1)
	go func() {
		found := read()
		overdue.Lock()
		defer overdue.Unlock()
		if answer <- found; overdue.since[p].Equal(began) {
			delete(overdue.since, p)
		}
	}()
	select {
	case value = <-answer:
		return value
	case <-time.After(patience):
	}
	overdue.Lock()
	defer overdue.Unlock()
	select {
	case value = <-answer:
	default:
		overdue.since[p] = began
	}
	return value
}

// BlockedFor returns for how long the process's memory has been unreadable, or 0. Meanwhile it shows no
// command line, environment or libraries.
func (p Process) BlockedFor() time.Duration {
	overdue.Lock()
	defer overdue.Unlock()
	if since, blocked := overdue.since[p]; blocked {
		return time.Since(since)
	}
	return 0
}
