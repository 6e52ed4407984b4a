package mgtt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/internal/catalog"
	"github.com/meshadmin/meshadmin/engine/internal/journal"
	"github.com/meshadmin/meshadmin/engine/internal/probe"
	"github.com/meshadmin/meshadmin/internal/yamlfile"
)

const defaultProbeTimeout = 30 * time.Second

// prober sends each probe to whatever can answer it, and saves the answers.
type prober struct {
	*System
	options  Options
	byName   map[string]*engine.Component
	fixtures probe.Fixtures
	timeout  time.Duration    // from the environment; it overrides that of a fact
	journal  *journal.Journal // may be nil
}

func (s *System) newProber(options Options) (*prober, error) {
	p := &prober{System: s, options: options, byName: s.components()}
	if !slices.Contains([]OnWrite{"", Pause, Fail, Run}, options.OnWrite) {
		return nil, fmt.Errorf("--on-write is pause, fail or run, not %q", options.OnWrite)
	}
	if text := os.Getenv("MGTT_PROBE_TIMEOUT"); text != "" {
		var err error
		if p.timeout, err = time.ParseDuration(text); err != nil || p.timeout <= 0 {
			return nil, fmt.Errorf("MGTT_PROBE_TIMEOUT is %q, which is no duration such as 45s", text)
		}
	}
	if path := os.Getenv("MGTT_FIXTURES"); path != "" {
		file, err := yamlfile.Read(path)
		if err != nil {
			return nil, fmt.Errorf("MGTT_FIXTURES: %w", err)
		}
		p.fixtures = probe.DecodeFixtures(file.Root())
		s.warn(file.Warnings...)
		if err := file.Err(); err != nil {
			return nil, err
		}
	}
	return p, nil
}

func (p *prober) fixture(request engine.Probe) (probe.Fixture, bool) {
	fixture, ok := p.fixtures[probe.FixtureKey{Provider: request.Provider, Component: request.Component, Fact: request.Fact}]
	if !ok {
		fixture, ok = p.fixtures[probe.FixtureKey{Provider: request.Provider, Component: request.Resource, Fact: request.Fact}]
	}
	return fixture, ok
}

// Probe implements engine.Provider.
func (p *prober) Probe(ctx context.Context, request engine.Probe) ([]engine.Fact, error) {
	fixture, recorded := p.fixture(request)
	generic := request.Provider == catalog.GenericProvider
	if p.options.OnStart != nil && !generic {
		p.options.OnStart(request)
	}
	var fact engine.Fact
	var err error
	collector := "probe"
	switch builtin := p.options.Builtin[request.Provider]; {
	case recorded:
		fact, err = fixture.Answer(factOf(p.byName[request.Component], request.Fact))
	case builtin != nil:
		facts, err := builtin.Probe(ctx, request)
		return facts, errors.Join(err, p.save(facts, collector))
	case generic:
		collector = "operator"
		fact, err = p.askOperator(ctx, request.Component)
	default:
		fact, err = p.execute(ctx, request)
	}
	if err != nil {
		return nil, err
	}
	fact.Component, fact.Name, fact.At = request.Component, request.Fact, time.Now()
	facts := []engine.Fact{fact}
	return facts, p.save(facts, collector)
}

func (p *prober) askOperator(ctx context.Context, component string) (engine.Fact, error) {
	healthy, err := p.options.Ask(ctx, component)
	if healthy == nil {
		return engine.Fact{Status: engine.StatusUnknown, Note: "the operator skipped it"}, err
	}
	return engine.Fact{Value: *healthy, Note: "operator-answered"}, err
}

func (p *prober) execute(ctx context.Context, request engine.Probe) (engine.Fact, error) {
	provider := p.catalog.Providers[request.Provider]
	if provider == nil || provider.Dir == "" {
		return engine.Fact{}, fmt.Errorf("env error: nothing answers for the provider %q", request.Provider)
	}
	if provider.Writes != "" && p.options.OnWrite != Run {
		reason := fmt.Sprintf("next probe requires writes (provider %s: %s); allow it with --on-write run", provider.Name, provider.Writes)
		if p.options.OnWrite == Fail {
			return engine.Fact{}, errors.New(reason)
		}
		return engine.Fact{}, engine.Stop(reason)
	}
	fact := factOf(p.byName[request.Component], request.Fact)
	timeout := cmp.Or(p.timeout, fact.Timeout, defaultProbeTimeout)
	path, hasBinary := probe.Executable(provider)
	switch {
	case hasBinary:
		return probe.Binary(ctx, provider, request, timeout)
	case fact.Command != "":
		return probe.Command(ctx, provider, fact, request, timeout)
	case p.fixtures != nil:
		return engine.Fact{}, fmt.Errorf("env error: the fixtures have no entry %s: %s: %s, and the provider has no binary or probe.cmd for it",
			provider.Name, request.Component, request.Fact)
	}
	return engine.Fact{}, fmt.Errorf("env error: the provider %s has no binary at %s, and the fact has no probe.cmd (%s)", provider.Name, path, fact.Position)
}

func (p *prober) save(facts []engine.Fact, collector string) error {
	if p.journal == nil {
		return nil
	}
	now := time.Now()
	for _, fact := range facts {
		component := p.byName[fact.Component]
		if factOf(component, fact.Name) == nil {
			continue
		}
		if fact.At.IsZero() {
			fact.At = now
		}
		// A built-in provider returns thousands of facts on each run, whose history would soon fill the file.
		p.journal.Add(fact, collector, p.isBuiltin(component.Provider))
	}
	return p.journal.Save()
}
