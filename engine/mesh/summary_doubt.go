package mesh

import (
	"fmt"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/places"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/scene"
)

// describeDoubt says what is wrong, or unknown, when no root cause was confirmed.
func describeDoubt(sc *scene.Scene, open []subject) string {
	var clauses []string
	for _, host := range sc.Hosts {
		if host.Silence != "" {
			clauses = append(clauses, host.Silence)
		}
	}
	for _, job := range sc.Jobs {
		for _, p := range scene.Those(job.Members, func(p *scene.Proc) bool { return p.Doubt != "" }) {
			clauses = append(clauses, fmt.Sprintf("%s ended first, but %s", procsOnHosts([]*scene.Proc{p}), p.Doubt))
		}
		clauses = append(clauses, describeUnsampled(job)...)
	}
	for _, s := range open {
		if s.kind == jobType && s.job != nil && len(clauses) == 0 {
			clauses = append(clauses, describeJob(s.job, s.State)...)
		}
	}
	return strings.Join(clauses[:min(len(clauses), 3)], "; ")
}

// describeUnsampled says what a failed burst has left open.
func describeUnsampled(job *scene.Job) []string {
	var suspects []*scene.Proc
	for _, p := range job.Members {
		suspects = append(suspects, scene.Those(append(p.Descendants(), p), func(p *scene.Proc) bool { return p.MayMove() && !p.Waits() })...)
	}
	if len(suspects) > 0 && job.WaitedFor >= job.HangAfter {
		return []string{fmt.Sprintf("%s %s in %s, and %s may be spinning or working, but could not be sampled: %s", crowd(job, job.Waiting),
			plural(len(job.Waiting), "waits", "wait"), waitNames(job.Waiting), procsOnHosts(suspects), suspects[0].Unsampled)}
	}
	if unseen := scene.Those(job.Members, (*scene.Proc).MayDrag); len(unseen) > 0 {
		return []string{fmt.Sprintf("the job advances, but a slow rank would not show, since %s could not be sampled: %s",
			procsOnHosts(unseen), unseen[0].Unsampled)}
	}
	return nil
}

func describeJob(job *scene.Job, state string) (clauses []string) {
	waiters, waited := crowd(job, job.Waiting), plural(len(job.Waiting), "has", "have")+" waited "+roughly(job.WaitedFor)
	switch groups := job.WaitingPlaces(); {
	case state == "failing" && job.Unfolding:
		clauses = append(clauses, crowd(job, job.Failed)+" failed just now, having lost a peer whose end is not yet seen: ask again in a moment")
	case len(job.TimedOut) > 0:
		clauses = append(clauses, fmt.Sprintf("%s timed out in %s, and no rank is known to have stood still meanwhile",
			crowd(job, job.TimedOut), waitNames(job.TimedOut)))
	case len(job.Failed) > 0:
		clauses = append(clauses, fmt.Sprintf("%s failed, having lost a peer or been stopped, and no rank that we see failed first",
			crowd(job, job.Failed)))
	case state == "stalled" && len(groups) == 1 && job.Waiting[0].Place.WaitsFor == places.Rendezvous:
		clauses = append(clauses, fmt.Sprintf("%s %s in %s: check that every host was started, and that all reach the same master",
			waiters, waited, job.Waiting[0].Place.Name))
	case state == "stalled" && len(groups) == 1:
		clauses = append(clauses, fmt.Sprintf("%s %s in %s, and no rank is outside it: check the network and the devices",
			waiters, waited, waitAndLine(job.Waiting[0])))
	case state == "stalled":
		var each []string
		for _, group := range groups[:min(len(groups), 3)] {
			each = append(each, procsOnHosts(group)+" in "+waitAndLine(group[0]))
		}
		clauses = append(clauses, "the ranks wait for each other in different calls, and none is the odd one out: "+strings.Join(each, ", "))
	case len(job.Waiting) > 0:
		clause := fmt.Sprintf("%s %s in %s", waiters, waited, waitNames(job.Waiting))
		if state == "waiting" {
			if len(job.Pausing) > 0 {
				p := job.Pausing[0]
				clause += fmt.Sprintf(" and %s has stood still for %s%s", procsOnHosts(job.Pausing[:1]), roughly(p.StillFor), at(locationOf(p.Stack)))
			}
			clause += fmt.Sprintf(", which is short of --hang-after (%v): ask again later, or give a shorter one", job.HangAfter)
		}
		clauses = append(clauses, clause)
	}

	unwatched := slices.Clone(job.Absent)
	for _, p := range scene.Those(job.Members, func(p *scene.Proc) bool { return !p.Seen() && p.Rank >= 0 }) {
		unwatched = append(unwatched, p.Rank)
	}
	if len(unwatched) > 0 {
		clauses = append(clauses, fmt.Sprintf("no agent watches %s of %d: run meshadmin on every host, with --join",
			rankList(unwatched), max(job.World, len(job.Members))))
	} else if job.Unwatched() > 0 {
		clauses = append(clauses, "the agent of "+job.Name+" has left while it still ran: start one again")
	}
	if unread := job.UnreadRanks; len(unread) > 0 {
		clause := fmt.Sprintf("the stack of %s cannot be read", procsOnHosts(unread))
		if why, ok := stackFact(unread[0]).(unknown); ok {
			clause += ": " + why.note
		}
		clauses = append(clauses, clause)
	}
	return clauses
}

// crowd says "3 ranks", or names procs that are no ranks.
func crowd(job *scene.Job, procs []*scene.Proc) string {
	if job.Ranked || len(procs) == 0 {
		return ranks(len(procs))
	}
	return procsOnHosts(procs)
}
