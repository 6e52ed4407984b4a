package pace

import (
	"math"
	"slices"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
)

// Pattern says what kind of slowness a stretch shows.
type Pattern string

// The patterns.
const (
	Unknown  Pattern = "unknown"
	Balanced Pattern = "balanced"
	SlowRank Pattern = "rank"
	SlowHost Pattern = "host"
	Moving   Pattern = "moving"
	SlowJob  Pattern = "job"
)

// Slowing is a fall in the rate of the whole job. The Mean of its episode is the rate then.
type Slowing struct {
	Episode
	RateBefore, WaitingBefore, WaitingDuring float64
}

func (s *Stretch) findPattern() {
	for _, r := range s.Ranks {
		if r.Lag = s.lagOf(r); r.Lag != nil && (len(s.Laggards) == 0 || 2*r.Delay >= s.Laggards[0].Delay) {
			s.Laggards = append(s.Laggards, r)
		}
	}
	switch s.Slowed = s.slowing(); {
	case s.Basis == Records && s.moves():
		s.Pattern, s.Laggards = Moving, nil
	case s.Slowed != nil && !s.explains(s.Slowed):
		s.Pattern, s.Laggards = SlowJob, nil
	case s.fillHosts():
		s.Pattern = SlowHost
	case len(s.Laggards) > 0:
		s.Pattern = SlowRank
	case s.Basis == Nothing || s.Ranks[0].Delay >= threshold.Lagging: // for too short a time to be sure
		s.Pattern = Unknown
	default:
		s.Pattern = Balanced
	}
}

// lagOf also finds a lag that began too late in a long stretch to weigh much in the whole.
func (s *Stretch) lagOf(r *Rank) *Episode {
	if s.Basis != Records {
		if r.Delay >= threshold.Lagging {
			return &Episode{End: len(r.Delays), Mean: r.Delay}
		}
		return nil
	}
	lag := mostAbove(r.Delays, threshold.Lagging)
	if lag == nil {
		return nil
	}
	lag = mostAbove(r.Delays, max(lag.Mean/2, threshold.Lagging)) // which finds its edges better
	lost := lag.Mean * float64(lag.End-lag.First) * s.Step.Seconds()
	if r.Delay >= threshold.Lagging && lost >= threshold.LeastLost.Seconds() || lag.Mean >= 1.5*threshold.Lagging && lost >= threshold.MuchLost.Seconds() {
		return lag
	}
	return nil
}

// mostAbove returns the run of steps in which the values together exceed a level most, or nil.
func mostAbove(values []float64, level float64) *Episode {
	var best Episode
	var most, sum float64
	first := 0
	for i, value := range values {
		if math.IsNaN(value) {
			continue
		} else if sum <= 0 {
			first, sum = i, 0
		}
		if sum += value - level; sum > most {
			most, best.First, best.End = sum, first, i+1
		}
	}
	if most == 0 {
		return nil
	}
	best.Mean = mean(values[best.First:best.End])
	return &best
}

// moves reports whether much time was lost in pauses, and most of those were of other ranks than any one.
func (s *Stretch) moves() bool {
	var lost, known float64
	var last *Rank
	changes, part, column := 0, make([]float64, len(s.Ranks)), make([]float64, len(s.Ranks))
	for step := range s.Rates {
		for i, r := range s.Ranks {
			column[i] = r.Delays[step]
		}
		all := sortedOf(column)
		if len(all) == 0 {
			continue
		}
		// Among thousands, some rank is far behind by chance in every step.
		worst, spread := all[len(all)-1], 0.0
		if known++; len(all) >= 16 {
			spread = all[len(all)/2] - all[len(all)/4]
		}
		if worst < max(threshold.Pause, 10*spread) {
			continue
		}
		var leader *Rank
		for i, r := range s.Ranks {
			if r.Delays[step] >= 0.8*worst {
				if part[i] += worst; leader != last || leader == nil {
					leader = r
				}
			}
		}
		if lost += worst; leader != last {
			changes, last = changes+1, leader
		}
	}
	s.Moving = lost / known
	return s.Moving >= threshold.Lagging && changes >= threshold.FewestSteps && slices.Max(part) < 0.6*lost
}

// slowing looks for the step at which the rate falls most surely.
func (s *Stretch) slowing() *Slowing {
	var count, sum, squares float64
	for _, rate := range s.Rates {
		if !math.IsNaN(rate) {
			count, sum, squares = count+1, sum+rate, squares+rate*rate
		}
	}
	var n, sumBefore, sureness, rateBefore float64
	split := 0
	for i, rate := range s.Rates {
		if math.IsNaN(rate) {
			continue
		}
		if m := count - n; n >= threshold.FewestSteps && m >= threshold.FewestSteps {
			before, after := sumBefore/n, (sum-sumBefore)/m
			variance := max(squares-n*before*before-m*after*after, 1e-9) / (count - 2)
			if t := (before - after) / math.Sqrt(variance*(1/n+1/m)); t > sureness {
				split, sureness, rateBefore = i, t, before
			}
		}
		n, sumBefore = n+1, sumBefore+rate
	}
	if sureness < threshold.Sure {
		return nil
	}
	losses := make([]float64, len(s.Rates)-split)
	for i := range losses {
		losses[i] = 1 - s.Rates[split+i]/rateBefore
	}
	fall := mostAbove(losses, threshold.Slower/2)
	if fall == nil || fall.Mean < threshold.Slower || fall.End-fall.First < threshold.FewestSteps {
		return nil
	}
	during := Episode{split + fall.First, split + fall.End, rateBefore * (1 - fall.Mean)}
	return &Slowing{during, rateBefore, mean(s.Waiting[:split]), mean(s.Waiting[during.First:during.End])}
}

// explains reports whether the laggards account for a good part of a fall in the rate.
func (s *Stretch) explains(fall *Slowing) bool {
	return slices.ContainsFunc(s.Laggards, func(r *Rank) bool {
		return 3*mean(r.Delays[fall.First:fall.End]) >= 1-fall.Mean/fall.RateBefore || r.Delay >= 1-fall.Mean/fall.RateBefore
	})
}

// fillHosts reports whether each laggard is one of several on its host, who are most of the ranks there.
func (s *Stretch) fillHosts() bool {
	ranks := map[*jobs.Host]int{}
	for _, r := range s.Ranks {
		ranks[r.Host]++
	}
	byHost := jobs.GroupBy(s.Laggards, func(r *Rank) *jobs.Host { return r.Host })
	return len(byHost) > 0 && len(byHost) < len(ranks) &&
		!slices.ContainsFunc(byHost, func(local []*Rank) bool { return len(local) < 2 || 2*len(local) <= ranks[local[0].Host] })
}
