// Package investigate writes the report on an incident, through the gateway's API alone.
//
// The engine's diagnosis always gives a whole report. A model, if there is one, then explains it
// with read-only tools. Nothing that the model does or fails to do can cost that report, replace
// a confirmed root cause, or add evidence for which no call ran.
package investigate

import (
	"context"
	"fmt"
	"math"

	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// Investigator is safe for concurrent use.
type Investigator struct {
	API *client.Client
	// Model is nil for reports from the engine alone.
	Model *Model
	// PrometheusURL, if set, gives the model query_promql.
	PrometheusURL string
}

// Request asks for one report.
type Request struct {
	IncidentID int64
	// Locale is one that [Locale] returns. Any other gives English.
	Locale string
	// Tokens, if set, bounds what the model may use.
	Tokens Budget
	// Progress, if set, gets the findings so far while a model works.
	Progress func(incident.Findings)
	// Storm, if set, is a model's report on an incident of the same storm, which spares asking again.
	Storm *incident.Report
}

// Budget counts tokens.
type Budget interface {
	// Allow says why no more may be used, if so.
	Allow(context.Context) error
	Spend(tokens int) error
}

// Run fails only if the incident cannot be read. If ctx ends after that, it returns what it has.
func (v Investigator) Run(ctx context.Context, request Request) (incident.Findings, error) {
	known, err := v.API.Incidents().Correlate(ctx, request.IncidentID)
	if err != nil {
		return incident.Findings{}, fmt.Errorf("reading the incident: %w", err)
	}
	words := phrasesOf(request.Locale)
	findings := draft(ctx, v.API, known, words)
	switch {
	case v.Model == nil:
	case request.Storm != nil:
		findings.Model, findings.SharedFrom = request.Storm.Model, request.Storm.IncidentID
		findings.Salvaged, findings.Fallback, findings.ModelError = request.Storm.Salvaged, request.Storm.Fallback, request.Storm.ModelError
		findings.Markdown += "\n\n" + fmt.Sprintf(words.storm, findings.SharedFrom)
		if !findings.Salvaged {
			findings.Markdown += "\n\n" + request.Storm.Markdown
		}
	default:
		talk := conversation{Request: request, model: v.Model, tools: investigatorTools(v.API, v.PrometheusURL), words: words, known: known, findings: findings}
		findings = talk.explain(ctx)
	}
	findings.Confidence = confidence(findings)
	return findings, nil
}

// confidence is a score from what the report rests on. A model's opinion of itself plays no part.
func confidence(f incident.Findings) float64 {
	score := 0.1 + 0.05*float64(min(len(f.Evidence), 3))
	if f.Target != (incident.Target{}) {
		score += 0.15
	}
	switch {
	case f.Confirmed && f.Salvaged:
		score = min(score+0.55, 0.5)
	case f.Confirmed:
		score += 0.55
	case f.Salvaged:
		score = min(score, 0.2)
	}
	return math.Round(score*100) / 100
}
