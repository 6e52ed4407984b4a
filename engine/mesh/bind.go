package mesh

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/analysis"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/explain"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
)

const (
	// procNeeds holds while a service could be why a proc is at fault. None can freeze or kill it.
	procNeeds = "(state == blocked | state == spinning) & stack == own | state == slow | " +
		"state == crashed & (error == own | error == timeout | error == lost_peer)"
	// jobNeeds holds while no rank is at fault. Once one is, a chain must not go past it.
	jobNeeds = "motionless_ranks == 0 & failed_ranks == 0 & state != dragging"
)

// Expand adds the live jobs, procs and hosts to a Spec.
//
// A component of the Spec that has one of our types stands for the live one that its resource, or
// else its name, names. What a job depends on, its ranks depend on while they are at fault in their
// own code, so a chain can lead from a blocked rank to the service that it waits for.
func (p *Provider) Expand(ctx context.Context, spec *engine.Spec) error {
	if err := p.gather(ctx); err != nil {
		return err
	}
	return p.expand(spec)
}

func (p *Provider) expand(spec *engine.Spec) error {
	names := len(p.mesh.Hosts)
	for _, job := range p.mesh.Jobs {
		names += len(job.Procs)
	}
	taken := make(map[string]bool, names)
	for _, c := range spec.Components {
		taken[c.Name] = true
	}
	foldAbove := cmp.Or(p.foldAbove, threshold.MostUnfolded)
	if len(spec.Components) > 0 {
		foldAbove = math.MaxInt // the user's may name any
	}
	b := binder{model: newModel(p.mesh, taken, foldAbove), renamed: map[string]string{}}
	p.model, p.mixed = b.model, len(spec.Components) > 0

	var bound []*engine.Component
	for i := range spec.Components {
		if own := &spec.Components[i]; own.Provider == providerName {
			if err := b.bind(own); err != nil {
				return err
			}
			bound = append(bound, own)
		}
	}
	for _, own := range bound {
		if job := b.parts[own.Name].Job; b.kinds[own.Name] == jobType && job != nil {
			b.graft(own, job)
		}
	}
	for _, live := range b.components {
		for _, dependency := range live.Depends {
			for i, on := range dependency.On {
				dependency.On[i] = cmp.Or(b.renamed[on], on)
			}
		}
		if i := slices.IndexFunc(bound, func(own *engine.Component) bool { return own.Name == b.renamed[live.Name] }); i >= 0 {
			bound[i].Depends = append(bound[i].Depends, live.Depends...)
		}
	}
	unbound := slices.DeleteFunc(b.components, func(live engine.Component) bool { return b.renamed[live.Name] != "" })
	spec.Components = append(spec.Components, unbound...)
	for live := range b.renamed {
		delete(b.parts, live)
	}
	return nil
}

// binder joins a user's components to the live ones.
type binder struct {
	*model
	renamed map[string]string // the user's name, by the live one
}

// bind makes a user's component the live one that it names. One that names none is missing.
func (b binder) bind(own *engine.Component) error {
	kind := own.Type.Name()
	var found, choices []string
	for _, live := range b.components {
		if b.kinds[live.Name] != kind {
			continue
		}
		// Nobody knows a job's name before it runs, so there the resource is optional.
		anyJob := kind == jobType && own.Resource == ""
		if wanted := cmp.Or(own.Resource, own.Name); anyJob || wanted == b.parts[live.Name].Name || wanted == b.fullName(live.Name) || b.wasCalled(live.Name, wanted) {
			found = append(found, live.Name)
		}
	}
	isScript := func(name string) bool { return kind == jobType && !b.parts[name].Job.Ranked }
	if ranked := slices.DeleteFunc(slices.Clone(found), isScript); len(ranked) > 0 {
		found = ranked
	}
	for _, name := range found {
		choices = append(choices, fmt.Sprintf("%q", b.fullName(name)))
	}
	switch {
	case len(found) == 0:
		b.parts[own.Name], b.kinds[own.Name] = explain.Part{Name: own.Name}, kind
		return nil
	case len(found) > 1:
		return fmt.Errorf("component %q fits %s of the mesh (%s): set its resource to one of them", own.Name, explain.Count(len(found), kind), explain.List(choices))
	case b.renamed[found[0]] != "":
		return fmt.Errorf("components %q and %q stand for the same %s, %s", b.renamed[found[0]], own.Name, kind, choices[0])
	}
	part := b.parts[found[0]]
	part.Name = own.Name
	b.renamed[found[0]], b.parts[own.Name], b.kinds[own.Name] = own.Name, part, kind
	return nil
}

// wasCalled reports whether a name is another of a job's or of a proc's: the one that it would have without its
// framework, with its host or not, or JOB/PROC.
func (b binder) wasCalled(component, name string) bool {
	part := b.parts[component]
	if b.kinds[component] == jobType {
		return slices.Contains(part.Job.Aliases, name)
	}
	p := part.Proc
	return b.kinds[component] == procType && p != nil &&
		(name == part.Job.Name+"/"+p.Name || p.FormerName != "" && (name == p.FormerName || name == p.Host.Name+"/"+p.FormerName))
}

// fullName returns a job's name, or HOST/PROC or HOST/PROC/ACTOR.
func (b binder) fullName(component string) string {
	switch part := b.parts[component]; {
	case b.kinds[component] == jobType:
		return part.Job.Name
	case part.Proc != nil:
		return part.Proc.Host.Name + "/" + part.Name
	default:
		return part.Name
	}
}

// graft hands the services that a job needs to its procs. What has a while of the user's stays with the job.
func (b binder) graft(own *engine.Component, job *analysis.Job) {
	outside := func(name string) bool {
		part, ours := b.parts[name]
		return !ours || b.kinds[name] == jobType || part.Proc != nil && part.Job != job
	}
	var services []string
	var kept []engine.Dependency
	for _, dependency := range own.Depends {
		for _, on := range dependency.On {
			if dependency.While == "" && outside(on) {
				services = append(services, on)
			} else {
				kept = append(kept, engine.Dependency{On: []string{on}, While: dependency.While})
			}
		}
	}
	if len(services) == 0 {
		return
	}
	own.Depends = append(kept, engine.Dependency{On: services, While: jobNeeds})
	for i, live := range b.components {
		if part := b.parts[live.Name]; b.kinds[live.Name] == procType && part.Proc != nil && part.Job == job && !part.Proc.IsLauncher {
			b.components[i].Depends = append(live.Depends, engine.Dependency{On: slices.Clone(services), While: procNeeds})
		}
	}
}

// describeMixed follows each chain through the user's components, and tells the stretch that lies in the
// mesh as a live diagnosis would.
func (p *Provider) describeMixed(report *engine.Report, explainer *explain.Explainer, roots []explain.Subject) string {
	var clauses []string
	var ours []explain.Subject
	for _, root := range roots {
		chain := root.Chain
		start := slices.IndexFunc(chain, func(step engine.Step) bool { return p.isLive(step.Component) })
		if start < 0 {
			continue
		}
		end := slices.IndexFunc(chain[start:], func(step engine.Step) bool { return p.model.kinds[step.Component] == jobType })
		if end >= 0 {
			chain = chain[:start+end+1]
		}
		first := explainer.Subject(&engine.Finding{Component: chain[start].Component, State: chain[start].State, Chain: chain[start:]})
		if start == 0 {
			ours = append(ours, first)
			continue
		}
		var steps []string
		for _, step := range chain[:start] {
			steps = append(steps, step.Component+" is in state "+step.State)
		}
		if p.model.kinds[first.Component] == jobType {
			steps = append(steps, first.Name+" is in state "+first.State)
		} else {
			steps = append(steps, explainer.Culprits([]explain.Subject{first}))
		}
		clauses = append(clauses, strings.Join(steps, ", so "))
	}
	if len(clauses)+len(ours) < len(roots) || len(clauses) > 3 {
		return "" // the engine's own sentence names them all
	}
	if len(ours) > 0 {
		clauses = append(clauses, explainer.Culprits(ours))
	}
	if report.Reason != "" {
		clauses = append(clauses, "there may be more ("+report.Reason+")")
	}
	return strings.Join(clauses, "; ")
}
