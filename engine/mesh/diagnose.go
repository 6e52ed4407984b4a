package mesh

import (
	"cmp"
	"context"
	"time"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/survey"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// Options steer a diagnosis. The zero value is ready to use.
type Options struct {
	// HangAfter overrules what the agents were given. DefaultHangAfter applies if nobody was given one.
	HangAfter, DefaultHangAfter time.Duration
	// Places is YAML that extends the table of waiting places.
	Places    []byte
	MaxProbes int
	Deadline  time.Duration
	// Snapshot asks for all that was seen, for Replay.
	Snapshot bool
}

const defaultHangAfter = 30 * time.Second

// Diagnose says what is wrong with the mesh behind a gateway.
func Diagnose(ctx context.Context, api *client.Client, options Options) (*engine.Report, error) {
	began := time.Now()
	deadline, budget := cmp.Or(options.Deadline, engine.DefaultDeadline), cmp.Or(options.MaxProbes, engine.DefaultMaxProbes)
	ctx, cancel := context.WithTimeout(ctx, deadline)
	defer cancel()

	var (
		report *engine.Report
		seen   *survey.Survey
		trail  []engine.TrailEntry
	)
	// Ranks that start or restart while we look make the model stale. That passes.
	const attempts = 3
	for range attempts {
		provider := NewProvider(api, options)
		latest, err := provider.diagnose(ctx, engine.Options{MaxProbes: budget - len(trail), Deadline: deadline})
		if report != nil && ctx.Err() != nil && (err != nil || len(latest.Unexamined) > 0 && len(latest.RootCauses) == 0) {
			break // a whole answer about a moment ago says more than one that was cut short
		}
		if err != nil {
			return nil, err
		}
		report, seen, trail = latest, provider.survey, append(trail, latest.Trail...)
		if !provider.stale() || budget-len(trail) < int(closerLook) || ctx.Err() != nil {
			break
		}
	}
	report.Trail, report.ProbesRun, report.MaxProbes, report.Elapsed = trail, len(trail), budget, time.Since(began)
	var err error
	if options.Snapshot {
		report.Snapshot, err = seen.Encode()
	}
	return report, err
}

// Replay diagnoses a snapshot, and gives the answer that the mesh gave then. A hangAfter that is
// not 0 overrules the one that applied.
func Replay(ctx context.Context, snapshot []byte, hangAfter time.Duration) (*engine.Report, error) {
	saved, err := survey.Decode(snapshot)
	if err != nil {
		return nil, err
	}
	saved.HangAfter = cmp.Or(hangAfter, saved.HangAfter)
	return (&Provider{survey: saved}).diagnose(ctx, engine.Options{})
}

func (p *Provider) diagnose(ctx context.Context, options engine.Options) (*engine.Report, error) {
	spec := &engine.Spec{Name: "mesh"}
	if err := p.Expand(ctx, spec); err != nil {
		return nil, err
	}
	model, err := engine.Compile(spec)
	if err != nil {
		return nil, err
	}
	options.Strategy = engine.BFS // every culprit, not only the first
	report, err := engine.Diagnose(ctx, model, p, options)
	if err != nil {
		return nil, err
	}
	p.Annotate(report)
	return report, nil
}
