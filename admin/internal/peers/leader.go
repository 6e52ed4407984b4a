package peers

import (
	"context"
	"encoding/json"
	"net/url"
	"time"

	"github.com/meshadmin/meshadmin/admin/internal/lifecycle"
	"github.com/meshadmin/meshadmin/admin/internal/watch"
	"github.com/meshadmin/meshadmin/agent"
	"github.com/meshadmin/meshadmin/dto"
)

// checkTime bounds how long a failed run waits for one gateway. A scheduler kills what lingers.
const checkTime = 3 * time.Second

// Request is an HTTP request about incidents, on its way to the leader.
type Request struct {
	Operation string     `json:"operation,omitempty"`
	Path      string     `json:"path,omitempty"`
	Parameter string     `json:"parameter,omitempty"`
	Query     url.Values `json:"query,omitempty"`
	Languages string     `json:"languages,omitempty"`
	Body      []byte     `json:"body,omitempty"`
}

// Reply is the leader's answer to a Request, or its refusal.
type Reply struct {
	Answer any           `json:"answer"`
	Error  *dto.APIError `json:"error"`
}

// RemoteLeader returns the gateway to ask about incidents, or false if this one's store has them.
func (p *Peers) RemoteLeader() (leader agent.Member, remote bool) {
	if p.relay == nil || p.election.Store.Shared() {
		return agent.Member{}, false
	}
	leader = p.election.Leader()
	return leader, !p.isSelf(leader)
}

// Forward has the remote leader answer a request. The answer stays a [json.RawMessage], so it keeps
// the fields that only a newer leader knows.
func (p *Peers) Forward(ctx context.Context, leader agent.Member, request Request) (Reply, error) {
	var answer json.RawMessage
	reply := Reply{Answer: &answer}
	data, err := p.send(ctx, leader, message{Request: request})
	if err == nil {
		err = json.Unmarshal(data, &reply)
	}
	reply.Answer = answer
	return reply, err
}

// Jobs asks the gateway that watches the mesh, or returns false if that is this one or not known.
func (p *Peers) Jobs(ctx context.Context) (jobs []watch.Job, asked bool, err error) {
	leader := p.election.Leader()
	if p.relay == nil || leader.Name == "" || p.isSelf(leader) {
		return nil, false, nil
	}
	data, err := p.send(ctx, leader, message{Jobs: true})
	if err == nil {
		err = json.Unmarshal(data, &jobs)
	}
	return jobs, true, err
}

// Counts asks the remote leader what its store holds.
func (p *Peers) Counts(ctx context.Context, leader agent.Member) (counts lifecycle.Counts, err error) {
	data, err := p.send(ctx, leader, message{Counts: true})
	if err == nil {
		err = json.Unmarshal(data, &counts)
	}
	return counts, err
}

// RequestCheck asks the gateways that come before this one to check the mesh, and reports whether one
// did. The leader may be on the very host whose death made the job fail, and not be missed yet.
func (p *Peers) RequestCheck(ctx context.Context) bool {
	_, done := p.askInLine(ctx, 2, checkTime, message{Check: true})
	return done
}

// askInLine gives each of the first few gateways a time to answer, and stops at this one.
func (p *Peers) askInLine(ctx context.Context, few int, limit time.Duration, m message) (json.RawMessage, bool) {
	for _, member := range p.election.Succession(few) {
		if p.relay == nil || p.isSelf(member) {
			break
		}
		ctx, cancel := context.WithTimeout(ctx, limit)
		answer, err := p.send(ctx, member, m)
		cancel()
		if err == nil {
			return answer, true
		}
	}
	return nil, false
}
