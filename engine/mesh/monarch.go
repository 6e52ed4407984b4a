package mesh

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/monarch"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/places"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// DiagnoseMonarch says what is wrong with the actors behind Monarch's own gateway. It keeps no snapshot.
func DiagnoseMonarch(ctx context.Context, api *client.Client, options Options) (*engine.Report, error) {
	if options.Snapshot {
		return nil, errors.New("--save needs a gateway of meshadmin's, and this is Monarch's: keep the output of --json and of meshadmin tree --json instead")
	}
	began, deadline := time.Now(), cmp.Or(options.Deadline, engine.DefaultDeadline)
	ctx, cancel := context.WithTimeout(ctx, deadline)
	defer cancel()
	table, err := places.Load(options.Places)
	if err != nil {
		return nil, fmt.Errorf("the table of waiting places: %w", err)
	}
	seen, err := monarch.Read(ctx, api, table, cmp.Or(options.HangAfter, options.DefaultHangAfter, defaultHangAfter))
	if err != nil {
		return nil, fmt.Errorf("listing the mesh: %w", err)
	}
	m := &monarchMesh{Mesh: seen, done: nodesRound, sample: func() { seen.Sample(ctx) }}
	model, err := engine.Compile(m.spec())
	if err != nil {
		return nil, err
	}
	// What was read by the deadline is judged all the same. The rest is blind spots.
	report, err := engine.Diagnose(context.WithoutCancel(ctx), model, m, engine.Options{Strategy: engine.BFS, MaxProbes: options.MaxProbes})
	if err != nil {
		return nil, err
	}
	m.annotate(ctx, report)
	report.Elapsed, report.Deadline = time.Since(began), deadline
	return report, nil
}

// monarchMesh is the provider of one diagnosis: a job that needs every actor. It has two probes, the tree and the samples.
type monarchMesh struct {
	*monarch.Mesh
	actors map[string]*monarch.Actor // by component, as are the gaps
	gaps   map[string]monarch.Gap
	done   round
	sample func()
}

const monarchJob = "job"

func (m *monarchMesh) spec() *engine.Spec {
	m.actors, m.gaps = map[string]*monarch.Actor{}, map[string]monarch.Gap{}
	b := &builder{cast: cast{}, names: map[any]string{}, taken: map[string]bool{}}
	_, job := b.add(nil, part{kind: jobType, short: monarchJob}, "")
	var needs []string
	for _, a := range m.Actors {
		name, _ := b.add(nil, part{kind: actorType, short: a.Proc.Name + "/" + a.Name}, a.Proc.Host)
		m.actors[name], needs = a, append(needs, name)
	}
	kinds := map[introspect.Kind]string{introspect.KindHost: hostType, introspect.KindProc: procType, introspect.KindActor: actorType}
	for _, gap := range m.Gaps {
		name, _ := b.add(nil, part{kind: kinds[gap.Kind], short: gap.Name}, gap.Host)
		m.gaps[name], needs = gap, append(needs, name)
	}
	b.depend(job, "", needs...)
	return &engine.Spec{Name: "monarch", Components: b.components}
}

// Probe returns all facts that are known, once it has sampled if the fact needs that.
func (m *monarchMesh) Probe(_ context.Context, probe engine.Probe) (facts []engine.Fact, _ error) {
	if m.done == nodesRound && (roundOf(probe.Type, probe.Fact) > nodesRound || len(m.Overdue()) == 0) {
		m.sample()
		m.done = closerLook
	}
	m.fillJob(sheet{monarchJob, m.done, &facts})
	for name, a := range m.actors {
		m.fillActor(sheet{name, m.done, &facts}, a)
	}
	for name, gap := range m.gaps {
		s, hidden := sheet{name, closerLook, &facts}, unknown{engine.StatusUnknown, gap.Why}
		switch gap.Kind {
		case introspect.KindHost:
			fillByName(s, hostFacts, map[string]any{"status": hidden})
		case introspect.KindProc:
			fillByName(s, procFacts, map[string]any{"seen": hidden})
		default:
			fillByName(s, actorFacts, map[string]any{"failed": hidden, "propagated": false})
		}
	}
	return facts, nil
}

// fillByName adds the facts of a type. Those that have no value here do not apply.
func fillByName[T any](s sheet, facts []fact[T], values map[string]any) {
	for _, f := range facts {
		if f.round <= s.done {
			s.add(f.name, values[f.name])
		}
	}
}

func (m *monarchMesh) fillJob(s sheet) {
	var longest time.Duration
	for _, a := range m.Doing(monarch.Awaiting, monarch.Collective, monarch.Still) {
		longest = max(longest, a.Call.For)
	}
	working := 0
	if m.Busy {
		working = max(1, len(m.Doing(monarch.Moving)))
	}
	fillByName(s, jobFacts, map[string]any{
		"hang_after": m.HangAfter.Seconds(), "failed_ranks": len(m.Failed()),
		"unwatched_ranks": len(m.Gaps), "unread_ranks": len(m.Doing(monarch.Unseen)),
		"waiting_ranks": len(m.waiters()), "waited_for": longest.Seconds(),
		"working_ranks": working, "pausing_ranks": 0, "motionless_ranks": len(m.Doing(monarch.Still)),
	})
}

func (m *monarchMesh) waiters() []*monarch.Actor {
	return m.Doing(monarch.Awaiting, monarch.Collective)
}

func (m *monarchMesh) fillActor(s sheet, a *monarch.Actor) {
	values := map[string]any{"hang_after": m.HangAfter.Seconds(), "failed": a.Failure != nil, "propagated": a.Propagated, "handler_for": 0}
	if call := a.Call; call != nil {
		values["handler_for"] = call.For.Seconds()
		// Whether a waiter moves does not apply: that is up to the one that it waits for.
		values["moving"] = when(slices.Contains([]monarch.Doing{monarch.Moving, monarch.Still}, call.Doing), call.Doing == monarch.Moving)
		if call.Doing == monarch.Unseen {
			values["moving"] = unknown{engine.StatusUnknown, call.Why}
		}
	}
	fillByName(s, actorFacts, values)
}
