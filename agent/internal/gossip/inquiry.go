package gossip

import (
	"math/rand/v2"
	"time"

	"github.com/meshadmin/meshadmin/introspect"
)

const (
	// asked is how many keepers are asked at a time, and answerTime how long the first ones are waited for.
	asked      = 3
	answerTime = 500 * time.Millisecond
)

// inquiry is our asking for the notes of a host, since its status last changed.
type inquiry struct {
	began, again time.Time
	awaited      int
	done         chan struct{}
}

// Notes returns what a host that does not answer has announced. The first call asks its keepers, and
// waits a moment for them.
func (m *Mesh) Notes(host Identity) []Note {
	key := host.key()
	if q, keepers := m.roster.inquire(host); q != nil {
		for _, keeper := range keepers {
			m.spawn(func() {
				if m.send(keeper.Gossip, message{Ask: &ask{About: host, From: m.cfg.Self.Gossip}}) != nil {
					m.roster.answered(key)
				}
			})
		}
		select {
		case <-q.done:
		case <-time.After(time.Until(q.began.Add(answerTime))):
		}
	}
	known, _ := m.roster.reportOn(key)
	return known.Notes
}

// inquire returns the inquiry about a host, or nil if there is no more to know, and whom to ask now.
func (r *roster) inquire(host Identity) (*inquiry, []Identity) {
	live := r.view().peers
	r.mu.Lock()
	defer r.mu.Unlock()
	e, now := r.entries[host.key()], time.Now()
	if e == nil || e.final {
		return nil, nil
	}
	if e.inquiry != nil && now.Before(e.inquiry.again) {
		return e.inquiry, nil
	}
	keepers := keepersOf(host, live)
	if len(keepers) == 0 {
		return nil, nil
	}
	// The first is a senior, who should know. The others are there in case it came too late.
	others := keepers[1:]
	rand.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	keepers = keepers[:min(len(keepers), asked)]
	if e.inquiry == nil {
		e.inquiry = &inquiry{began: now, awaited: len(keepers), done: make(chan struct{})}
	}
	// Those that know may be out of reach for now, so we ask again, ever more rarely.
	pause := max(time.Second, now.Sub(e.inquiry.began))
	if e.Status == introspect.HostAlive { // only we cannot reach it, and its notes go on changing
		pause = min(pause, 10*time.Second)
	}
	e.inquiry.again = now.Add(pause)
	return e.inquiry, keepers
}

// answered counts a keeper that is no longer waited for.
func (r *roster) answered(key string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if e := r.entries[key]; e != nil && e.inquiry != nil {
		if e.inquiry.awaited--; e.inquiry.awaited == 0 {
			close(e.inquiry.done)
		}
	}
}

func (m *Mesh) answerAsk(a ask) {
	known, _ := m.roster.reportOn(a.About.key())
	if known.Identity != a.About {
		known = report{Host: Host{Identity: a.About}}
	}
	m.post(a.From, message{Answer: &known})
}
