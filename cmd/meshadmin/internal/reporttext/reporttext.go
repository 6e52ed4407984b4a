// Package reporttext writes a diagnosis for a person at a terminal.
package reporttext

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/internal/quote"
)

// The text report cuts long lists, so that the answer stays on the screen.
const (
	maxFindingsShown   = 20
	maxBlindSpotsShown = 10
	maxNamesShown      = 10
	maxTrailShown      = 200
)

// Write writes the summary, then the evidence. It escapes whatever a terminal would act on.
func Write(w io.Writer, r *engine.Report) error {
	var p page
	p.line("%s", r.Summary)
	p.line("")
	p.shared = len(r.Jobs) > 0 && r.Jobs[0].Shared
	p.findings("Root cause:", r.RootCauses)
	switch {
	case r.Verdict == engine.Healthy:
		p.line("Root cause: (none — all components healthy)")
	case r.Verdict == engine.Stuck:
		p.line("No matching scenario: %s", r.Reason)
	case r.Reason != "":
		p.line("Stopped:    %s", r.Reason)
	}
	p.findings("Open:      ", r.Open)
	p.jobs(r.Jobs)
	p.budget(r)
	p.visibility(r.BlindSpots)
	p.unexamined(r.Unexamined)
	for _, hint := range r.Hints {
		p.line("Hint:       suspect=%s — %s", hint.Suspect, hint.Outcome)
	}
	p.trail(r.Trail)
	_, err := io.WriteString(w, p.String())
	return err
}

// Entry returns an entry of the trail as one line that is safe at a terminal.
func Entry(e engine.TrailEntry) string {
	text := e.Component + "." + e.Fact
	if e.Resource != "" {
		text += " (resource: " + e.Resource + ")"
	}
	switch number, isFloat := e.Value.(float64); {
	case e.Status != engine.StatusOK && e.Status != "":
		text += " = <" + string(e.Status) + ">"
	case e.Value == nil:
		text += " = <does not apply>"
	case isFloat:
		text += " = " + strconv.FormatFloat(number, 'f', -1, 64)
	default:
		text += fmt.Sprint(" = ", e.Value)
	}
	if e.Note != "" {
		text += " — " + e.Note
	}
	if e.More > 0 {
		text += fmt.Sprintf(" (and %d more facts)", e.More)
	}
	return quote.Line(text)
}

type page struct {
	strings.Builder
	// shared is set if there are several jobs.
	shared bool
}

func (p *page) line(format string, args ...any) {
	p.WriteString(quote.Line(fmt.Sprintf(format, args...)))
	p.WriteByte('\n')
}

// each shows the first items of a list, and counts the rest.
func each[T any](p *page, items []T, limit int, show func(int, T)) {
	for i, item := range items[:min(len(items), limit)] {
		show(i, item)
	}
	if len(items) > limit {
		p.line("  … and %d more (--json lists them all)", len(items)-limit)
	}
}

func (p *page) findings(heading string, findings []engine.Finding) {
	each(p, findings, maxFindingsShown, func(_ int, f engine.Finding) {
		name := f.Component
		if f.Resource != "" {
			name += " (resource: " + f.Resource + ")"
		}
		p.line("%s %s", heading, name)
		if p.shared && f.Job != "" {
			p.line("Job:        %s", f.Job)
		}
		steps := make([]string, len(f.Chain))
		for i, step := range f.Chain {
			steps[i] = step.Component + "." + step.State
		}
		p.line("Scenario:   %s", strings.Join(steps, " → "))
		if where := whereabouts(f); where != "" {
			p.line("Where:      %s", where)
		}
		if f.Certainty != "" {
			p.line("Certainty:  %s", f.Certainty)
		}
		p.block("Evidence:  ", f.Evidence)
		p.block("Advice:    ", slices.Collect(strings.Lines(f.Advice)))
	})
}

func (p *page) jobs(jobs []engine.Job) {
	if len(jobs) < 2 {
		return
	}
	heading := "Jobs:      "
	each(p, jobs, maxFindingsShown, func(_ int, job engine.Job) {
		p.line("%s %s is %s: meshadmin diagnose --job %s", heading, job.Name, job.State, quote.Shell(job.Name))
		heading = strings.Repeat(" ", len(heading))
	})
}

// block writes lines under one heading.
func (p *page) block(heading string, lines []string) {
	for _, line := range lines {
		p.line("%s %s", heading, strings.TrimSuffix(line, "\n"))
		heading = strings.Repeat(" ", len(heading))
	}
}

func whereabouts(f engine.Finding) string {
	var parts []string
	if f.Host != "" {
		parts = append(parts, "host "+f.Host)
	}
	if f.PID != 0 {
		parts = append(parts, fmt.Sprint("pid ", f.PID))
	}
	if f.Thread != "" {
		parts = append(parts, "thread "+f.Thread)
	}
	if at := f.Location; at != nil {
		parts = append(parts, fmt.Sprintf("%s (%s:%d)", at.Function, at.File, at.Line))
	}
	return strings.Join(parts, ", ")
}

func (p *page) budget(r *engine.Report) {
	precision := time.Millisecond
	if r.Elapsed >= 10*time.Second {
		precision = time.Second
	}
	p.line("Probes run: %d/%d   Time: %v/%v", r.ProbesRun, r.MaxProbes, r.Elapsed.Round(precision), r.Deadline)
}

func (p *page) visibility(spots []engine.BlindSpot) {
	if len(spots) == 0 {
		return
	}
	var forbidden, transient int
	for _, spot := range spots {
		switch spot.Status {
		case engine.StatusForbidden:
			forbidden++
		case engine.StatusTransient:
			transient++
		}
	}
	var parts []string
	count := func(n int, what string) {
		if n > 0 {
			parts = append(parts, fmt.Sprint(n, " ", what))
		}
	}
	count(forbidden, "forbidden (access refused)")
	count(transient, "transient (throttled / timed out)")
	count(len(spots)-forbidden-transient, "unknown (no usable answer)")
	p.line("Partial visibility: %s — result may be incomplete.", strings.Join(parts, ", "))
	each(p, spots, maxBlindSpotsShown, func(_ int, spot engine.BlindSpot) {
		p.line("  %s", Entry(engine.TrailEntry{Component: spot.Component, Fact: spot.Fact, Status: spot.Status, Note: spot.Note}))
	})
}

func (p *page) unexamined(names []string) {
	if more := len(names) - maxNamesShown; more > 0 {
		names = append(slices.Clone(names[:maxNamesShown]), fmt.Sprint(more, " more"))
	}
	if len(names) > 0 {
		p.line("Not examined: %s", english.WordSeries(names, "and"))
	}
}

func (p *page) trail(trail []engine.TrailEntry) {
	if len(trail) > 0 {
		p.line("Trail:")
	}
	shown := map[string]bool{}
	each(p, trail, maxTrailShown, func(i int, entry engine.TrailEntry) {
		if shown[entry.Component] {
			entry.Resource = ""
		}
		shown[entry.Component] = true
		p.line("  %d. %s", i+1, Entry(entry))
	})
}
