package gossip

import (
	"net/netip"
	"sync"
	"time"
)

// A full sync costs as much as the mesh is large, so none is made by the clock. Every answer to a probe
// carries a digest of the peer's list, and a host syncs only when it has not met its own for a while.
const (
	shortestDiscord = 2 * time.Second
	// pausePerHost spaces a host's syncs, so that they take the same bandwidth in any mesh.
	pausePerHost = 10 * time.Millisecond
)

// syncs decides when to exchange the whole list with a peer.
type syncs struct {
	mu               sync.Mutex
	agreedAt, lastAt time.Time
	wanted           netip.AddrPort
}

func (s *syncs) agreed() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.agreedAt = time.Now()
}

// want asks for a sync with a peer that lives outside our list, or has restarted.
func (s *syncs) want(peer netip.AddrPort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.wanted = peer
}

// due reports whether to sync now, and with whom if that matters.
func (s *syncs) due(size int) (peer netip.AddrPort, isDue bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	pause := time.Duration(size) * pausePerHost
	if !s.wanted.IsValid() {
		pause = max(pause, shortestDiscord)
		if size < 2 || time.Since(s.agreedAt) < pause {
			return peer, false
		}
	}
	if time.Since(s.lastAt) < pause {
		return peer, false
	}
	peer, s.wanted, s.lastAt = s.wanted, netip.AddrPort{}, time.Now()
	return peer, true
}

func (m *Mesh) repair() {
	addr, isDue := m.syncs.due(m.size())
	if isDue && !addr.IsValid() {
		var peer Host
		peer, isDue = m.anyPeer()
		addr = peer.Gossip
	}
	if isDue {
		m.spawn(func() { _ = m.join(addr) })
	}
}

// Rejoin looks for the peers of an earlier life, which cannot find us if our port has changed. Only the
// very same agents answer: others at their addresses may belong to another mesh.
func (m *Mesh) Rejoin(peers []Identity) {
	m.spawn(func() {
		for range silentRounds {
			for _, peer := range peers {
				if !m.isMember(peer.Gossip) && (m.cfg.AnyAddress || peer.Gossip.Addr().IsLoopback()) {
					m.toss(peer.Gossip, message{Ping: &ping{For: peer.key(), Boot: peer.Boot, From: m.cfg.Self.Gossip}})
				}
			}
			if !m.sleep(round) {
				return
			}
		}
	})
}
