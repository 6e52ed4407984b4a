// Package notify posts a finished report, and later that its incident has resolved, to the hooks that it concerns.
package notify

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/internal/quote"
)

// A redirect would turn the POST into a GET, whose success would hide that nothing was delivered.
var client = &http.Client{
	Timeout:       10 * time.Second,
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// Refusal is an answer other than success.
type Refusal struct {
	Status     int
	RetryAfter time.Duration
}

func (r *Refusal) Error() string { return fmt.Sprintf("the hook answered HTTP %d", r.Status) }

// Final reports whether trying again is pointless.
func (r *Refusal) Final() bool {
	return r.Status < 500 && r.Status != http.StatusTooManyRequests && r.Status != http.StatusRequestTimeout
}

// Post tries once. Its error never holds the hook's path, which is a secret.
func Post(ctx context.Context, hook Hook, i incident.Incident, report incident.Report, followUp bool) error {
	link, key := "", report.ID
	if hook.PublicURL != "" {
		link = fmt.Sprintf("%s/ui/#/incidents/%d", strings.TrimRight(hook.PublicURL, "/"), i.ID)
	}
	if followUp {
		key += "-resolved"
	}
	body, err := json.Marshal(dto.Notification{Text: text(i, report, link), URL: link, Incident: dto.FromIncident(i), Report: dto.FromInvestigation(report)})
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, hook.URL, bytes.NewReader(body))
	if err != nil {
		return errors.New("--notify-url is malformed")
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Idempotency-Key", key)
	response, err := client.Do(request)
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return fmt.Errorf("posting to the hook: %w", wrapped.Err)
	} else if err != nil {
		return err
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, 4<<10) // so that the connection is kept
	if response.StatusCode/100 == 2 {
		return nil
	}
	seconds, _ := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16)
	return &Refusal{Status: response.StatusCode, RetryAfter: time.Duration(seconds) * time.Second}
}

// In Slack, <!channel> calls everybody and <url|words> disguises a link.
var inert = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")

func text(i incident.Incident, report incident.Report, link string) string {
	tag, title := i.Severity, cmp.Or(i.RuleName, i.Rule)
	if i.Job != "" {
		title += ": " + i.Job
	}
	if i.Owner != "" {
		title += ", owned by " + i.Owner
	}
	if i.Status == incident.Resolved {
		tag, title = string(i.Status), fmt.Sprintf("%s, after %v", title, max(i.ResolvedAt.Sub(i.Since), 0).Round(time.Second))
	}
	lines := []string{fmt.Sprintf("[%s] %s (meshadmin incidents %d)", tag, title, i.ID), cmp.Or(report.RootCause, i.Summary)}
	if report.Status == incident.Failed {
		lines = append(lines, report.Reason)
	}
	if len(report.Actions) > 0 && i.Status != incident.Resolved {
		lines = append(lines, "→ "+report.Actions[0].Label)
	}
	if link != "" {
		lines = append(lines, link)
	}
	return inert.Replace(quote.Lines(strings.Join(lines, "\n")))
}
