// Package webhook reads the alerts that Alertmanager posts.
package webhook

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/admin/internal/lifecycle"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/internal/mask"
)

// Limits in characters, but for maxLabels. Text beyond them is cut, since refusing would lose the alert.
const (
	maxName   = 200
	maxLine   = 1000
	maxText   = 4000
	maxKey    = 500
	maxLabels = 64
)

// read takes an alert that has been checked.
func read(in dto.Alert, now time.Time) (signal lifecycle.Signal) {
	signal.Ended = in.Status == "resolved"
	rule, notes := clean(cmp.Or(in.Labels["alertname"], "unnamed"), maxName), in.Annotations
	signal.Alert = incident.Alert{
		Key: key(in.Labels), Source: incident.FromAlertmanager, Rule: rule, Since: cmp.Or(past(in.StartsAt, now), now),
		Severity:    clean(cmp.Or(strings.TrimSpace(in.Labels["severity"]), "warning"), maxName),
		Summary:     clean(cmp.Or(notes["summary"], notes["message"], notes["description"], rule), maxLine),
		Description: clean(notes["description"], maxText),
		Value:       number(notes["value"]), Threshold: number(notes["threshold"]),
		Labels: map[string]string{}, TargetType: "global",
	}
	if signal.Ended { // that of a firing alert is only when it would expire
		signal.Until = past(in.EndsAt, now)
	}
	// Pages make a link of it, and other schemes can run code.
	if runbook := notes["runbook_url"]; strings.HasPrefix(runbook, "https://") || strings.HasPrefix(runbook, "http://") {
		signal.RunbookURL = clean(runbook, maxLine)
	}
	names := slices.Sorted(maps.Keys(in.Labels))
	for _, name := range names[:min(len(names), maxLabels)] {
		signal.Labels[clean(name, maxName)] = incident.Cut(mask.Value(name, mask.Head(in.Labels[name], maxLine)), maxLine)
	}
	if host := clean(hostOf(in.Labels), maxName); host != "" {
		signal.TargetType, signal.TargetID, signal.TargetName, signal.Host = "host", host, host, host
	}
	return signal
}

// past reads a time, and gives zero for one that cannot be used: Go's zero time stands for none, and
// the sender's clock may be ahead.
func past(text string, now time.Time) time.Time {
	at, _ := time.Parse(time.RFC3339, text)
	if at.Unix() <= 0 || at.After(now) {
		return time.Time{}
	}
	return at
}

func clean(text string, limit int) string {
	return incident.Cut(mask.Text(mask.Head(text, limit)), limit)
}

func hostOf(labels map[string]string) string {
	instance := labels["instance"]
	if host, _, err := net.SplitHostPort(instance); err == nil && !strings.Contains(instance, "/") {
		instance = host
	}
	return cmp.Or(labels["host"], labels["node"], labels["hostname"], instance)
}

func number(text string) *float64 {
	value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil || math.IsNaN(value) || math.IsInf(value, 0) {
		return nil
	}
	return &value
}

// key leaves the severity out, so that a warning that turns critical stays one incident.
func key(labels map[string]string) string {
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(labels)) {
		if name != "alertname" && name != "severity" && name != "__name__" {
			pairs = append(pairs, quoted(name, ",=\"")+"="+quoted(labels[name], ",=\""))
		}
	}
	exact := "pipeline:" + quoted(labels["alertname"], ":\"") + ":" + cmp.Or(strings.Join(pairs, ","), "_")
	if shown := clean(exact, maxKey); shown != exact {
		return fmt.Sprintf("%s#%.12x", shown, sha256.Sum256([]byte(exact)))
	}
	return exact
}

// quoted keeps two sets of labels from spelling one key.
func quoted(text, delimiters string) string {
	if strings.ContainsAny(text, delimiters) {
		return strconv.Quote(text)
	}
	return text
}
