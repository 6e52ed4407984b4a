package mesh

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/places"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/scene"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/survey"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// round is one step of gathering evidence. Each costs more than the one before.
type round int

const (
	nodesRound round = iota + 1
	stacksRound
	closerLook
)

// Provider serves one diagnosis: Expand its Spec, let the engine Probe, then Annotate the Report.
type Provider struct {
	api    *client.Client // nil for a snapshot
	survey *survey.Survey
	table  *places.Table
	scene  *scene.Scene
	cast   cast
	done   round
	// mixed is set if the model has components of the user's.
	mixed bool
}

// NewProvider returns a provider that asks this gateway.
func NewProvider(api *client.Client, options Options) *Provider {
	return &Provider{api: api, survey: &survey.Survey{
		HangAfter: options.HangAfter, Default: cmp.Or(options.DefaultHangAfter, defaultHangAfter), Places: options.Places,
	}}
}

// open reads the topology.
func (p *Provider) open(ctx context.Context) (err error) {
	if p.table, err = places.Load(p.survey.Places); err != nil {
		return fmt.Errorf("the table of waiting places: %w", err)
	}
	if p.api != nil {
		err = p.survey.ReadNodes(ctx, p.api)
	}
	p.reread()
	return err
}

func (p *Provider) reread() { p.scene = scene.New(p.survey, p.table) }

// Probe gathers evidence up to the round that has the fact, and returns all facts that are known by then.
func (p *Provider) Probe(ctx context.Context, probe engine.Probe) ([]engine.Fact, error) {
	for wanted := roundOf(probe.Type, probe.Fact); p.done < wanted; p.done++ {
		if p.api == nil && int(p.done) >= p.survey.Rounds {
			return nil, engine.Stop("the snapshot ends here")
		}
		if err := p.gather(ctx, p.done+1); err != nil {
			return nil, err
		}
	}
	for p.api != nil && p.done < closerLook && !p.needs(p.done+1) {
		p.done++
	}
	p.survey.Rounds = max(p.survey.Rounds, int(p.done))
	facts := p.facts()
	for i, fact := range facts {
		if fact.Component == probe.Component && fact.Name == probe.Fact && fact.Note == "" {
			facts[i].Note = p.source(roundOf(probe.Type, probe.Fact))
		}
	}
	return facts, nil
}

// source says, for the trail, what the facts of a round rest on.
func (p *Provider) source(r round) string {
	procs, stacks := 0, 0
	for _, host := range p.scene.Hosts {
		procs += len(host.Procs)
		stacks += len(scene.Those(host.Procs, func(p *scene.Proc) bool { return p.Stack != nil }))
	}
	switch r {
	case nodesRound:
		return fmt.Sprintf("from the readings of %s on %s", count(procs, "proc"), count(len(p.scene.Hosts), "host"))
	case stacksRound:
		return "from " + count(stacks, "stack")
	}
	return fmt.Sprintf("from %s of samples and %s", count(len(p.survey.Bursts), "second"), count(len(p.survey.Compiled), "native stack"))
}

func (p *Provider) needs(r round) bool {
	if r == stacksRound {
		return p.scene.NeedsStacks()
	}
	return len(p.scene.NeedsCompiled())+len(p.scene.NeedsBurst()) > 0
}

func (p *Provider) gather(ctx context.Context, r round) error {
	if p.api == nil || r == nodesRound || !p.needs(r) {
		return nil
	}
	if r == stacksRound {
		return p.takeStacks(ctx)
	}

	// Each look may call for another: a burst shows a line worth unwinding, and that a slow rank worth a second burst.
	const mostLooks = 3
	for look := range mostLooks {
		p.unwind(ctx)
		if look == 0 {
			if err := p.tryPanel(ctx); err != nil {
				return err
			}
		}
		if err := p.awaitSteps(ctx); err != nil {
			return err
		}
		procs := p.scene.NeedsBurst()
		if len(procs) == 0 {
			if len(p.survey.Bursts) == 0 {
				break
			}
			continue
		}
		if err := p.survey.ReadBurst(ctx, p.api, procs); err != nil {
			return err
		}
		if err := p.refresh(ctx); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// tryPanel samples a few ranks in place of thousands. If one moves, the burst is thrown away.
func (p *Provider) tryPanel(ctx context.Context) error {
	panel := p.scene.Panel()
	if len(panel) == 0 || len(panel) > survey.MaxNamed {
		return nil
	}
	if err := p.survey.ReadBurst(ctx, p.api, panel); err != nil {
		return err
	}
	if err := p.refresh(ctx); err != nil {
		return err
	}
	if p.scene.PanelMoved() {
		p.survey.Bursts, p.survey.Unsampled = nil, nil
		p.reread()
	}
	return nil
}

// awaitSteps puts a step of the job between the two bursts that call a rank slow.
func (p *Provider) awaitSteps(ctx context.Context) error {
	witnesses := p.scene.NeedsWitnesses()
	if len(witnesses) == 0 {
		return nil
	}
	p.survey.ReadSteps(ctx, p.api, witnesses)
	if slices.ContainsFunc(witnesses, func(w survey.Witness) bool { return !p.survey.Stepped[w.Proc] }) {
		return p.takeStacks(ctx) // ours have grown old meanwhile
	}
	return nil
}

func (p *Provider) takeStacks(ctx context.Context) error {
	if err := p.survey.ReadStacks(ctx, p.api); err != nil {
		return err
	}
	return p.refresh(ctx) // the stacks have set the agents' clocks
}

func (p *Provider) unwind(ctx context.Context) {
	if procs := p.scene.NeedsCompiled(); len(procs) > 0 {
		p.survey.ReadCompiled(ctx, p.api, procs)
		p.reread()
	}
}

func (p *Provider) refresh(ctx context.Context) error {
	if err := p.survey.ReadNodes(ctx, p.api); err != nil {
		return err
	}
	p.reread()
	return nil
}
