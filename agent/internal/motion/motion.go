// Package motion tells from cheap readings and occasional stacks how long a proc has stood still.
// It does no I/O and reads no clock.
//
// It keeps two clocks, because the two sides of a hang need different benefits of the doubt. A
// rank is blamed only if it has done no work, and a log line or a heartbeat is no work. But a rank
// counts as a victim only if its wait never ended, and the smallest message can end a wait.
package motion

import (
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/introspect"
)

const (
	// Below these rates, in bytes a second, traffic is chatter: a poller reads a status file and
	// logs a line, and other threads send heartbeats and metrics.
	mainWorkRate       = 2 << 10
	backgroundWorkRate = 32 << 10
	// The disk counts whole pages, so that each synced log line is some kilobytes.
	storageWorkRate = 256 << 10
	// Above this share of a core, other threads and helper programs are computing.
	backgroundWorkShare = 0.1
)

// Reading is what the kernel showed at one moment.
type Reading struct {
	At time.Time
	kernel.Counters
	// Call is where the main thread sleeps.
	Call kernel.Call
	// Traffic is the bytes of each TCP connection. It is dearer, so a caller may leave it out when
	// Busy says that the counters settle the matter.
	Traffic map[uint32]uint64
	// Helpers are the programs below the proc that are not Python.
	Helpers map[kernel.Process]kernel.Counters
}

// Sample is one look at a proc's stacks.
type Sample struct {
	At     time.Time
	Place  string // the main thread's frames, without the innermost line
	Line   int
	Others string // the other threads' frames
	// Interpreter is a checksum of the interpreter's state, or 0. Only the main thread can have changed it.
	Interpreter uint32
}

// Status is what a Tracker has concluded.
type Status struct {
	StillFor time.Duration // since it last moved data or moved through its code
	WaitFor  time.Duration // since it last did that, or woke to any message
	// AtPlaceFor leaves the network aside: it is the time since the main thread last used files in
	// earnest, or was seen elsewhere. It measures a wait that polls a server, as a rendezvous does.
	AtPlaceFor time.Duration
	Asleep     bool    // the main thread has not run since the last reading
	Spinning   bool    // the main thread wants a core all the time
	CPU        float64 // cores used by the whole proc
	Work       string  // what it last did: "data", "code" or "helper"
}

// Tracker follows one proc. The zero value is ready.
type Tracker struct {
	last      Reading
	status    Status
	workedAt  time.Time
	stirredAt time.Time
	arrivedAt time.Time
	ranAt     time.Time
	// calledAfter is a time before which the main thread's present call cannot have begun.
	calledAfter time.Time

	sample         Sample
	sampledAt      time.Time // also of a sample that failed
	placeSince     time.Time // zero if no sample was taken since the last work
	low, high      int       // the lines seen at this place
	otherThreads   bool      // they are computing
	pauses         int
	pausedReadings int
	history        []Point
}

// Busy reports whether the counters alone show work since the last reading.
func (t *Tracker) Busy(at time.Time, now kernel.Counters) bool {
	seconds := secondsBetween(t.last.At, at)
	return t.usesFiles(at, now) || float64(rise(now.IO, t.last.IO)) > backgroundWorkRate*seconds ||
		float64(rise(now.Stored, t.last.Stored)) > storageWorkRate*seconds
}

func (t *Tracker) usesFiles(at time.Time, now kernel.Counters) bool {
	return float64(rise(now.MainIO, t.last.MainIO)) > mainWorkRate*secondsBetween(t.last.At, at)
}

// secondsBetween has a floor, because one log line in a short interval is no rate.
func secondsBetween(from, to time.Time) float64 { return max(to.Sub(from).Seconds(), 0.25) }

// Observe takes a reading.
func (t *Tracker) Observe(r Reading) {
	last := t.last
	if last.At.IsZero() {
		t.last, t.workedAt, t.stirredAt, t.ranAt, t.arrivedAt = r, r.At, r.At, r.At, r.At
		return
	}
	elapsed := r.At.Sub(last.At)
	if elapsed <= 0 {
		return
	}
	share := func(d time.Duration) float64 { return float64(d) / float64(elapsed) }
	ran := r.MainCPU - last.MainCPU
	woke := r.MainSleeps != last.MainSleeps

	t.status.Asleep = ran == 0 && !woke && r.State != "R"
	t.status.Spinning = t.spins(r, ran, share(ran))
	t.status.CPU = share(r.CPU - last.CPU)
	t.otherThreads = r.CPU-last.CPU-ran > 2*cpuTick && share(r.CPU-last.CPU-ran) > backgroundWorkShare
	if !t.status.Asleep {
		t.ranAt = r.At
	}

	if t.usesFiles(r.At, r.Counters) {
		t.arrivedAt = r.At
	}

	traffic := trafficBetween(last, r)
	rate := float64(traffic) / secondsBetween(last.At, r.At)
	switch {
	case isHalt(r.State) && r.State != last.State:
		t.worked(r.At, t.status.Work) // the clocks now tell for how long it has been halted
	case t.Busy(r.At, r.Counters), rate > backgroundWorkRate, woke && (rate > mainWorkRate || t.received(r)):
		t.worked(r.At, "data")
	case helpersWorked(last, r):
		t.worked(r.At, "helper")
	case woke && (traffic > 0 || r.MainIO != last.MainIO || t.wokeEarly(r)):
		t.stirredAt = r.At
	}
	if !t.status.Asleep {
		t.calledAfter = last.At
	}
	t.last, t.pausedReadings = r, max(t.pausedReadings-1, 0)
	t.remember(r)
}

// spins reports whether the main thread wants a core all the time. On a crowded machine it gets
// little of one, and a poller too is mostly found queueing. But only the poller is soon done.
func (t *Tracker) spins(now Reading, ran time.Duration, share float64) bool {
	const onePoll = time.Millisecond
	sleeps := time.Duration(rise(now.MainSleeps, t.last.MainSleeps))
	switch {
	case share > 0.5, now.State == "R" && ran > (sleeps+1)*onePoll:
		return true
	case now.State == "R" && (sleeps == 0 || t.MayBePaused()): // it has had no chance to show anything
		return t.status.Spinning
	}
	return false
}

// Frozen is the state to give a reading of a proc whose cgroup is frozen.
const Frozen = "F"

func isHalt(state string) bool {
	return state == "T" || state == "t" || state == "D" || state == Frozen
}

// cpuTick is the resolution of a whole process's CPU time.
const cpuTick = 10 * time.Millisecond

// received reports whether a main thread that has woken got something on what it was waiting for.
func (t *Tracker) received(now Reading) bool {
	for _, d := range t.last.Call.On {
		before, counted := t.last.Traffic[d.Inode]
		if counted && !d.Pipe {
			if now.Traffic[d.Inode] > before {
				return true
			}
			continue
		}
		if t.last.Traffic == nil {
			continue
		}
		// Unix sockets and pipes keep no count, but only data ends a plain read of the same one.
		plain := slices.Contains([]string{"read", "recv", "write", "send"}, t.last.Call.Name)
		if plain && !t.MayBePaused() {
			return true
		}
	}
	return false
}

// wokeEarly reports whether a main thread that has woken did so before its call could time out.
// Somebody woke it, then, which is the only trace of a message in a Unix socket or in shared memory.
func (t *Tracker) wokeEarly(now Reading) bool {
	return !t.calledAfter.IsZero() && t.last.Call.Limit > now.At.Sub(t.calledAfter) && !t.MayBePaused()
}

func trafficBetween(before, after Reading) uint64 {
	if before.Traffic == nil {
		return 0
	}
	var total uint64
	for inode, bytes := range after.Traffic {
		total += rise(bytes, before.Traffic[inode])
	}
	return total
}

func helpersWorked(before, after Reading) bool {
	var cpu time.Duration
	var bytes uint64
	for process, now := range after.Helpers {
		cpu += now.CPU - before.Helpers[process].CPU
		bytes += rise(now.IO, before.Helpers[process].IO)
	}
	seconds := secondsBetween(before.At, after.At)
	return cpu.Seconds() > backgroundWorkShare*seconds || float64(bytes) > backgroundWorkRate*seconds
}

func rise(now, before uint64) uint64 { return now - min(now, before) }

func (t *Tracker) worked(at time.Time, how string) {
	t.workedAt, t.stirredAt, t.placeSince, t.status.Work = at, at, time.Time{}, how
}

// Pausing counts in (1) and out (-1) a capture that stops the proc, which looks like a wake-up.
func (t *Tracker) Pausing(change int) { t.pauses, t.pausedReadings = t.pauses+change, 2 }

// MayBePaused reports whether such a capture may show in the next reading.
func (t *Tracker) MayBePaused() bool { return t.pauses > 0 || t.pausedReadings > 0 }

// Missed says that a sample was tried and failed.
func (t *Tracker) Missed(at time.Time) { t.sampledAt = at }

// Saw takes a sample.
func (t *Tracker) Saw(s Sample) {
	if s.At.Before(t.sample.At) {
		return
	}
	low, high := min(t.low, s.Line), max(t.high, s.Line)
	moved := s.Place != t.sample.Place || high-low > introspect.LoopLines || t.otherThreads && s.Others != t.sample.Others
	// It moved at some time since the last sample, and not after its threads last ran.
	at := s.At
	if t.status.Asleep && !t.otherThreads && t.ranAt.After(t.sample.At) {
		at = t.ranAt
	}
	if s.Place != t.sample.Place && t.sample.At.After(t.arrivedAt) {
		t.arrivedAt = at
	}
	switch {
	case t.placeSince.IsZero():
	case moved:
		t.worked(at, "code")
	case s.Line != t.sample.Line, s.Interpreter != t.sample.Interpreter && min(s.Interpreter, t.sample.Interpreter) != 0:
		t.stirredAt = at
	}
	if t.placeSince.IsZero() {
		t.placeSince, low, high = s.At, s.Line, s.Line
		if t.status.Asleep && t.ranAt.Before(s.At) {
			t.placeSince = t.ranAt
		}
	}
	t.sample, t.sampledAt, t.low, t.high = s, s.At, low, high
}

// WantsSample reports whether only a stack can tell if the proc is moving. That is so when it runs
// without moving data, at most once in each interval. A thread that has not run has not moved.
func (t *Tracker) WantsSample(now time.Time, interval time.Duration) bool {
	if t.placeSince.IsZero() {
		return t.last.At.After(t.workedAt) && now.Sub(t.sampledAt) >= interval
	}
	return (t.ranAt.After(t.sampledAt) || t.otherThreads) && now.Sub(t.sampledAt) >= interval
}

// SampledAt returns when a sample was last tried.
func (t *Tracker) SampledAt() time.Time { return t.sampledAt }

// Last returns the latest reading.
func (t *Tracker) Last() Reading { return t.last }

// Status returns the conclusions as of the latest reading.
func (t *Tracker) Status() Status {
	atPlace := t.ranAt
	if !t.placeSince.IsZero() && t.placeSince.Before(atPlace) {
		atPlace = t.placeSince
	}
	status := t.status
	status.StillFor = max(min(t.last.At.Sub(atPlace), t.last.At.Sub(t.workedAt)), 0)
	status.WaitFor = max(min(status.StillFor, t.last.At.Sub(t.stirredAt)), 0)
	status.AtPlaceFor = max(t.last.At.Sub(t.arrivedAt), 0)
	return status
}

// AtSampledPlace reports whether the proc has done no work since the latest sample.
func (t *Tracker) AtSampledPlace() bool { return !t.placeSince.IsZero() }
