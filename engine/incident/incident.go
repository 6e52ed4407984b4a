// Package incident holds incidents, their timelines and their reports, as plain data with the
// rules for changing it. The JSON tags are the stored format; package dto has the served one.
package incident

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"
)

// Status is where an incident stands.
type Status string

// The statuses of an incident.
const (
	Open         Status = "open"
	Acknowledged Status = "acknowledged"
	Silenced     Status = "silenced"
	Resolved     Status = "resolved"
)

// Source is what opened an incident.
type Source string

// The sources.
const (
	FromWatch        Source = "watch"
	FromAlertmanager Source = "alertmanager"
)

// Rank orders severities, from 0 for debug to 4 for critical. An unknown word ranks as a warning.
func Rank(severity string) int {
	switch strings.ToLower(strings.TrimSpace(severity)) {
	case "debug":
		return 0
	case "info", "notice":
		return 1
	case "error", "high":
		return 3
	case "critical", "crit", "page":
		return 4
	}
	return 2
}

// Alert says that something is wrong.
type Alert struct {
	// Key is the same for every firing of one fault.
	Key         string            `json:"key"`
	Source      Source            `json:"source"`
	Rule        string            `json:"rule"`
	RuleName    string            `json:"rule_name,omitempty"`
	Severity    string            `json:"severity"`
	Summary     string            `json:"summary"`
	Description string            `json:"description,omitempty"`
	TargetType  string            `json:"target_type"`
	TargetID    string            `json:"target_id,omitempty"`
	TargetName  string            `json:"target_name,omitempty"`
	Host        string            `json:"host,omitempty"`
	RunbookURL  string            `json:"runbook_url,omitempty"`
	Labels      map[string]string `json:"labels,omitempty"`
	Value       *float64          `json:"value,omitempty"`
	Threshold   *float64          `json:"threshold,omitempty"`
	// Job is the name of the job at fault, and Owner its user. JobNames has all that find it or, for a
	// lost host, the jobs that ran there.
	Job      string   `json:"job,omitempty"`
	Owner    string   `json:"owner,omitempty"`
	JobNames []string `json:"job_names,omitempty"`
	// Hooks has a fingerprint of the --notify-url of each run of those jobs. The addresses are secrets, and are not stored.
	Hooks []string `json:"hooks,omitempty"`
	// Since is when the fault began, which is before anybody noticed.
	Since time.Time `json:"since"`
	// Until is when it ended, if that is known.
	Until time.Time `json:"until,omitzero"`
	// Culprits are the components that a diagnosis has confirmed as root causes.
	Culprits []string `json:"culprits,omitempty"`
}

// Incident is one fault, over all the times that it came and went.
type Incident struct {
	Alert
	ID     int64  `json:"-"`
	Status Status `json:"status"`
	// Episode counts the times that it opened.
	Episode int `json:"episode"`
	// Ends has when the last few episodes before this one ended.
	Ends map[int]time.Time `json:"ends,omitempty"`
	// Revision rises with each change that outdates a report.
	Revision int `json:"revision"`
	Firings  int `json:"firings"`
	// Firing lists the severities at which it fires now. To Alertmanager each is an alert of its own.
	Firing []string `json:"firing,omitempty"`
	// Watcher is the gateway that last saw the fault.
	Watcher        string    `json:"watcher,omitempty"`
	FiredAt        time.Time `json:"fired_at"`
	LastFiredAt    time.Time `json:"last_fired_at"`
	UpdatedAt      time.Time `json:"updated_at"`
	AcknowledgedAt time.Time `json:"acknowledged_at,omitzero"`
	SilencedUntil  time.Time `json:"silenced_until,omitzero"`
	ResolvedAt     time.Time `json:"resolved_at,omitzero"`
	ResolvedBy     Actor     `json:"resolved_by,omitempty"`
	// Lingers is set from when an operator resolves an incident of the watch until the fault is seen to be gone.
	Lingers bool `json:"lingers,omitempty"`
}

// ErrResolved refuses a change that would bring a resolved incident back.
var ErrResolved = errors.New("the incident is resolved, and only a new firing reopens it")

// Fire takes in an alert, starting from the zero Incident for a new key. It returns what
// happened for the timeline, or "" if the alert was ignored.
func (i *Incident) Fire(alert Alert, now time.Time) EventType {
	// A dead proc stays in the tree. Seeing it again must not overrule the operator.
	if alert.Source == FromWatch && i.ResolvedBy == User && !alert.Since.After(i.ResolvedAt) {
		return ""
	}
	event := Fired
	switch {
	case i.Status == "":
		*i = Incident{Alert: alert, Status: Open, Episode: 1, Revision: 1, FiredAt: now}
	case i.Status == Resolved:
		*i = Incident{
			Alert: alert, ID: i.ID, Status: Open, Episode: i.Episode + 1, Revision: i.Revision + 1,
			Firings: i.Firings, FiredAt: i.FiredAt, Ends: i.endsSoFar(),
		}
		event = Reopened
	case Rank(alert.Severity) > Rank(i.Severity):
		i.revise(alert)
		event = Escalated
	case i.learnsFrom(alert):
		alert.Severity = i.Severity
		i.revise(alert)
		event = Revised
	case alert.Source != FromWatch:
		i.Summary, i.Value, i.Threshold = alert.Summary, alert.Value, alert.Threshold
		i.Since = earlier(i.Since, alert.Since)
	}
	i.Until = alert.Until
	if !slices.Contains(i.Firing, alert.Severity) {
		i.Firing = append(i.Firing, alert.Severity)
	}
	i.Firings++
	i.LastFiredAt, i.UpdatedAt = now, now
	return event
}

// learnsFrom holds only if the alert adds culprits to those known. What becomes of a job after
// its first cause, such as a time-out or an operator's kill, must not replace that cause.
func (i *Incident) learnsFrom(alert Alert) bool {
	dropped := func(culprit string) bool { return !slices.Contains(alert.Culprits, culprit) }
	return len(alert.Culprits) > len(i.Culprits) && !slices.ContainsFunc(i.Culprits, dropped)
}

func (i *Incident) revise(alert Alert) {
	alert.Since = earlier(i.Since, alert.Since)
	i.Alert = alert
	i.Revision++
}

// Clear notes that the alert of one severity has ended, and reports whether none is left.
func (i *Incident) Clear(severity string) bool {
	i.Firing = slices.DeleteFunc(i.Firing, func(s string) bool { return s == severity })
	return len(i.Firing) == 0
}

// Acknowledge says that somebody is on it. A silence runs on.
func (i *Incident) Acknowledge(now time.Time) error {
	if i.Status == Resolved {
		return ErrResolved
	}
	if i.AcknowledgedAt.IsZero() {
		i.AcknowledgedAt = now
	}
	i.Status, i.UpdatedAt = Acknowledged, now
	return nil
}

// Silence stops notifications for a time.
func (i *Incident) Silence(until, now time.Time) error {
	if i.Status == Resolved {
		return ErrResolved
	}
	i.Status, i.SilencedUntil, i.UpdatedAt = Silenced, until, now
	return nil
}

// EndSilence returns to the status that a silence covered.
func (i *Incident) EndSilence(now time.Time) {
	i.SilencedUntil, i.UpdatedAt = time.Time{}, now
	if i.Status == Silenced {
		i.Status = Open
		if !i.AcknowledgedAt.IsZero() {
			i.Status = Acknowledged
		}
	}
}

// Resolve ends the episode, and reports whether it was still going.
func (i *Incident) Resolve(by Actor, now time.Time) bool {
	if i.Status == Resolved {
		return false
	}
	i.Status, i.ResolvedAt, i.ResolvedBy, i.UpdatedAt, i.Firing = Resolved, now, by, now, nil
	i.Lingers = by == User && i.Source == FromWatch
	return true
}

// AsRelated describes the incident for another's report.
func (i *Incident) AsRelated() Related {
	return Related{
		ID: i.ID, Rule: i.Rule, RuleName: cmp.Or(i.RuleName, i.Rule), Severity: i.Severity, Status: i.Status,
		FiredAt: i.FiredAt, LastFiredAt: i.LastFiredAt,
	}
}
