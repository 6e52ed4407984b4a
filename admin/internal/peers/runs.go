package peers

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/agent"
)

// AskFirst puts a guard's message to the gateways that come before this one, until one answers in time. So all
// guards ask the same, also when the first in line has died and is not yet missed.
func (p *Peers) AskFirst(ctx context.Context, limit time.Duration, body json.RawMessage) (json.RawMessage, bool) {
	return p.askInLine(ctx, 3, limit, message{Guard: body})
}

// TellAll sends a guard's message to every other host.
func (p *Peers) TellAll(ctx context.Context, body json.RawMessage) {
	p.askEach(ctx, p.election.Mesh.Members(), message{Guard: body})
}

// AskForHooks puts a question about the hooks of runs to the other hosts that are wanted, and returns the answers that came.
func (p *Peers) AskForHooks(ctx context.Context, wanted func(host string) bool, body json.RawMessage) (answers []json.RawMessage) {
	hosts := slices.DeleteFunc(slices.Clone(p.election.Mesh.Members()), func(host agent.Member) bool { return !wanted(host.Name) })
	for _, answer := range p.askEach(ctx, hosts, message{Hooks: body}) {
		if answer.Err == nil && answer.Value != nil {
			answers = append(answers, answer.Value)
		}
	}
	return answers
}
