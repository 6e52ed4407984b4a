package explain

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/analysis"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waits"
)

// Health says what was seen, and what an operator who suspects a hang will want to know.
func (e *Explainer) Health() string {
	var clauses []string
	for _, job := range e.mesh.Jobs[:min(len(e.mesh.Jobs), 3)] {
		clauses = append(clauses, e.which(job)+describeHealthyJob(job))
	}
	if more := len(e.mesh.Jobs) - len(clauses); more > 0 {
		clauses = append(clauses, "and "+Count(more, "more job"))
	}
	if e.mesh.PastJobs > 0 {
		clauses = append(clauses, Count(e.mesh.PastJobs, "earlier attempt")+" left aside")
	}
	return "healthy: " + strings.Join(clauses, "; ")
}

func describeHealthyJob(job *analysis.Job) string {
	w := job.Waits
	live := jobs.Those(job.Members, func(p *jobs.Proc) bool { return !p.Ended() })
	workers := jobs.Those(w.Working, func(t *waits.Thread) bool { return t.Doing != waits.Collective })
	switch n := len(live); {
	case job.Members[0].ActorsOnly:
		return describeActors(job)
	case n == 0:
		return crowd(job.Members) + " ended with no error"
	case len(w.Waiting) > 0 && len(workers) > 0:
		return fmt.Sprintf("%s %s working%s, and %s %s for %s in %s", procsOnHosts(procsOf(workers)), plural(len(workers), "is", "are"), at(workers[0].Stack),
			crowd(procsOf(w.Waiting)), plural(len(w.Waiting), "has waited", "have waited"), roughly(w.Waiting[0].For), waitNames(w.Waiting))
	case len(w.Working) > 0:
		return crowd(live) + plural(n, " is", " are") + " advancing"
	case w.Leads.Of(live[0]) == nil || job.Starts():
		return crowd(live) + plural(n, " is", " are") + " starting"
	}
	idle := jobs.Those(w.All, func(t *waits.Thread) bool { return t.Program == "" && !t.Library && slices.Contains(live, t.Proc) })
	if len(idle) == 0 || !slices.ContainsFunc(live, func(p *jobs.Proc) bool { return !p.Framework.Serves() || p.Rank >= 0 }) {
		return "the cluster of " + crowd(live[:1]) + " is idle"
	}
	last := slices.MinFunc(idle, func(a, b *waits.Thread) int { return cmp.Compare(a.Still, b.Still) })
	text := fmt.Sprintf("%s %s been idle for %s%s", crowd(live), plural(len(live), "has", "have"), roughly(last.Still), at(w.Leads.Of(live[0]).Stack))
	if job.Ranked {
		text += ", and no rank waits for another"
	}
	return text
}

func describeActors(job *analysis.Job) string {
	actors := 0
	for _, p := range job.Procs {
		actors += len(p.Actors)
	}
	clauses := []string{Count(actors, "actor") + ", of which none has failed or is seen to be stalled"}
	if names, first := handlers(job, func(t *waits.Thread) bool { return t.Still == 0 }); first != nil {
		clauses = append(clauses, fmt.Sprintf("%s %s working in a long handler", List(names), plural(len(names), "is", "are")))
	}
	return strings.Join(append(clauses, otherActors(job)...), "; ")
}
