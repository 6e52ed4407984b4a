package mgtt

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/internal/catalog"
	"github.com/meshadmin/meshadmin/engine/internal/expr"
	"github.com/meshadmin/meshadmin/engine/internal/journal"
	"github.com/meshadmin/meshadmin/engine/internal/schema"
)

// OnWrite says what happens before a probe of a provider that is not read-only.
type OnWrite string

// The choices. The empty one is Pause.
const (
	Pause OnWrite = "pause" // stop, and report what is known
	Fail  OnWrite = "fail"  // stop with an error
	Run   OnWrite = "run"   // go ahead
)

// Options steer a diagnosis of a System.
type Options struct {
	engine.Options
	// Builtin answers for the providers of Config.Builtin.
	Builtin map[string]engine.Provider
	// Facts are supplied by hand, each as component.name=value.
	Facts []string
	// StateFile, if set, receives every fact as it comes. Those in it that are still fresh are not asked for again.
	StateFile string
	OnWrite   OnWrite
	// Ask asks the operator whether a generic component is healthy, and returns nil for no answer. Without Ask, a
	// diagnosis refuses to start unless each generic component has its answer already.
	Ask func(ctx context.Context, component string) (*bool, error)
	// OnStart, if set, is called before each probe that does not go to the operator.
	OnStart func(engine.Probe)
}

// Diagnose runs the engine on the model. Each fact comes from the file that $MGTT_FIXTURES names, else from the
// provider's binary, else from the fact's probe.cmd. Its results are those of engine.Diagnose.
func (s *System) Diagnose(ctx context.Context, options Options) (*engine.Report, error) {
	p, err := s.newProber(options)
	if err != nil {
		return nil, err
	}
	now := time.Now()
	var manual []engine.Fact
	for _, text := range options.Facts {
		fact, err := p.parseFact(text, now)
		if err != nil {
			return nil, fmt.Errorf("--fact %s: %w", text, err)
		}
		manual = append(manual, fact)
	}
	var resumed []engine.Fact
	if options.StateFile != "" {
		if p.journal, err = journal.Open(options.StateFile, s.Spec.Name, s.Spec.Version, now); err != nil {
			return nil, err
		}
		resumed = slices.DeleteFunc(p.journal.Latest(), func(fact engine.Fact) bool { return !p.fresh(fact, now) })
	}
	options.Known = slices.Concat(resumed, options.Known, manual)
	if err := p.checkOperator(options.Known); err != nil {
		return nil, err
	}
	// Saving before the first probe shows at once if the file cannot be written.
	if err := p.save(manual, "manual"); err != nil {
		return nil, err
	}
	return engine.Diagnose(ctx, s.Model, p, options.Options)
}

// parseFact tries every dot and equals sign, since the name of a component may contain both.
func (p *prober) parseFact(text string, now time.Time) (engine.Fact, error) {
	key, _, assigns := strings.Cut(text, "=")
	last := strings.LastIndexByte(key, '.')
	err := errors.New("write it as component.name=value")
	if assigns && last > 0 {
		err = schema.UnknownComponent{Name: key[:last], Known: p.componentNames}
	}
	for dot, r := range text {
		component := p.byName[text[:dot]]
		if r != '.' || component == nil {
			continue
		}
		name, value, assigns := strings.Cut(text[dot+1:], "=")
		switch fact := factOf(component, name); {
		case !assigns:
		case fact == nil:
			err = schema.Unwrap(component.Type).UnknownFact(name)
		default:
			typed, err := typeValue(fact, value)
			return engine.Fact{Component: component.Name, Name: name, Value: typed, At: now}, err
		}
	}
	return engine.Fact{}, err
}

func typeValue(fact *schema.Fact, text string) (any, error) {
	switch value := expr.ParseValue(text); {
	case fact.Kind == schema.Text:
		return text, nil
	case fact.Kind == schema.Bool && !value.IsBool:
		return nil, fmt.Errorf("%s is true or false", fact.Name)
	case fact.Kind == schema.Number && !value.IsNumber:
		return nil, fmt.Errorf("%s is a number", fact.Name)
	}
	return expr.Literal(text), nil
}

// fresh reports whether a saved fact still stands. What was unknown is always worth asking again.
func (p *prober) fresh(saved engine.Fact, now time.Time) bool {
	component := p.byName[saved.Component]
	fact := factOf(component, saved.Name)
	switch {
	case fact == nil, saved.Status != engine.StatusOK && saved.Status != engine.StatusNotFound:
		return false
	case fact.TTL == 0:
		return !p.isBuiltin(component.Provider) // those watch something that changes by the second
	}
	return now.Sub(saved.At) < fact.TTL
}

func (p *prober) checkOperator(known []engine.Fact) error {
	if p.options.Ask != nil {
		return nil
	}
	answered := map[string]bool{}
	for _, fact := range known {
		answered[fact.Component] = true
	}
	for _, c := range p.Spec.Components {
		_, recorded := p.fixture(engine.Probe{Provider: c.Provider, Component: c.Name, Resource: c.Resource, Fact: catalog.GenericFact})
		if c.Provider == catalog.GenericProvider && !answered[c.Name] && !recorded {
			return fmt.Errorf("component %q is generic, and there is no terminal at which to ask about it; pass --fact %s.%s=true (or false)",
				c.Name, c.Name, catalog.GenericFact)
		}
	}
	return nil
}
