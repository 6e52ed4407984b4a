package peers

import (
	"context"
	"encoding/json"
	"slices"
	"sync"
	"time"

	"github.com/meshadmin/meshadmin/admin/internal/fanout"
	"github.com/meshadmin/meshadmin/agent"
	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// announceTime bounds how long a silent peer holds up a notification.
const announceTime = time.Second

// faultTimes has a time for each fault, by its key.
type faultTimes struct{ times sync.Map }

func (f *faultTimes) note(key string, retention time.Duration) {
	for old, at := range f.times.Range {
		if time.Since(at.(time.Time)) > retention {
			f.times.Delete(old)
		}
	}
	f.times.Store(key, time.Now())
}

// take gives each time once, so that later news of the fault is sent. It gives an age, which means the
// same on every host, or 0 for none.
func (f *faultTimes) take(key string) time.Duration {
	if at, found := f.times.LoadAndDelete(key); found {
		return max(time.Since(at.(time.Time)), 1)
	}
	return 0
}

// Announce tells all who might take over that a fault needs no further notification. When a job
// fails, its hosts leave one by one, and each in turn becomes the leader and finds the same fault.
func (p *Peers) Announce(ctx context.Context, i incident.Incident, sent bool) {
	if sent {
		p.notified.note(i.Key, settings.Retention.Get(p.settings))
	}
	p.broadcast(ctx, p.election.Mesh.Members(), message{Announced: i.Key})
}

// WasAnnounced reports whether another gateway has dealt with a fault. It also asks those next in line:
// one of them stood in while this one was away, and could tell it nothing.
func (p *Peers) WasAnnounced(ctx context.Context, i incident.Incident) bool {
	ages := []time.Duration{p.announced.take(i.Key)}
	for _, answer := range p.broadcast(ctx, p.election.Succession(3), message{Notified: i.Key}) {
		var age time.Duration
		if answer.Err == nil && json.Unmarshal(answer.Value, &age) == nil {
			ages = append(ages, age)
		}
	}
	return slices.ContainsFunc(ages, func(age time.Duration) bool { return age > 0 && age < time.Since(i.Since) })
}

// broadcast sends a message to the other gateways among hosts, unless a shared store tells them all.
func (p *Peers) broadcast(ctx context.Context, hosts []agent.Member, m message) []fanout.Answer[json.RawMessage] {
	if p.election.Store.Shared() {
		return nil
	}
	return p.askEach(ctx, hosts, m)
}

func (p *Peers) askEach(ctx context.Context, hosts []agent.Member, m message) []fanout.Answer[json.RawMessage] {
	if p.relay == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, announceTime)
	defer cancel()
	self := p.election.Mesh.Self().Ref
	return fanout.Ask(ctx, hosts, func(ctx context.Context, host agent.Member) (json.RawMessage, error) {
		if host.Ref == self {
			return nil, nil
		}
		return p.send(ctx, host, m)
	})
}
