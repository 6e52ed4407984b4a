package mesh

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/analysis"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/explain"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/source"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// Provider serves one diagnosis: Expand its Spec, let the engine Probe, then Annotate the Report.
type Provider struct {
	options  Options
	source   source.Source // nil for a snapshot
	gathered *source.Gathered
	trail    []engine.TrailEntry
	mesh     *analysis.Mesh
	model    *model
	// mixed is set if the model has components of the user's.
	mixed bool
	// foldAbove is for tests, and takes the place of threshold.MostUnfolded.
	foldAbove int
}

// NewProvider returns a provider that asks this gateway.
func NewProvider(api *client.Client, options Options) *Provider {
	return &Provider{options: options, source: source.Gateway{API: api}, gathered: &source.Gathered{
		Given:    evidence.Settings{HangAfter: options.HangAfter, Kind: evidence.Kind(options.Kind)},
		Defaults: evidence.Settings{HangAfter: cmp.Or(options.DefaultHangAfter, threshold.HangAfter)}, Places: options.Places,
	}}
}

// gather asks for evidence until no more could change the findings.
func (p *Provider) gather(ctx context.Context) error {
	table, err := framework.Load(p.gathered.Places)
	if err != nil {
		return fmt.Errorf("the table of waiting places: %w", err)
	}
	if p.source == nil {
		p.trail = []engine.TrailEntry{p.entry(source.Request{}, "saved", 0)}
		return p.analyse(table)
	}
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(p.options.Deadline, engine.DefaultDeadline))
	defer cancel()
	asked := analysis.Asked{SkipPace: p.options.SkipPace, Laggards: p.options.SampleLaggards}
	for request, wanted := (source.Request{}), true; wanted && len(p.trail) < threshold.MostLooks; request, wanted = p.mesh.Next(&asked) {
		if !p.chooseHosts(&request) {
			continue
		} else if len(p.trail) >= cmp.Or(p.options.MaxProbes, engine.DefaultMaxProbes) {
			p.gathered.Stopped = "budget exhausted"
			break
		}
		began := time.Now()
		answer, err := p.source.Fetch(ctx, request)
		if err != nil && p.mesh != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
			p.gathered.Stopped = "deadline exceeded" // a whole answer about a moment ago is better than none
			break
		} else if err != nil {
			return err
		}
		p.gathered.Add(request, answer)
		if err := p.analyse(table); err != nil {
			return err
		}
		p.trail = append(p.trail, p.entry(request, "summary", time.Since(began)))
	}
	return nil
}

func (p *Provider) analyse(table *framework.Table) error {
	p.mesh = nil // the last analysis of a large mesh is worth collecting
	sorted, err := p.options.sortJobs(p.gathered, table)
	if err == nil {
		p.mesh = analysis.New(sorted, p.gathered, table)
	}
	return err
}

// entry describes a look for the trail.
func (p *Provider) entry(request source.Request, fact string, took time.Duration) engine.TrailEntry {
	procs, detailed := 0, 0
	for _, host := range p.gathered.Mesh.Hosts {
		for i := range host.Procs {
			if procs++; host.Procs[i].Activity != nil && host.Procs[i].Activity.Detailed {
				detailed++
			}
		}
	}
	switch {
	case request.Devices:
		fact = "devices"
	case len(request.RAS) > 0:
		fact, procs = "nccl_ras", len(request.RAS)
	case len(request.Unwind) > 0:
		fact, procs = "compiled_frames", len(request.Unwind)
	case len(request.Sample) > 0:
		fact, procs = "samples", len(request.Sample)
	case request.SampleAll:
		fact, procs = "samples", detailed
	case request.History > 0:
		fact = "kept_samples"
	case request.Stacks:
		fact, procs = "stacks", detailed
	case request.Collectives:
		fact = "collectives"
	}
	note := "procs, in a mesh of " + explain.Count(len(p.gathered.Mesh.Hosts), "host")
	return engine.TrailEntry{Component: "evidence", Fact: fact, Value: procs, Status: engine.StatusOK, Note: note, Elapsed: took}
}

// Probe returns every fact of the mesh at once: the evidence was gathered by Expand.
func (p *Provider) Probe(context.Context, engine.Probe) ([]engine.Fact, error) { return p.facts(), nil }
