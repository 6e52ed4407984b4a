package pace

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waits"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// Basis is what tells how long ranks waited.
type Basis string

// The bases.
const (
	Nothing Basis = "none"
	Records Basis = "records"
	Samples Basis = "samples"
)

// Stretch is the pace of a job over some time, in equal steps. Its times are by the gateway's clock, and NaN stands
// for a number that is not known.
type Stretch struct {
	From  time.Time
	Step  time.Duration
	Basis Basis
	// Rates and Waiting are those of the typical rank, in each step.
	Rates, Waiting []float64
	// Compared is the step from which on no two ranks can be compared.
	Compared int
	// Ranks come worst first.
	Ranks []*Rank

	Pattern Pattern
	// Laggards are the ranks that the pattern is about.
	Laggards []*Rank
	// Moving is the share of the time that was lost to whichever rank was last, and Slowed is nil unless the rate fell.
	Moving float64
	Slowed *Slowing
}

// Rank is one member's part of a Stretch.
type Rank struct {
	*jobs.Proc
	// Delay is the share of the job's time that was lost to it, and Delays the same for each step.
	Delay  float64
	Delays []float64
	// WaitShare and Rate are its own.
	WaitShare, Rate float64
	// Lag is nil unless it held up the job by more than chance.
	Lag *Episode
	// Line is where it spends the difference, if samples show that.
	Line evidence.Stack

	rates []float64
}

// Episode is a run of steps, and the mean of something over it.
type Episode struct {
	First, End int
	Mean       float64
}

// At returns when a step begins.
func (s *Stretch) At(step int) time.Time { return s.From.Add(time.Duration(step) * s.Step) }

// Lasts reports whether an episode goes on until nothing more is known, but for a moment that may be chance.
func (s *Stretch) Lasts(e *Episode) bool { return s.Compared-e.End <= threshold.FewestSteps }

// StepFor returns the shortest step at which the history of so many ranks has no more than so many points.
func StepFor(length time.Duration, ranks, points int) time.Duration {
	steps := time.Duration(max(points/max(ranks, 1), threshold.FewestSteps))
	return max((length/steps + time.Second - 1).Truncate(time.Second), time.Second)
}

// Over compares the ranks of a job between two times, by their histories.
func Over(job *jobs.Job, graph *waits.Result, places *waits.Places, from, to time.Time) *Stretch {
	s := newStretch(job, from, to)
	for _, p := range job.Members {
		r := &Rank{Proc: p, rates: s.resample(p, func(h *evidence.History) evidence.Series { return h.Rates })}
		r.Delays = s.resample(p, func(h *evidence.History) evidence.Series { return h.Waiting })
		r.Rate, r.WaitShare, s.Ranks = mean(r.rates), mean(r.Delays), append(s.Ranks, r)
	}
	names := newWaitNames(job, graph, places)
	for _, r := range s.Ranks {
		names.learn(r.samples(s.From, s.At(len(s.Rates))))
	}
	s.Basis = Records
	if s.compareSteps(); s.Compared == 0 {
		s.compareSamples(names)
	}
	slices.SortStableFunc(s.Ranks, func(a, b *Rank) int { return cmp.Compare(b.Delay, a.Delay) })
	s.findPattern()
	if peer := s.Peer(); peer != nil {
		for _, r := range s.Laggards {
			s.findLine(r, peer, names)
		}
	}
	return s
}

// newStretch keeps to the time of which something is known.
func newStretch(job *jobs.Job, from, to time.Time) *Stretch {
	s, first, last := &Stretch{Step: time.Second}, to, from
	cover := func(began time.Time, lasted time.Duration) {
		first = slices.MinFunc([]time.Time{first, began}, time.Time.Compare)
		last = slices.MaxFunc([]time.Time{last, began.Add(lasted)}, time.Time.Compare)
	}
	for _, p := range jobs.Those(job.Members, func(p *jobs.Proc) bool { return p.History != nil }) {
		if h := p.History; h.Rates != "" {
			s.Step = min(max(s.Step, h.Step), evidence.PaceKept)
			cover(p.Host.Ours(h.Start), time.Duration(h.Rates.Len())*h.Step)
		}
		for _, profile := range p.History.Profiles {
			cover(p.Host.Ours(profile.At), profile.Lasted)
		}
	}
	if s.From = first; from.After(first) { // on the ranks' own grid
		s.From = first.Add(from.Sub(first).Round(s.Step))
	}
	length := min(max(min(to.Sub(s.From), last.Sub(s.From)), 0), 2*evidence.PaceKept)
	s.Step = max(s.Step, StepFor(length, len(job.Members), 2*threshold.MostPoints))
	s.Rates = make([]float64, (length+s.Step-1)/s.Step)
	s.Waiting = make([]float64, len(s.Rates))
	return s
}

// stepOf may return one that is outside the stretch.
func (s *Stretch) stepOf(t time.Time) int {
	return int(math.Floor(t.Sub(s.From).Seconds() / s.Step.Seconds()))
}

// resample puts one of a rank's series on the steps of the stretch.
func (s *Stretch) resample(p *jobs.Proc, series func(*evidence.History) evidence.Series) []float64 {
	values := slices.Repeat([]float64{math.NaN()}, len(s.Rates))
	if p.History == nil {
		return values
	}
	middle, taken := p.Host.Ours(p.History.Start).Add(p.History.Step/2), 0.0
	for i, value := range series(p.History).Values() {
		switch step := s.stepOf(middle.Add(time.Duration(i) * p.History.Step)); {
		case step < 0 || step >= len(values) || math.IsNaN(value):
		case math.IsNaN(values[step]):
			values[step], taken = value, 1
		default:
			taken++
			values[step] += (value - values[step]) / taken
		}
	}
	return values
}

// compareSteps turns each rank's waits into its delays.
func (s *Stretch) compareSteps() {
	column := make([]float64, len(s.Ranks))
	at := func(value func(*Rank) float64) sorted {
		for i, r := range s.Ranks {
			column[i] = value(r)
		}
		return sortedOf(column)
	}
	for step := range s.Rates {
		s.Rates[step] = at(func(r *Rank) float64 { return r.rates[step] }).median()
		all := at(func(r *Rank) float64 { return r.Delays[step] })
		if s.Waiting[step] = all.median(); len(all) > 1 {
			s.Compared = step + 1
		}
		for _, r := range s.Ranks {
			// What it gains by chance makes up for what it loses by chance. Its wait for another's pause does not.
			r.Delays[step] = max(all.medianWithout(r.Delays[step])-r.Delays[step], -threshold.Pause)
		}
	}
	for _, r := range s.Ranks {
		r.Delay = max(mean(r.Delays), 0)
	}
}

// compareSamples is for ranks with no records. Samples are few, so it leaves out a delay that chance could explain.
func (s *Stretch) compareSamples(names waitNames) {
	share := func(samples evidence.Recording) float64 {
		waiting, _ := names.split(samples)
		return float64(waiting.Total()) / float64(samples.Total())
	}
	shares, totals := make([]float64, len(s.Ranks)), make([]float64, len(s.Ranks))
	for i, r := range s.Ranks {
		for _, profile := range r.profiles(s.From, s.At(len(s.Rates))) {
			began, waited := r.Host.Ours(profile.At), share(profile.Samples)
			for step := max(s.stepOf(began), 0); step <= min(s.stepOf(began.Add(profile.Lasted)), len(r.Delays)-1); step++ {
				r.Delays[step] = waited
			}
		}
		samples := r.samples(s.From, s.At(len(s.Rates)))
		r.WaitShare, totals[i] = share(samples), float64(samples.Total())
		shares[i] = r.WaitShare
	}
	all := sortedOf(shares)
	if s.compareSteps(); len(all) < 2 || all[len(all)-1] == 0 {
		s.Basis, all = Nothing, nil
	} else {
		s.Basis = Samples
	}
	for i, r := range s.Ranks {
		others := all.medianWithout(r.WaitShare)
		if r.Delay = max(others-r.WaitShare, 0); r.Delay < threshold.Sure*standardError((others+r.WaitShare)/2, totals[i], totals[i]) {
			r.Delay = 0
		}
	}
}

func (r *Rank) profiles(from, to time.Time) []evidence.Profile {
	if r.History == nil {
		return nil
	}
	return jobs.Those(r.History.Profiles, func(p evidence.Profile) bool {
		middle := r.Host.Ours(p.At).Add(p.Lasted / 2)
		return middle.After(from) && middle.Before(to)
	})
}

func (r *Rank) samples(from, to time.Time) (all evidence.Recording) {
	for _, profile := range r.profiles(from, to) {
		all = append(all, profile.Samples...)
	}
	return all
}

// Peer returns a rank that does not lag, or nil. It prefers one that has been sampled most, and then one that still runs.
func (s *Stretch) Peer() (peer *Rank) {
	weight := func(r *Rank) (n int) {
		if r.Live() {
			n++
		}
		if r.History != nil {
			n += 2 * len(r.History.Profiles)
		}
		return n
	}
	for _, r := range s.Ranks {
		if r.Lag == nil && !math.IsNaN(r.Delay) && (peer == nil || weight(r) > weight(peer)) {
			peer = r
		}
	}
	return peer
}

// findLine goes by the samples that were taken while the rank lagged, and any of the peer's.
func (s *Stretch) findLine(r, peer *Rank, names waitNames) {
	from, to := s.At(r.Lag.First), s.At(r.Lag.End)
	if s.Lasts(r.Lag) {
		to = to.Add(threshold.StillLags)
	}
	theirs := peer.samples(from, to)
	if len(theirs) == 0 {
		theirs = peer.samples(time.Time{}, to.Add(evidence.PaceKept))
	}
	if line, sureness := names.extraLine(r.samples(from, to), theirs); sureness >= threshold.Likely {
		r.Line = line
	}
}

// mean leaves out what is NaN.
func mean(values []float64) float64 {
	var sum, count float64
	for _, value := range values {
		if !math.IsNaN(value) {
			sum, count = sum+value, count+1
		}
	}
	return sum / count
}

// Columns returns the means of so many steps at a time.
func Columns(values []float64, steps int) []float64 {
	columns := make([]float64, 0, (len(values)+steps-1)/steps)
	for chunk := range slices.Chunk(values, steps) {
		columns = append(columns, mean(chunk))
	}
	return columns
}
