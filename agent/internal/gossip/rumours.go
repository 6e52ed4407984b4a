package gossip

import (
	"encoding/json"
	"fmt"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/meshadmin/meshadmin/introspect"
)

// When a job fails, every host wants the first failures for its diagnosis, just as their keepers leave.
// The thousands that follow from them are not worth telling to all.
const (
	failuresTold  = 32
	failureWindow = time.Minute
)

// allowance counts the failures that we have passed on lately.
type allowance struct {
	mu    sync.Mutex
	since time.Time
	used  int
}

func (a *allowance) take() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if time.Since(a.since) > failureWindow {
		a.since, a.used = time.Now(), 0
	}
	a.used++
	return a.used <= failuresTold
}

// spread tells all hosts of a goodbye, and of the first failures. Memberlist relays only its own messages.
func (m *Mesh) spread(news report) {
	if news.Status == introspect.HostLeft {
		m.broadcast("left", report{Host: news.Host})
	}
	for _, note := range news.Notes {
		if note.Failed && m.failures.take() {
			note.Full = nil
			m.broadcast(fmt.Sprint(note.ID), report{Host: Host{Identity: news.Identity}, Notes: []Note{note}})
		}
	}
}

func (m *Mesh) broadcast(subject string, r report) {
	const packet, backlog = 1300, 4096 // what is larger or older is learnt by asking
	if data, err := json.Marshal(message{Report: &r}); err == nil && len(data) <= packet {
		m.queue.QueueBroadcast(&rumour{name: r.key() + "/" + subject, data: data})
	}
	if m.queue.NumQueued() > backlog {
		m.queue.Prune(backlog)
	}
}

// rumour is a broadcast that replaces an earlier one of the same name.
type rumour struct {
	name string
	data []byte
}

func (r *rumour) Name() string    { return r.name }
func (r *rumour) Message() []byte { return r.data }
func (r *rumour) Finished()       {}

func (r *rumour) Invalidates(other memberlist.Broadcast) bool {
	named, ok := other.(memberlist.NamedBroadcast)
	return ok && named.Name() == r.name
}
