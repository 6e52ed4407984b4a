package mesh

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/scene"
)

// describeHealth says what was seen, and what an operator who suspects a hang will want to know.
func describeHealth(sc *scene.Scene) string {
	if len(sc.Jobs) == 0 {
		return "healthy: no Python process is being watched on " + count(len(sc.Hosts), "host")
	}
	var clauses []string
	for _, job := range sc.Jobs[:min(len(sc.Jobs), 3)] {
		clauses = append(clauses, describeHealthyJob(job))
	}
	if len(sc.Jobs) > len(clauses) {
		clauses = append(clauses, "and "+count(len(sc.Jobs)-len(clauses), "more job"))
	}
	if sc.PastJobs > 0 {
		clauses = append(clauses, count(sc.PastJobs, "earlier attempt")+" left aside")
	}
	return "healthy: " + strings.Join(clauses, "; ")
}

func describeHealthyJob(job *scene.Job) string {
	tops := scene.Those(job.Members, func(p *scene.Proc) bool { return job.Ranked || p.Parent == nil })
	live := scene.Those(tops, func(p *scene.Proc) bool { return !p.Ended })
	workers := scene.Those(job.Working, func(p *scene.Proc) bool { return !p.Waits() })
	switch n := len(live); {
	case n == 0:
		return crowd(job, tops) + " ended with no error"
	case len(job.Waiting) > 0 && len(workers) > 0:
		return fmt.Sprintf("%s %s working%s, and %s %s for %s in %s",
			procsOnHosts(workers), plural(len(workers), "is", "are"), at(locationOf(workers[0].Stack)),
			crowd(job, job.Waiting), plural(len(job.Waiting), "has waited", "have waited"), roughly(job.WaitedFor), waitNames(job.Waiting))
	case slices.ContainsFunc(live, func(p *scene.Proc) bool { return p.Moving || p.Converses() }):
		return crowd(job, live) + plural(n, " is", " are") + " advancing"
	default:
		stillest := slices.MinFunc(live, func(a, b *scene.Proc) int { return cmp.Compare(a.StillFor, b.StillFor) })
		return fmt.Sprintf("%s %s been idle for %s%s, and no rank waits for another",
			crowd(job, live), plural(n, "has", "have"), roughly(stillest.StillFor), at(locationOf(stillest.Stack)))
	}
}
