package mesh

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/monarch"
	"github.com/meshadmin/meshadmin/introspect"
)

// annotate adds hosts, pids and lines to a report, and a summary in the words of actors. It changes no verdict.
func (m *monarchMesh) annotate(ctx context.Context, report *engine.Report) {
	var roots []*monarch.Actor
	for _, finding := range report.RootCauses {
		roots = append(roots, m.actors[finding.Component])
	}
	m.FindPIDs(ctx, roots)
	for i, a := range roots {
		f := &report.RootCauses[i]
		f.Component, f.Chain[0].Component = actorName(a), actorName(a)
		f.Reference, f.Host, f.PID, f.Location, f.Fault = a.Ref, a.Proc.Host, a.Proc.PID, actorLocation(a), "actor/"+a.Ref
		if f.Since = a.FailedAt; a.Call != nil {
			f.Since = a.Call.Since
		}
		// Procs of different hosts share their names.
		f.Advice = strings.ReplaceAll(f.Advice, "{name}", a.Proc.Host[strings.LastIndexByte(a.Proc.Host, '/')+1:]+"/"+a.Proc.Name)
	}
	switch {
	case report.Verdict == engine.RootCause:
		report.Summary = m.describeRoots(roots)
	case len(report.Unexamined) > 0:
	case report.Verdict == engine.Healthy:
		report.Summary = m.describeHealth()
	default:
		report.Summary = cmp.Or(m.describeDoubt(), report.Summary)
		report.Reason = report.Summary
	}
}

func actorName(a *monarch.Actor) string { return a.Proc.Name + "/" + a.Name }

func actorLocation(a *monarch.Actor) *engine.Location {
	if a.Failure == nil {
		return locationOf(a.Call.Stack)
	}
	return locationOf(slices.DeleteFunc(quotedTraceback(a.Failure.ErrorMessage), func(frame introspect.SourceLine) bool {
		return strings.Contains(frame.File, "/monarch/_src/")
	}))
}

func onHost(name, host string) string {
	if host == "" {
		return name
	}
	return name + " on " + host
}

func (m *monarchMesh) describeRoots(roots []*monarch.Actor) string {
	const most = 3
	var clauses []string
	for _, a := range roots[:min(len(roots), most)] {
		deed := ""
		switch where := actorLocation(a); {
		case a.Failure != nil:
			deed = "failed with " + strings.TrimSpace(lastLine(a.Failure.ErrorMessage)) + at(where)
		case where == nil:
			deed = fmt.Sprintf("has been stalled in its handler %s for %s, at a line that Monarch does not show", a.Call.Handler, roughly(a.Call.For))
		default:
			deed = fmt.Sprintf("has been stalled in its handler %s for %s,%s", a.Call.Handler, roughly(a.Call.For), at(where))
		}
		clauses = append(clauses, onHost(actorName(a), a.Proc.Host)+" "+deed)
	}
	if len(roots) > most {
		clauses = append(clauses, "and "+count(len(roots)-most, "more root cause"))
	}
	if followers := slices.DeleteFunc(m.Failed(), func(a *monarch.Actor) bool { return !a.Propagated }); len(followers) > 0 {
		clauses = append(clauses, fmt.Sprintf("%s failed after %s", actorNames(followers), plural(len(roots), "it", "them")))
	}
	return strings.Join(append(clauses, m.describeWaits()...), "; ")
}

func actorNames(actors []*monarch.Actor) string {
	var names []string
	for _, a := range actors {
		names = append(names, actorName(a))
	}
	return list(names)
}

func (m *monarchMesh) describeWaits() (clauses []string) {
	if ranks := m.Doing(monarch.Collective); len(ranks) > 0 {
		clauses = append(clauses, fmt.Sprintf("%s %s in %s", actorNames(ranks), plural(len(ranks), "waits", "wait"), ranks[0].Call.Wait))
	}
	if callers := m.Doing(monarch.Awaiting); len(callers) > 0 {
		clauses = append(clauses, fmt.Sprintf("%s %s, perhaps for another actor", actorNames(callers), plural(len(callers), "waits", "wait")))
	}
	return clauses
}

func (m *monarchMesh) describeHealth() string {
	text := "healthy: " + count(len(m.Actors), "actor") + ", of which none has failed or is seen to be stalled"
	if workers := m.Doing(monarch.Moving); len(workers) > 0 {
		text += fmt.Sprintf("; %s %s working in a long handler", actorNames(workers), plural(len(workers), "is", "are"))
	}
	return strings.Join(append([]string{text}, m.describeWaits()...), "; ")
}

func (m *monarchMesh) describeDoubt() string {
	var clauses []string
	for _, gap := range m.Gaps {
		clauses = append(clauses, fmt.Sprintf("%s could not be read (%s)", onHost(gap.Name, gap.Host), firstLine(gap.Why)))
	}
	for _, a := range m.Doing(monarch.Unseen) {
		clauses = append(clauses, fmt.Sprintf("%s has been in its handler %s for %s, but %s",
			onHost(actorName(a), a.Proc.Host), a.Call.Handler, roughly(a.Call.For), firstLine(a.Call.Why)))
	}
	if len(clauses) == 0 && len(m.Doing(monarch.Collective)) > 0 {
		return strings.Join(m.describeWaits(), "; ") + "; no handler is outside a wait: check that every rank was called, the network and the devices"
	}
	return strings.Join(clauses[:min(len(clauses), 3)], "; ")
}
