package engine

import (
	"fmt"
	"strings"
)

// decide sets the verdict, its reason and the summary. Stopped says why probing ended early, if it did.
func (cn *conclusion) decide(r *Report, roots, open []int, stopped string) {
	var unseen []string
	for c := range cn.of {
		if cn.of[c].settled && cn.judge(c).health == undecided {
			unseen = append(unseen, cn.nodes[c].name)
		}
	}
	switch {
	case len(roots) > 0:
		r.Verdict, r.Reason = RootCause, stopped
		r.Summary = cn.describeRoots(r.RootCauses, roots)
		if stopped != "" {
			r.Summary += fmt.Sprintf("; there may be more (%s)", stopped)
		}
	case len(r.Unexamined) > 0:
		r.Verdict, r.Reason = Inconclusive, stopped
		if stopped == "" {
			r.Reason = "facts changed during the diagnosis"
		}
		r.Summary = fmt.Sprintf("no root cause was confirmed (%s)", r.Reason)
		if len(open) > 0 {
			r.Summary = fmt.Sprintf("%s, but %s", describe(r.Open[0]), r.Summary)
		}
	case len(open) > 0:
		cn.decideOpen(r, open[0])
	case len(unseen) > 0:
		r.Verdict, r.Reason = Inconclusive, "blind spots hide "+someOf(unseen, 3)
		r.Summary = fmt.Sprintf("nothing is known to fail, but %s could not be seen", someOf(unseen, 3))
	default:
		r.Verdict, r.Summary = Healthy, cn.describeHealth()
	}
}

func (cn *conclusion) decideOpen(r *Report, c int) {
	symptom := describe(r.Open[0])
	switch {
	case cn.openRank(c) == openStuck:
		r.Verdict, r.Reason = Stuck, "no failing dependency explains "+cn.nodes[c].name
		r.Summary = symptom + ", and nothing in the model explains it"
	case cn.failureOf(c).verdict == Stuck:
		hidden := cn.nodes[cn.doubt[c]].name
		r.Verdict, r.Reason = Inconclusive, "blind spots hide "+hidden
		r.Summary = fmt.Sprintf("%s, and %s could not be seen well enough to say why", symptom, hidden)
	default:
		r.Verdict, r.Reason = Inconclusive, symptom
		r.Summary = symptom + ", which is not enough to name a root cause"
	}
}

func (cn *conclusion) describeRoots(findings []Finding, roots []int) string {
	var text string
	if first := findings[0]; len(findings) == 1 {
		text = "the root cause is " + label(first.Component, first.State)
		if last := first.Chain[len(first.Chain)-1]; len(first.Chain) > 1 {
			text += ", which explains " + label(last.Component, last.State)
		}
	} else {
		labels := make([]string, len(findings))
		for i, finding := range findings {
			labels[i] = label(finding.Component, finding.State)
		}
		text = "the root causes are " + someOf(labels, 3)
	}
	for _, c := range roots {
		if hidden := int(cn.doubt[c]); hidden != none && hidden != c && !cn.missing(c) {
			return fmt.Sprintf("%s, but %s below %s could not be seen", text, cn.nodes[hidden].name, cn.nodes[c].name)
		}
	}
	return text
}

func (cn *conclusion) describeHealth() string {
	var needed []string
	for c := range cn.of {
		if cn.of[c].settled {
			needed = append(needed, cn.nodes[c].name)
		}
	}
	text := fmt.Sprintf("all %d components are healthy", len(needed))
	if len(needed) == 1 {
		text = needed[0] + " is healthy"
	}
	if idle := len(cn.nodes) - len(needed); idle > 0 {
		text += fmt.Sprintf(" (%d more idle)", idle)
	}
	return text
}

func label(component, state string) string { return fmt.Sprintf("%s (%s)", component, state) }

func describe(f Finding) string { return fmt.Sprintf("%s is in state %s", f.Component, f.State) }

// someOf lists up to limit names in prose, and counts the rest.
func someOf(names []string, limit int) string {
	switch last := len(names) - 1; {
	case len(names) > limit:
		return fmt.Sprintf("%s and %d more", strings.Join(names[:limit], ", "), len(names)-limit)
	case last > 0:
		return strings.Join(names[:last], ", ") + " and " + names[last]
	}
	return strings.Join(names, "")
}
