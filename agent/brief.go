package agent

import (
	"math"
	"math/bits"
	"time"

	"github.com/meshadmin/meshadmin/internal/evidence"
)

// abridge takes out of a summary what changes all the time in a job that is well. What is left still shows each
// failure, each standstill from a quarter of hang-after on, and each rank that lags.
func abridge(procs []evidence.Proc, hangAfter func(int) time.Duration) {
	// calm says, by launch, whether it has live ranks and all are at work.
	calm, rated := map[string]bool{}, map[string]bool{}
	for i := range procs {
		p, unit := &procs[i], hangAfter(i)/4
		if p.Role != evidence.Rank || !p.End.FailedAt.IsZero() || p.Activity == nil || p.Activity.Detailed {
			continue
		}
		main := &p.Activity.Threads[0]
		atWork := max(main.Still, main.Unwoken, main.Quiet) < unit && !main.Halted() && len(p.Actors) == 0
		if all, known := calm[p.Launch]; all || !known {
			calm[p.Launch] = atWork
		}
		if !atWork {
			continue
		}
		left := evidence.Activity{Steady: coarse(p.Activity.Steady, unit), UsualCall: p.Activity.UsualCall, Threads: p.Activity.Threads[:1]}
		*main = evidence.Thread{ID: main.ID, AtPlace: coarse(main.AtPlace, unit)}
		if p.Pace.Timed && !p.Pace.Coarse {
			left.UsualCall = ""
		}
		if p.Pace.Rate > 0 {
			main.AtPlace = 0 // it is not polling for ranks that have yet to start
		}
		if rated[p.Launch] {
			p.Pace.Rate = 0
		}
		*p.Activity, p.Collectives, rated[p.Launch] = left, nil, true
		p.Pace.Waiting, p.Pace.Drift = math.Round(p.Pace.Waiting*100)/100, math.Round(p.Pace.Drift*5)/5
	}
	for i := range procs { // a launcher and a loader's workers stand still in any job
		if p := &procs[i]; p.Role != evidence.Rank && calm[p.Launch] && p.End.FailedAt.IsZero() && p.Framework.Part != evidence.Driver && len(p.Actors) == 0 {
			p.Activity = nil
		}
	}
}

// coarse rounds down to 0, 1, 2, 3, 4, 6, 8, 12 ... units, so that a time which grows seldom changes.
func coarse(length, unit time.Duration) time.Duration {
	units := uint64(length / max(unit, 1))
	dropped := max(bits.Len64(units)-2, 0)
	return time.Duration(units>>dropped<<dropped) * unit
}
