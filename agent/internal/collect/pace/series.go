package pace

import (
	"math"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/internal/evidence"
)

const (
	// leastTimed is the least part of a second that says anything about the whole of it.
	leastTimed = 0.2
	// The recorder of a job with many collectives holds only some of the seconds between two dumps. Each of the others is
	// taken to be like those at the edges of its gap that had the same rate, unless the two edges disagree. Nothing is
	// assumed of the time since the last dump: another rank may have become the slow one, at the same rate.
	longestGap = 130
	edge       = 8
	sameRate   = 1.25
	sameShare  = 0.04
)

// Since returns the history from some time ago until now, in steps of whole seconds. It is nil if there is none.
func (h *History) Since(back, step time.Duration) *evidence.History {
	now := time.Now()
	h.mu.Lock()
	defer h.mu.Unlock()
	found := &evidence.History{Step: max(step.Truncate(time.Second), time.Second)}
	for _, profile := range h.profiles {
		if now.Sub(profile.At) <= back+profile.Lasted {
			profile.At = now.Round(0).Add(profile.At.Sub(now)).UTC()
			found.Profiles = append(found.Profiles, profile)
		}
	}
	first := slices.IndexFunc(h.seconds, func(s second) bool { return s.counted > 0 })
	if first < 0 && len(found.Profiles) == 0 {
		return nil
	} else if first < 0 {
		return found
	}
	// Steps are counted back from now, so that those of all ranks coincide.
	width, end := int(found.Step/time.Second), int(now.Sub(h.origin).Seconds())+1
	count := (end - max(first, end-1-int(back.Seconds())) + width - 1) / width
	start := end - count*width
	found.Start = now.Round(0).Add(h.origin.Add(time.Duration(start) * time.Second).Sub(now)).UTC()
	shares, rates, waiting := h.waitingShares(), make([]float64, count), make([]float64, count)
	for n := range count {
		var collectives, counted, waited, timed float64
		for i := max(start+n*width, 0); i < min(start+(n+1)*width, len(h.seconds)); i++ {
			if collectives, counted = collectives+float64(h.seconds[i].collectives), counted+float64(h.seconds[i].counted); !math.IsNaN(shares[i]) {
				waited, timed = waited+shares[i], timed+1
			}
		}
		rates[n], waiting[n] = collectives/counted, waited/timed
	}
	found.Rates, found.Waiting = evidence.SeriesOf(rates), evidence.SeriesOf(waiting)
	return found
}

// waitingShares has NaN for a second that is not known.
func (h *History) waitingShares() []float64 {
	shares, isTimed := make([]float64, len(h.seconds)), func(s second) bool { return s.timed >= leastTimed }
	for i := 0; i < len(shares); {
		if s := h.seconds[i]; isTimed(s) {
			shares[i] = float64(s.waited / s.timed)
			i++
			continue
		}
		end := len(shares)
		if length := slices.IndexFunc(h.seconds[i:], isTimed); length >= 0 {
			end = i + length
		}
		var before, after []second
		if i > 0 && end < len(shares) && end-i <= longestGap {
			before, after = h.seconds[max(i-edge, 0):i], h.seconds[end:min(end+edge, len(shares))]
		}
		for edges := slices.Concat(before, after); i < end; i++ {
			s := h.seconds[i]
			if shares[i] = shareAtRateOf(s, edges); math.Abs(shareAtRateOf(s, before)-shareAtRateOf(s, after)) > sameShare {
				shares[i] = math.NaN()
			}
		}
	}
	return shares
}

func shareAtRateOf(s second, others []second) float64 {
	var waited, timed float64
	for _, other := range others {
		if ratio := s.collectives / s.counted / (other.collectives / other.counted); 1/sameRate <= ratio && ratio <= sameRate {
			waited, timed = waited+float64(other.waited), timed+float64(other.timed)
		}
	}
	return waited / timed
}
