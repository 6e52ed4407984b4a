package explain

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/devices"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/pace"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// Pace puts a stretch into words, and its series into at most so many columns.
func Pace(job *jobs.Job, s *pace.Stretch, columns int) dto.Pace {
	steps := max((len(s.Rates)+columns-1)/columns, 1)
	found := dto.Pace{
		Job: job.Name, From: s.From.UTC(), To: s.At(len(s.Rates)).UTC(), Basis: string(s.Basis), Pattern: string(s.Pattern), Summary: paceSummary(job, s),
		ColumnMS: int64(steps) * s.Step.Milliseconds(), Rates: series(s.Rates, steps), Ranks: make([]dto.RankPace, len(s.Ranks)),
		Evidence: paceEvidence(job, s), BlindSpots: paceBlindSpots(job, s),
	}
	for i, r := range s.Ranks {
		row := dto.RankPace{
			Rank: r.Rank, Host: r.Host.Name, Reference: r.Reference, DelayShare: rounded(r.Delay, 0), Unmeasured: math.IsNaN(r.Delay),
			WaitShare: rounded(r.WaitShare, 0), Rate: rounded(r.Rate, 0), Location: (*dto.Location)(locationOf(r.Line)), Delays: series(r.Delays, steps),
		}
		if r.Lag != nil && s.Basis == pace.Records {
			if row.Since = s.At(r.Lag.First).UTC(); !s.Lasts(r.Lag) {
				row.Until = s.At(r.Lag.End).UTC()
			}
		}
		found.Ranks[i] = row
	}
	return found
}

func rounded(x, unknown float64) float64 {
	if math.IsNaN(x) {
		return unknown
	}
	return max(math.Round(x*1000)/1000, 0)
}

// series returns nil if nothing is known.
func series(values []float64, steps int) []float64 {
	columns := pace.Columns(values, steps)
	for i, value := range columns {
		columns[i] = rounded(value, -1)
	}
	if !slices.ContainsFunc(columns, func(value float64) bool { return value >= 0 }) {
		return nil
	}
	return columns
}

const toTheSecond = "15:04:05 MST"

func percent(share float64) string { return fmt.Sprintf("%.0f%%", 100*share) }

// during gives " since 03:12:05 UTC", or with its end.
func during(s *pace.Stretch, e *pace.Episode) string {
	switch from := s.At(e.First).UTC().Format(toTheSecond); {
	case s.Basis != pace.Records:
		return ""
	case !s.Lasts(e):
		return fmt.Sprintf(" from %s to %s", from, s.At(e.End).UTC().Format(toTheSecond))
	default:
		return " since " + from
	}
}

func procsOfRanks(ranks []*pace.Rank) (procs []*jobs.Proc) {
	for _, r := range ranks {
		procs = append(procs, r.Proc)
	}
	return procs
}

func paceSummary(job *jobs.Job, s *pace.Stretch) string {
	switch s.Pattern {
	case pace.SlowRank, pace.SlowHost:
		worst, procs := s.Laggards[0], procsOfRanks(s.Laggards)
		who := procsOnHosts(procs)
		if s.Pattern == pace.SlowHost {
			byHost := jobs.GroupBy(procs, func(p *jobs.Proc) *jobs.Host { return p.Host })
			var hosts []string
			for _, local := range byHost {
				hosts = append(hosts, local[0].Host.Name)
			}
			who = fmt.Sprintf("%s %s as a whole (%s)", plural(len(hosts), "host", "hosts"), List(hosts), names(procs))
		}
		return fmt.Sprintf("%s cost the job %s of its time%s%s", who, percent(worst.Lag.Mean), during(s, worst.Lag), strings.Replace(at(worst.Line), " in ", ", in ", 1))
	case pace.Moving:
		return fmt.Sprintf("pauses that move from rank to rank cost the job %s of its time; no one rank is at fault, so look for garbage collection or uneven data", percent(s.Moving))
	case pace.SlowJob:
		return "the job slowed as a whole, and no rank explains it: " + describeSlowing(s)
	case pace.Balanced:
		return fmt.Sprintf("no rank holds up the others: the most that was lost to one of %s is %s", crowd(job.Members), percent(s.Ranks[0].Delay))
	}
	if !job.Ranked || len(job.Members) < 2 {
		return "fewer than two ranks are watched, so there is nothing to compare"
	}
	if worst := s.Ranks[0]; s.Basis != pace.Nothing {
		return fmt.Sprintf("too few seconds are known to tell, but %s cost the job %s of them; ask about a longer stretch", procsOnHosts([]*jobs.Proc{worst.Proc}), percent(worst.Delay))
	}
	return "nothing is known of how long the ranks waited for each other in that time"
}

func describeSlowing(s *pace.Stretch) string {
	return fmt.Sprintf("it made %.3g collectives a second%s, against %.3g before", s.Slowed.Mean, during(s, &s.Slowed.Episode), s.Slowed.RateBefore)
}

func paceEvidence(job *jobs.Job, s *pace.Stretch) (sentences []string) {
	switch fall := s.Slowed; {
	case fall == nil:
	case s.Pattern != pace.SlowJob:
		sentences = append(sentences, describeSlowing(s))
	case !math.IsNaN(fall.WaitingBefore + fall.WaitingDuring):
		sentences = append(sentences, fmt.Sprintf("each collective took %.3g ms against %.3g before, and the work between two %.3g ms against %.3g",
			1000*fall.WaitingDuring/fall.Mean, 1000*fall.WaitingBefore/fall.RateBefore, 1000*(1-fall.WaitingDuring)/fall.Mean, 1000*(1-fall.WaitingBefore)/fall.RateBefore))
	}
	suspects := procsOfRanks(s.Laggards)
	if s.Pattern == pace.SlowJob || s.Pattern == pace.Moving {
		suspects = job.Members
	}
	return append(sentences, head(slowDevices(job, suspects, s))...)
}

// slowDevices quotes the throttled GPUs of some ranks, and the ports of their hosts that have lost packets or their link.
func slowDevices(job *jobs.Job, ranks []*jobs.Proc, s *pace.Stretch) (sentences []string) {
	for _, local := range jobs.GroupBy(ranks, func(p *jobs.Proc) *jobs.Host { return p.Host }) {
		host := local[0].Host
		concerns := func(d *evidence.Device) bool {
			return !strings.HasPrefix(d.Name, "gpu") || slices.ContainsFunc(local, func(p *jobs.Proc) bool { return len(p.GPUs) == 0 || slices.Contains(p.GPUs, d.Name) })
		}
		quoted := map[*evidence.Device]bool{}
		for i := range host.Devices {
			// A healthy GPU runs at its power cap too, so that is worth quoting only beside a rank that lags.
			if d := &host.Devices[i]; d.GPU != nil && concerns(d) && (d.GPU.IsSlowed() || len(d.GPU.Throttled) > 0 && len(s.Laggards) > 0) {
				quoted[d], sentences = true, append(sentences, fmt.Sprintf("%s/%s is throttled (%s)", host.Name, d.Name, strings.Join(d.GPU.Throttled, "; ")))
			}
		}
		for _, e := range slices.Backward(devices.Since(job, host, s.From)) {
			if !quoted[e.Device] && concerns(e.Device) && e.At.Before(s.At(len(s.Rates)).Add(devices.Noticed)) {
				quoted[e.Device], sentences = true, append(sentences, describeEvent(e))
			}
		}
	}
	return sentences
}

func paceBlindSpots(job *jobs.Job, s *pace.Stretch) (spots []string) {
	unmeasured := procsOfRanks(jobs.Those(s.Ranks, func(r *pace.Rank) bool { return math.IsNaN(r.Delay) }))
	add := func(procs []*jobs.Proc, why string) {
		if len(procs) > 0 && job.Ranked {
			spots = append(spots, names(procs)+": "+why)
		}
	}
	add(jobs.Those(unmeasured, func(p *jobs.Proc) bool { return !p.Host.Answers() }), "no agent answers, and the history was kept there")
	unmeasured = jobs.Those(unmeasured, func(p *jobs.Proc) bool { return p.Host.Answers() && len(job.Members) > 1 })
	unsampled := jobs.Those(job.Members, func(p *jobs.Proc) bool { return p.Activity != nil && p.Activity.Unsampled != nil })
	if len(unsampled) > 0 {
		add(unsampled, "sampling failed: "+unsampled[0].Activity.Unsampled.Message)
	}
	if s.Basis == pace.Nothing && slices.ContainsFunc(s.Ranks, func(r *pace.Rank) bool { return r.WaitShare == 0 }) {
		add(unmeasured, "no sample is at a known place where ranks wait; add yours with --places")
	} else {
		add(unmeasured, "neither records nor samples cover that time")
	}
	if len(job.Absent) > 0 {
		spots = append(spots, rankList(job.Absent)+": not watched by any agent")
	}
	if known := s.At(s.Compared); s.Basis == pace.Records && s.At(len(s.Rates)).Sub(known) > max(threshold.StillLags, s.Step) {
		spots = append(spots, "no records time the collectives after "+known.UTC().Format(toTheSecond))
	}
	if s.Basis == pace.Samples {
		spots = append(spots, "no records time these collectives, so only the moments that were sampled count, and a delay that chance could explain is given as 0")
	}
	add(jobs.Those(job.Members, func(p *jobs.Proc) bool { return p.Pace.Coarse }), "a slow GPU shows only with TORCH_NCCL_ENABLE_TIMING=1")
	return spots
}
