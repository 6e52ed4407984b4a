package watch

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/incident"
)

// alertLag is how long after a fault an alert on it may begin. By default Prometheus scrapes once a
// minute, and evaluates its rules once a minute.
const alertLag = 2 * time.Minute

// overlapping narrows a report that was made at a time to the faults that overlap an incident, and
// returns the others beside it.
func overlapping(report *engine.Report, at time.Time, i incident.Incident) (_ *engine.Report, others []engine.Finding) {
	isApart := func(f engine.Finding) bool {
		if apart(f, at, i) == "" {
			return false
		}
		others = append(others, f)
		return true
	}
	part := *report
	part.RootCauses = slices.DeleteFunc(slices.Clone(report.RootCauses), isApart)
	part.Open = slices.DeleteFunc(slices.Clone(report.Open), isApart)
	if len(others) == 0 {
		return report, nil
	}

	// These tell of all the faults at once.
	part.States, part.Trail = nil, nil
	part.Reason = fmt.Sprintf("not to blame: %s, which %s", describe(others[0], 0), apart(others[0], at, i))
	switch {
	case len(part.RootCauses) > 0:
		part.Summary = describe(part.RootCauses[0], len(part.RootCauses)-1)
	case len(part.Open) > 0:
		part.Verdict, part.Summary = engine.Inconclusive, describe(part.Open[0], 0)+", and no cause is confirmed"
	default:
		part.Verdict, part.Summary = engine.Inconclusive, "no fault that the mesh shows overlaps the alert"
	}
	return &part, head(others)
}

// apart says why a fault that was seen at a time does not overlap an incident, or "" if it does.
func apart(f engine.Finding, seen time.Time, i incident.Incident) string {
	switch end := i.End(); {
	case !f.Until.IsZero() && i.Since.Sub(f.Until) > alertLag:
		return fmt.Sprintf("was over %v before the alert began", i.Since.Sub(f.Until).Round(time.Second))
	case end.IsZero() || !cmp.Or(f.Since, f.Until, seen).After(end):
		return ""
	case f.Since.IsZero():
		return "is not known to be that old"
	default:
		return fmt.Sprintf("began %v after the alert ended", f.Since.Sub(end).Round(time.Second))
	}
}
