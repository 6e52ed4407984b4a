package mesh

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/scene"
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
	if err := p.open(ctx); err != nil {
		return err
	}
	taken := map[string]bool{}
	for _, c := range spec.Components {
		taken[c.Name] = true
	}
	b := binder{builder: build(p.scene, taken), in: indexOf(p.scene), renamed: map[string]string{}}
	p.cast, p.mixed = b.cast, len(spec.Components) > 0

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
		if stands := b.cast[own.Name]; stands.kind == jobType && stands.key != "" {
			b.graft(own, b.in.jobs[stands.key])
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
		delete(p.cast, live)
	}
	return nil
}

// binder joins a user's components to the live ones.
type binder struct {
	*builder
	in      index
	renamed map[string]string // the user's name, by the live one
}

// bind makes a user's component the live one that it names. One that names none is missing.
func (b binder) bind(own *engine.Component) error {
	kind := own.Type.Name()
	var found, choices []string
	for _, live := range b.components {
		stands := b.cast[live.Name]
		if stands.kind != kind {
			continue
		}
		// Nobody knows a job's name before it runs, so there the resource is optional.
		anyJob := kind == jobType && own.Resource == ""
		if wanted := cmp.Or(own.Resource, own.Name); anyJob || wanted == stands.short || wanted == b.fullName(stands) {
			found = append(found, live.Name)
		}
	}
	isScript := func(name string) bool { return kind == jobType && !b.in.jobs[b.cast[name].key].Ranked }
	if ranked := slices.DeleteFunc(slices.Clone(found), isScript); len(ranked) > 0 {
		found = ranked
	}
	for _, name := range found {
		choices = append(choices, fmt.Sprintf("%q", b.fullName(b.cast[name])))
	}
	switch {
	case len(found) == 0:
		b.cast[own.Name] = part{kind: kind, short: own.Name, rank: -1}
		return nil
	case len(found) > 1:
		return fmt.Errorf("component %q fits %s of the mesh (%s): set its resource to one of them", own.Name, count(len(found), kind), list(choices))
	case b.renamed[found[0]] != "":
		return fmt.Errorf("components %q and %q stand for the same %s, %s", b.renamed[found[0]], own.Name, kind, choices[0])
	}
	stands := b.cast[found[0]]
	stands.short = own.Name
	b.renamed[found[0]], b.cast[own.Name] = own.Name, stands
	return nil
}

// fullName returns a job's name, or HOST/PROC or HOST/PROC/ACTOR.
func (b binder) fullName(p part) string {
	if p.kind == jobType {
		return b.in.jobs[p.key].Name
	}
	if proc := b.procOf(p); proc != nil {
		return proc.Host.Name + "/" + p.short
	}
	return p.short
}

func (b binder) procOf(p part) *scene.Proc {
	switch {
	case p.kind == actorType && b.in.actors[p.key] != nil:
		return b.in.actors[p.key].Proc
	case p.kind == procType && p.rank < 0:
		return b.in.procs[p.key]
	}
	return nil
}

// graft hands the services that a job needs to its procs. What has a while of the user's stays with the job.
func (b binder) graft(own *engine.Component, job *scene.Job) {
	outside := func(name string) bool {
		stands, ours := b.cast[name]
		proc := b.procOf(stands)
		return !ours || stands.kind == jobType || proc != nil && proc.Job != job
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
		if stands := b.cast[live.Name]; stands.kind == procType {
			if proc := b.procOf(stands); proc != nil && proc.Job == job && !slices.Contains(job.Launchers, proc) {
				b.depend(i, procNeeds, slices.Clone(services)...)
			}
		}
	}
}

// describeMixed follows each chain through the user's components, and tells the stretch that lies in the
// mesh as a live diagnosis would.
func (p *Provider) describeMixed(report *engine.Report, roots []subject, in index) string {
	var clauses []string
	var ours []subject
	for _, root := range roots {
		chain := root.Chain
		start := slices.IndexFunc(chain, func(step engine.Step) bool { return p.cast[step.Component].key != "" })
		if start < 0 {
			continue
		}
		end := slices.IndexFunc(chain[start:], func(step engine.Step) bool { return p.cast[step.Component].kind == jobType })
		if end >= 0 {
			chain = chain[:start+end+1]
		}
		first := p.subjectOf(&engine.Finding{Component: chain[start].Component, State: chain[start].State, Chain: chain[start:]}, in)
		first.locate()
		if start == 0 {
			ours = append(ours, first)
			continue
		}
		var steps []string
		for _, step := range chain[:start] {
			steps = append(steps, step.Component+" is in state "+step.State)
		}
		if first.kind == jobType {
			steps = append(steps, first.short+" is in state "+first.State)
		} else {
			steps = append(steps, p.describeRoots([]subject{first}, in))
		}
		clauses = append(clauses, strings.Join(steps, ", so "))
	}
	if len(clauses)+len(ours) < len(roots) || len(clauses) > 3 {
		return "" // the engine's own sentence names them all
	}
	if len(ours) > 0 {
		clauses = append(clauses, p.describeRoots(ours, in))
	}
	if report.Reason != "" {
		clauses = append(clauses, "there may be more ("+report.Reason+")")
	}
	return strings.Join(clauses, "; ")
}
