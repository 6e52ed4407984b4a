package mesh

import (
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/pace"
)

// JobSummary is what the [Signs] say of one job.
type JobSummary struct {
	Name, FormerName, Owner string
	Aliases                 []string
	// Fault is that of its findings.
	Fault         string
	Ranks, Unseen int
	// Live is set while a rank or program of it runs, and Suspect as in Signs.
	Live, Suspect bool
	// Rate is in collectives a second, or 0 if they are not counted.
	Rate float64
	// Timed is set if records say how long all live ranks lately waited. Waiting is then the typical rank's share of the
	// time in collectives, and DelayShare what was lost to the rank Slowest.
	Timed               bool
	Waiting, DelayShare float64
	Slowest             int
	// Members are the live ranks. Only [ReadSignsOn] gives them.
	Members []RankSummary
}

// RankSummary is what the [Signs] say of one rank. Its fields mean what those of a job do.
type RankSummary struct {
	Rank           int
	Counted, Timed bool
	Rate, Waiting  float64
	// StillFor is how long ago its main thread last worked.
	StillFor time.Duration
}

func summaryOf(job *jobs.Job, withMembers bool) JobSummary {
	s := JobSummary{
		Name: job.Name, FormerName: job.FormerName, Owner: job.Owner, Aliases: job.Aliases, Fault: job.Fault(), Unseen: job.Absent.Count() + len(job.Unseen()),
	}
	if job.Ranked {
		s.Ranks = max(job.World, len(job.Members))
	}
	live := jobs.Those(job.Members, (*jobs.Proc).Live)
	s.Live, s.Rate = len(live) > 0, pace.RateOf(live)
	if worst, waiting, delay := pace.Worst(live); worst != nil {
		s.Timed, s.Waiting, s.DelayShare, s.Slowest = true, waiting, delay, worst.Rank
	}
	for _, p := range live {
		if withMembers && job.Ranked && p.Activity != nil {
			counted := p.Collectives != nil && p.Collectives.Unread == nil
			s.Members = append(s.Members, RankSummary{p.Rank, counted, p.Pace.Timed, p.Pace.Rate, p.Pace.Waiting, p.Activity.Threads[0].Still})
		}
	}
	return s
}
