package watch

import (
	"cmp"
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/admin/internal/lifecycle"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/internal/mask"
	"github.com/meshadmin/meshadmin/internal/states"
	"github.com/meshadmin/meshadmin/introspect"
)

// A fault without a culprit often gets one in a moment: the last rank has yet to exit, or a dead
// host has yet to be missed. An incident opened sooner would be the same fault's second.
const (
	stuckPatience   = 2 * time.Second
	unclearPatience = 15 * time.Second
)

// fault is one thing that is wrong, however many findings it has.
type fault struct {
	lifecycle.Signal
	// patience is how long it must last before it is an incident.
	patience time.Duration
	// job is the Fault of its job, or "" for a host's.
	job string
}

// faultsOf splits a diagnosis into its faults, each with its own part of the diagnosis.
func faultsOf(report *engine.Report) []fault {
	troubled := slices.DeleteFunc(slices.Clone(report.Open), func(f engine.Finding) bool {
		return report.Verdict != engine.Stuck && f.State != "stalled" && f.State != "failed"
	})
	var names []string
	parts := map[string]*engine.Report{}
	for n, finding := range slices.Concat(report.RootCauses, troubled) {
		name := keyOf(finding)
		if parts[name] == nil {
			part := *report
			part.RootCauses, part.Open = nil, nil
			names, parts[name] = append(names, name), &part
		}
		if part := parts[name]; n < len(report.RootCauses) {
			part.RootCauses = append(part.RootCauses, finding)
		} else {
			part.Open = append(part.Open, finding)
		}
	}
	faults := make([]fault, len(names))
	for n, name := range names {
		faults[n] = faultOf(parts[name], len(names) > 1)
	}
	return faults
}

// SignalsAt returns the faults of a diagnosis of an earlier time.
func SignalsAt(report *engine.Report, at time.Time) (signals []lifecycle.Signal) {
	for _, fault := range faultsOf(report) {
		fault.At, fault.Since = at, cmp.Or(fault.Since, at)
		signals = append(signals, fault.Signal)
	}
	return signals
}

// keyOf is the key of the incident that a finding belongs to.
func keyOf(finding engine.Finding) string {
	return withoutPort(incident.Cut("mesh:"+cmp.Or(finding.Fault, finding.Component), 500))
}

var agentsPort = regexp.MustCompile(`^(mesh:job/.*@tcp://.+):\d+$`)

// withoutPort keeps a job's key the same when its agent restarts on another port.
func withoutPort(key string) string { return agentsPort.ReplaceAllString(key, "$1") }

// breaks are the last break in the watch over each job, by the key of its incident.
type breaks struct {
	byKey   map[string]mesh.Break
	unfound mesh.Break
}

func breaksOf(signs mesh.Signs) breaks {
	b := breaks{byKey: map[string]mesh.Break{}, unfound: signs.Breaks[""]}
	for fault, last := range signs.Breaks {
		b.byKey[keyOf(engine.Finding{Fault: fault})] = last
	}
	return b
}

// mayHide reports whether an incident's fault began before a break, and has had too little time to show again.
func (b breaks) mayHide(i incident.Incident, now time.Time) bool {
	last, found := b.byKey[i.Key]
	if !found && strings.HasPrefix(i.Key, "mesh:job/") {
		last = b.unfound
	}
	return i.Since.Before(last.End) && now.Before(last.Doubt)
}

// mayHide reports whether a diagnosis that does not show an incident's fault may only have missed it.
// A doubt about one job says nothing of another, or of a host that answers again.
func mayHide(report *engine.Report, i incident.Incident) bool {
	switch {
	case report.Verdict != engine.Inconclusive:
		return false
	case slices.ContainsFunc(report.Open, func(f engine.Finding) bool { return keyOf(f) == i.Key }):
		return true
	case i.Rule == states.HostLost.Rule && report.States[i.TargetName] == string(introspect.HostAlive):
		return false
	}
	return len(report.Open) == 0 || len(report.BlindSpots)+len(report.Unexamined) > 0
}

func faultOf(part *engine.Report, oneOfSeveral bool) (f fault) {
	lead := slices.Concat(part.RootCauses, part.Open)[0]
	if oneOfSeveral || len(part.Jobs) > 1 { // the summary tells of them all
		part.Summary = describe(lead, len(part.RootCauses)-1)
	}
	keepToOwnJobs(part, lead)
	switch {
	case len(part.RootCauses) > 0:
	case part.Verdict == engine.Stuck:
		f.patience = stuckPatience
	default:
		f.patience, part.Verdict = unclearPatience, engine.Inconclusive
	}
	part.Summary = incident.Cut(mask.Text(part.Summary), 1000)

	f.Alert = incident.Alert{
		Key: keyOf(lead), Source: incident.FromWatch, Summary: part.Summary, Since: lead.Since, Until: lead.Until,
		TargetType: "global", TargetID: lead.Reference, TargetName: lead.Component, Host: lead.Host,
		Labels: map[string]string{"state": lead.State},
	}
	for _, job := range part.Jobs {
		if f.JobNames = append(append(f.JobNames, job.Name), job.Aliases...); job.Fault == lead.Fault {
			f.job = job.Fault
		}
	}
	if f.JobNames = slices.Compact(slices.Sorted(slices.Values(f.JobNames))); len(part.Jobs) == 1 {
		f.Job, f.Owner = part.Jobs[0].Name, part.Jobs[0].Owner
	}
	f.Rule, f.RuleName, f.Severity = ruleOf(lead)
	if lead.PID != 0 {
		f.TargetType = "proc"
	} else if lead.Host != "" {
		f.TargetType = "host"
	}
	part = Abridge(part)
	for _, root := range part.RootCauses {
		f.Culprits = append(f.Culprits, cmp.Or(root.Reference, root.Component))
	}
	f.Diagnosis = new(dto.FromReport(part))
	return f
}

// keepToOwnJobs takes out of a fault's diagnosis all that is about the jobs that it does not concern.
func keepToOwnJobs(part *engine.Report, lead engine.Finding) {
	all := part.Jobs
	part.Jobs = slices.DeleteFunc(slices.Clone(all), func(job engine.Job) bool {
		return job.Fault != lead.Fault && (lead.Fault != "host/"+lead.Host || !slices.Contains(job.Hosts, lead.Host))
	})
	if len(all) < 2 {
		return
	}
	part.States, part.Trail = nil, nil
	part.BlindSpots = slices.DeleteFunc(slices.Clone(part.BlindSpots), func(spot engine.BlindSpot) bool {
		return !slices.ContainsFunc(part.Jobs, func(job engine.Job) bool {
			return strings.HasPrefix(spot.Component, job.Name+"/") || slices.Contains(job.Hosts, spot.Component)
		})
	})
	if part.Reason = ""; len(part.Jobs) == 1 && part.Jobs[0].Fault == lead.Fault {
		if part.Summary = part.Jobs[0].Summary; len(part.RootCauses) == 0 && part.Jobs[0].Verdict != engine.RootCause {
			part.Verdict, part.Reason = part.Jobs[0].Verdict, part.Summary
		}
	}
}

func ruleOf(lead engine.Finding) (key, name, severity string) {
	kind := states.OfFinding(lead.State, lead.Component, lead.Host, lead.PID).Incident
	if kind == states.HostLost && len(lead.Chain) <= 1 { // no job depends on it
		kind.Severity = "error"
	}
	return kind.Rule, kind.Name, kind.Severity
}

func describe(lead engine.Finding, more int) string {
	text := lead.Component
	if lead.Host != "" && lead.Host != lead.Component {
		text += " on " + lead.Host
	}
	text += " is in state " + lead.State
	if at := lead.Location; at != nil {
		text += fmt.Sprintf(" in %s (%s:%d)", at.Function, path.Base(at.File), at.Line)
	}
	if more > 0 {
		text += fmt.Sprintf(", and %d more are at fault", more)
	}
	return text
}
