package guard

import (
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
)

const (
	hangAfter = 30 * time.Second
	stopAfter = 10 * time.Minute
	never     = time.Duration(-1)
)

func stalledFor(still time.Duration) verdict {
	return verdict{Diagnosis: &dto.Diagnosis{RootCauses: []dto.Finding{{State: "blocked"}}}, Hosts: 2, Job: dto.Job{State: "stalled"}, Still: still}
}

func blind(v verdict) verdict {
	v.Blind = true
	return v
}

func TestWhenAJobMayBeStopped(t *testing.T) {
	// Each script gives the verdict at a time since the job came to a halt.
	for name, c := range map[string]struct {
		at   func(time.Duration) verdict
		want time.Duration
	}{
		"it stays so":                        {stalledFor, stopAfter},
		"the clocks ran while it was asleep": {func(d time.Duration) verdict { return stalledFor(d + time.Hour) }, stopAfter},
		"its culprit took a step":            {func(d time.Duration) verdict { return stalledFor(d - min(d/(5*time.Minute), 1)*4*time.Minute) }, stopAfter + 4*time.Minute},
		"a part of it advances":              {func(time.Duration) verdict { return stalledFor(0) }, never},
		"a host is out of reach":             {func(d time.Duration) verdict { return blind(stalledFor(d)) }, never},
		"it is inconclusive":                 {func(time.Duration) verdict { return verdict{Job: dto.Job{State: "unclear"}} }, never},
		"a host missed one call": {func(d time.Duration) verdict {
			return map[bool]verdict{true: blind(verdict{}), false: stalledFor(d)}[d == time.Minute]
		}, stopAfter},
		"a partition has healed": {func(d time.Duration) verdict {
			return map[bool]verdict{true: blind(stalledFor(d)), false: stalledFor(d)}[d < 15*time.Minute]
		}, 15*time.Minute + longestBackOff + unseenCut},
	} {
		t.Run(name, func(t *testing.T) {
			if got := firstDue(c.at, stopAfter); got != c.want {
				t.Errorf("got %v, want %v", got, c.want)
			}
		})
	}
}

func TestAShortStopAfterStillTakesASecondLook(t *testing.T) {
	if got := firstDue(stalledFor, time.Second); got != hangAfter+secondLook {
		t.Errorf("with a culprit: %v", got)
	}
	for _, roots := range [][]dto.Finding{nil, {{State: "deadlocked"}, {State: "deadlocked"}}} {
		onlyWaits := func(d time.Duration) verdict {
			v := stalledFor(d)
			v.Diagnosis.RootCauses = roots
			return v
		}
		if got := firstDue(onlyWaits, time.Second); got != 2*(hangAfter+unseenCut) {
			t.Errorf("with %v: %v", roots, got)
		}
	}
	if got := firstDue(stalledFor, 0); got != never {
		t.Errorf("without --on-hang stop: %v", got)
	}
}

func firstDue(at func(time.Duration) verdict, stopAfter time.Duration) time.Duration {
	var s stall
	halt := time.Now()
	for d := hangAfter; d < time.Hour; d += time.Second {
		s.observe(at(d), hangAfter, halt.Add(d))
		if due, stoppable := s.due(at(d), hangAfter, stopAfter); stoppable && !due.After(halt.Add(d)) {
			return d
		}
	}
	return never
}
