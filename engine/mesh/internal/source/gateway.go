package source

import (
	"context"
	"fmt"
	"time"

	"github.com/sourcegraph/conc/iter"

	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// Gateway is one of meshadmin's own.
type Gateway struct{ API *client.Client }

// Fetch implements Source.
func (g Gateway) Fetch(ctx context.Context, request Request) (evidence.Mesh, error) {
	stepped := iter.Mapper[Step, bool]{MaxGoroutines: len(request.Steps)}.Map(request.Steps, func(step *Step) bool { return g.await(ctx, *step) })
	for _, taken := range stepped {
		if !taken {
			request.Sample, request.SampleAll = nil, false
		}
	}
	return g.fetch(ctx, client.EvidenceOptions{
		Stacks: request.Stacks, Dump: request.Dump, Unwind: request.Unwind, Sample: request.Sample, SampleAll: request.SampleAll,
		Collectives: request.Collectives, RAS: request.RAS, Devices: request.Devices, Hosts: request.Hosts,
		SampleFor: request.SampleFor, History: request.History, HistoryStep: request.HistoryStep, Retime: request.Retime,
		Suspects: request.Suspects, Brief: request.Brief,
	})
}

func (g Gateway) fetch(ctx context.Context, options client.EvidenceOptions) (evidence.Mesh, error) {
	var handed evidence.Mesh
	answer, err := g.API.Evidence(evidence.HandTo(ctx, &handed), options)
	if err != nil {
		return evidence.Mesh{}, fmt.Errorf("asking for the evidence, which a gateway of the first release lacks: %w", err)
	}
	if answer.Version > evidence.Version {
		return evidence.Mesh{}, fmt.Errorf("the evidence has version %d, and this meshadmin reads up to %d: use a newer one", answer.Version, evidence.Version)
	}
	if handed.Version > 0 {
		return handed, nil
	}
	return evidence.Mesh(answer).Unpacked(), nil
}

// await asks for the stack each time: a rank that busy-waits shows no step in /proc.
func (g Gateway) await(ctx context.Context, step Step) bool {
	// An agent may date what the first look found a little after the reading that came with it.
	const gap, margin = 200 * time.Millisecond, 100 * time.Millisecond
	var first time.Time
	for until := time.Now().Add(step.Patience); time.Now().Before(until); {
		mesh, _ := g.fetch(ctx, client.EvidenceOptions{Hosts: []string{step.Host}, Dump: []string{step.Proc}})
		if readAt, quiet, found := clockOf(mesh, step); found && first.IsZero() {
			first = readAt
		} else if found && readAt.Add(-quiet).Sub(first) > margin {
			return true
		}
		select {
		case <-ctx.Done():
			return false
		case <-time.After(gap):
		}
	}
	return false
}

func clockOf(mesh evidence.Mesh, step Step) (readAt time.Time, quiet time.Duration, found bool) {
	for _, host := range mesh.Hosts {
		for _, p := range host.Procs {
			if p.Reference != step.Proc || p.Activity == nil {
				continue
			}
			for _, t := range p.Activity.Threads {
				if t.ID == step.Thread {
					return p.Activity.At, t.Quiet, true
				}
			}
		}
	}
	return readAt, 0, false
}
