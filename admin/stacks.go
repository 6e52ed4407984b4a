package admin

import (
	"context"
	"errors"
	"slices"

	"github.com/meshadmin/meshadmin/agent"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/pyspy"
)

func (g *Gateway) getStacks(c call) (any, error) {
	var options pyspy.Options
	if err := errors.Join(c.readFlag("native", &options.Native), c.readFlag("nonblocking", &options.Nonblocking)); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(c.Context(), settings.PySpyBridgeTimeout.Get(g.settings))
	defer cancel()
	answers := fanOut(ctx, g.mesh.Members(), func(ctx context.Context, host agent.Member) (agent.HostStacks, error) {
		return patiently(ctx, g, host, func(ctx context.Context) (agent.HostStacks, error) {
			return g.mesh.Stacks(ctx, host.Ref, options)
		})
	})

	stacks := dto.Stacks{Errors: hostErrors(answers)}
	var groups [][]pyspy.Group
	var waits []agent.Wait
	var answered []agent.Member
	for _, answer := range answers {
		if answer.err != nil {
			continue
		}
		answered = append(answered, answer.host)
		groups = append(groups, answer.value.Groups)
		waits = append(waits, answer.value.Waits...)
		for _, failed := range answer.value.Failures {
			stacks.Errors = append(stacks.Errors, dto.NodeError{
				Reference: failed.Proc.String(),
				Host:      answer.host.Name,
				Code:      failed.Code,
				Message:   failed.Message,
			})
		}
	}
	stacks.Groups = dto.FromGroups(pyspy.MergeGroups(groups...))

	// A host that has just failed to answer is not waited for twice.
	owners, failures := g.owners(ctx, answered, waits)
	stacks.Waits = withPeers(waits, owners)
	stacks.Errors = append(stacks.Errors, failures...)
	return stacks, nil
}

// owners finds the procs, on any of the hosts, that hold the channels of waits.
func (g *Gateway) owners(ctx context.Context, hosts []agent.Member, waits []agent.Wait) (map[string][]introspect.Ref, []dto.NodeError) {
	var channels []string
	for _, wait := range waits {
		channels = append(channels, wait.Channels...)
	}
	if len(channels) == 0 {
		return nil, nil
	}
	slices.Sort(channels)
	channels = slices.Compact(channels)

	answers := fanOut(ctx, hosts, func(ctx context.Context, host agent.Member) (map[string][]introspect.Ref, error) {
		ctx, cancel := context.WithTimeout(ctx, settings.SingleHostTimeout.Get(g.settings))
		defer cancel()
		return g.mesh.Owners(ctx, host.Ref, channels)
	})
	owners := map[string][]introspect.Ref{}
	for _, answer := range answers {
		for channel, procs := range answer.value {
			owners[channel] = append(owners[channel], procs...)
		}
	}
	return owners, hostErrors(answers)
}

func withPeers(waits []agent.Wait, owners map[string][]introspect.Ref) []dto.Wait {
	wire := make([]dto.Wait, len(waits))
	for i, wait := range waits {
		var peers, sharers []introspect.Ref
		for _, channel := range wait.Channels {
			// Ranks share their launcher's pipes, and a rank that waits on one does not wait for them.
			if slices.Contains(owners[channel], wait.Proc) {
				sharers = append(sharers, owners[channel]...)
			} else {
				peers = append(peers, owners[channel]...)
			}
		}
		others := func(procs []introspect.Ref) []string {
			references := dto.References(slices.DeleteFunc(procs, func(proc introspect.Ref) bool { return proc == wait.Proc }))
			slices.Sort(references)
			return slices.Compact(references)
		}
		wire[i] = dto.Wait{Proc: wait.Proc.String(), Call: wait.Call, Serving: wait.Serving, Peers: others(peers), Sharers: others(sharers)}
	}
	return wire
}
