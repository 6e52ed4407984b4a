package mgtt

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/internal/schema"
	"github.com/meshadmin/meshadmin/engine/internal/sidecar"
	"github.com/meshadmin/meshadmin/internal/yamlfile"
)

// noRoot is what a simulation expects when nothing is to be blamed.
const noRoot = "none"

// Outcome is the result of one simulation.
type Outcome struct {
	Name string
	// Failures say how the diagnosis differed from what was expected. There are none if it passed.
	Failures []string
	// Report is nil for a chain that no facts can bring about, which is skipped.
	Report *engine.Report
}

// injected answers probes from a fixed set of facts. Any other fact is unknown.
type injected map[[2]string]any

func (in injected) Probe(_ context.Context, p engine.Probe) ([]engine.Fact, error) {
	fact := engine.Fact{Component: p.Component, Name: p.Fact, Value: in[[2]string{p.Component, p.Fact}]}
	if fact.Value == nil {
		fact.Status, fact.Note = engine.StatusUnknown, "not injected"
	}
	return []engine.Fact{fact}, nil
}

func (s *System) diagnoseInjected(ctx context.Context, facts injected) (*engine.Report, error) {
	report, err := engine.Diagnose(ctx, s.Model, facts, engine.Options{MaxProbes: math.MaxInt32})
	return report, cmp.Or(err, ctx.Err())
}

// Simulate diagnoses the facts that a simulation file injects, and compares the answer with what the file expects.
// If the path is a folder, it does so for each YAML file in it, in sorted order.
func (s *System) Simulate(ctx context.Context, path string, visit func(Outcome)) error {
	files := []string{path}
	if entries, err := os.ReadDir(path); err == nil {
		files = nil
		for _, entry := range entries {
			if _, isYAML := yamlfile.Stem(entry.Name()); isYAML && !entry.IsDir() {
				files = append(files, filepath.Join(path, entry.Name()))
			}
		}
		if len(files) == 0 {
			return fmt.Errorf("%s holds no simulation (*.yaml)", path)
		}
	}
	for _, file := range files {
		sim, err := s.readSimulation(file)
		if err != nil {
			return err
		}
		report, err := s.diagnoseInjected(ctx, sim.facts)
		if err != nil {
			return err
		}
		visit(Outcome{Name: sim.name, Failures: sim.judge(s.Model, report), Report: report})
	}
	return nil
}

type simulation struct {
	name, root       string
	path, eliminated []string
	facts            injected
}

func (s *System) readSimulation(path string) (*simulation, error) {
	file, err := yamlfile.Read(path)
	if err != nil {
		return nil, err
	}
	components := s.components()
	known := func(at yamlfile.Node, name string) string {
		if components[name] == nil {
			at.Errorf("%w", schema.UnknownComponent{Name: name, Known: s.componentNames})
		}
		return name
	}
	o := file.Root().Object("name", "description", "inject", "expect", "unenumerated_intentional")
	sim := &simulation{name: cmp.Or(o.Get("name").Text(), filepath.Base(path)), facts: injected{}}
	for _, entry := range o.Get("inject").Entries() {
		component := components[known(entry.Node, entry.Key)]
		for _, fact := range entry.Entries() {
			// Published simulations inject facts that their types have since lost, so this cannot be an error.
			if component != nil && factOf(component, fact.Key) == nil {
				fact.Warnf("the value is ignored: %v", schema.Unwrap(component.Type).UnknownFact(fact.Key))
			}
			sim.facts[[2]string{entry.Key, fact.Key}] = fact.Value()
		}
	}
	expect := o.Get("expect").Object("root_cause", "path", "eliminated")
	sim.root = expect.Required("expect", "root_cause")
	if components[sim.root] == nil && (sim.root == "" || strings.EqualFold(sim.root, noRoot)) {
		sim.root = ""
	} else {
		known(expect.Get("root_cause"), sim.root)
	}
	for _, item := range expect.Get("path").List() {
		sim.path = append(sim.path, known(item, item.Text()))
	}
	for _, item := range expect.Get("eliminated").List() {
		sim.eliminated = append(sim.eliminated, known(item, item.Text()))
	}
	s.warn(file.Warnings...)
	return sim, file.Err()
}

func (sim *simulation) judge(model *engine.Model, report *engine.Report) (failures []string) {
	roots := rootsOf(report)
	if found := slices.Contains(roots, sim.root); !found && (sim.root != "" || len(roots) > 0) {
		return []string{wrongRoot(cmp.Or(sim.root, noRoot), roots)}
	}
	way := model.Path(sim.root)
	rest := way
	for _, name := range sim.path {
		i := slices.Index(rest, name)
		if i < 0 {
			failures = append(failures, fmt.Sprintf("expected the path %v, got %v", sim.path, way))
			break
		}
		rest = rest[i+1:]
	}
	for _, name := range sim.eliminated {
		if slices.Contains(way, name) {
			failures = append(failures, fmt.Sprintf("expected %s to be eliminated, but it is on the path %v", name, way))
		}
	}
	return failures
}

func rootsOf(report *engine.Report) (roots []string) {
	for _, finding := range report.RootCauses {
		roots = append(roots, finding.Component)
	}
	return roots
}

func wrongRoot(want string, roots []string) string {
	return fmt.Sprintf("expected the root cause %s, got %s", want, cmp.Or(strings.Join(roots, ", "), noRoot))
}

// SimulateChains stages each chain of the model in turn, and checks that a diagnosis blames its root and nothing else.
// A sidecar, if there is one, must list the same chains. It refuses at once if there are more than maxChains.
func (s *System) SimulateChains(ctx context.Context, maxChains int64, visit func(Outcome)) error {
	if err := s.checkSize(maxChains); err != nil {
		return err
	}
	if s.scenarios != scenariosAuto {
		if err := s.CheckSidecar(ctx, CheckChains); err != nil {
			return err
		}
	}
	count := 0
	var previous []engine.Link
	var outcome Outcome
	for chain := range s.Model.Chains() {
		if err := ctx.Err(); err != nil {
			return err
		}
		if !slices.EqualFunc(chain, previous, sameLink) { // the table lists some chains twice in a row
			var err error
			if outcome, err = s.simulateChain(ctx, chain); err != nil {
				return err
			}
			previous = append(previous[:0], chain...)
		}
		count++
		steps := make([]string, len(chain))
		for i, link := range chain {
			steps[i] = link.Component + "." + link.State
		}
		outcome.Name = sidecar.ID(count) + " " + strings.Join(steps, " → ")
		visit(outcome)
	}
	return nil
}

func (s *System) simulateChain(ctx context.Context, chain []engine.Link) (outcome Outcome, err error) {
	staged, ok := s.Model.Stage(chain)
	if !ok {
		return outcome, nil
	}
	facts := make(injected, len(staged))
	for _, fact := range staged {
		facts[[2]string{fact.Component, fact.Name}] = fact.Value
	}
	if outcome.Report, err = s.diagnoseInjected(ctx, facts); err != nil {
		return outcome, err
	}
	if roots := rootsOf(outcome.Report); !slices.Equal(roots, []string{chain[0].Component}) {
		outcome.Failures = []string{wrongRoot(chain[0].Component, roots)}
	}
	return outcome, nil
}
