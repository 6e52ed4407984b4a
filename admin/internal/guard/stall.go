package guard

import (
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/dto"
)

const (
	// secondLook keeps one diagnosis from ending a job, and gives its other runs the time to hear of the hang.
	secondLook = 2 * time.Second
	// After a cut in the network, TCP may take as long again to resend, and at most longestBackOff.
	longestBackOff = 2 * time.Minute
	// unseenCut is how much longer than hang-after a cut may last without any call failing.
	unseenCut = 4 * time.Second
)

// stall is what one guard knows of how long its job has stood still. It reads no clock.
//
// It counts only the time for which the guard itself has watched. The agents' clocks also run while
// a scheduler has the job suspended.
type stall struct {
	// confirmed is zero until a diagnosis has found the hang.
	confirmed, since time.Time
	// suspected is when the guard first had to ask. blind is set while a part of the job is out of reach.
	suspected, notBefore time.Time
	blind                bool
}

// observe takes in a verdict on a job that is not known to be well.
func (s *stall) observe(v verdict, hangAfter time.Duration, now time.Time) {
	if s.suspected.IsZero() {
		s.suspected = now
	}
	if v.Blind || s.blind {
		s.notBefore = now.Add(min(now.Sub(s.suspected)+hangAfter, longestBackOff) + unseenCut)
	}
	if s.blind = v.Blind; !v.hung() {
		return
	}
	if s.confirmed.IsZero() {
		s.confirmed, s.since = now, now.Add(-hangAfter)
	}
	if moved := now.Add(-v.Still); moved.After(s.since) {
		s.since = moved
	}
}

// restart is for a time in which the run or its guard was suspended.
func (s *stall) restart(now time.Time) { s.since = now }

// due returns when a job with this verdict may be stopped, and false if it may not be at all.
func (s *stall) due(v verdict, hangAfter, stopAfter time.Duration) (time.Time, bool) {
	if stopAfter == 0 || s.confirmed.IsZero() || !v.hung() || v.Still == 0 || v.Blind {
		return time.Time{}, false
	}
	if v.mayBeACut() {
		stopAfter = max(stopAfter, 2*(hangAfter+unseenCut))
	}
	due := s.since.Add(stopAfter)
	for _, earliest := range []time.Time{s.confirmed.Add(secondLook), s.notBefore} {
		if earliest.After(due) {
			due = earliest
		}
	}
	return due, true
}

// mayBeACut holds for ranks on several hosts that only wait for each other, as they do after a cut in the network that nobody saw.
func (v verdict) mayBeACut() bool {
	return v.Hosts > 1 && !slices.ContainsFunc(v.Diagnosis.RootCauses, func(root dto.Finding) bool {
		return !slices.Contains([]string{"deadlocked", "mismatched", "device_hung", "link_down"}, root.State)
	})
}
