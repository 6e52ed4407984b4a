package gossip

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/meshadmin/meshadmin/internal/reach"
)

const (
	// Hosts of one job start seconds apart, so a peer that is not there yet is no news at first.
	patience   = 5 * time.Second
	firstRetry = 200 * time.Millisecond
	lastRetry  = 3 * time.Second
	// seedsAtOnce spares a --join that names every host a full sync with each: most are members by their turn.
	seedsAtOnce = 3
	// aliasRetry spares the first host a full sync with every other each few seconds.
	aliasRetry = time.Minute
	// lastChance is how long a run that is about to end waits for a peer's first answer.
	lastChance = 2 * time.Second
)

var errNotLoopback = errors.New("it is not on loopback, which needs --secret-file or --insecure")

// seed is a peer that the user named.
type seed struct {
	name string

	mu       sync.Mutex
	answered bool
	failure  error
	notice   string // given and not yet taken back
}

// Join keeps us in the mesh of these peers, by trying for ever each one that is not a live member.
func (m *Mesh) Join(names []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for place, i := range rand.Perm(len(names)) {
		if name := names[i]; m.seeds[name] == nil && m.ctx.Err() == nil {
			s := &seed{name: name}
			m.seeds[name] = s
			m.workers.Go(func() {
				if m.sleep(time.Duration(place/seedsAtOnce) * firstRetry) {
					m.follow(s)
				}
			})
		}
	}
}

// WarnOfSilentPeers gives the notices that are still being held back, after one more try: a short
// command may end before a healthy peer has had time to answer.
func (m *Mesh) WarnOfSilentPeers() {
	m.mu.Lock()
	tries := map[*seed]chan struct{}{}
	for _, s := range m.seeds {
		if s.undecided() && m.ctx.Err() == nil {
			done := make(chan struct{})
			tries[s] = done
			m.workers.Go(func() {
				defer close(done)
				m.try(s)
			})
		}
	}
	m.mu.Unlock()

	ctx, cancel := context.WithTimeout(m.ctx, lastChance)
	defer cancel()
	for s, done := range tries {
		select {
		case <-done:
		case <-ctx.Done():
		}
		m.warnIfSilent(s)
	}
}

func (s *seed) succeeded() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failure == nil
}

func (s *seed) undecided() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.answered && s.notice == ""
}

func (m *Mesh) warnIfSilent(s *seed) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.answered || s.notice != "" || errors.Is(s.failure, errOtherSecret) {
		return
	}
	why := "no reply"
	if s.failure != nil {
		// The innermost cause comes last, and memberlist wraps it in a list over several lines.
		text := strings.TrimSpace(s.failure.Error())
		why = strings.TrimSpace(text[strings.LastIndex(text, ": ")+1:])
	}
	s.notice = fmt.Sprintf("peer %s does not answer (%s) and will be retried: check --join, and that an agent has that --bind",
		s.name, why)
	m.cfg.Notice(s.notice)
}

func (m *Mesh) follow(s *seed) {
	defer time.AfterFunc(patience, func() { m.warnIfSilent(s) }).Stop()
	var addrs []netip.AddrPort
	var joined *view // the mesh as it was after the last join that succeeded
	var joinedAt time.Time
	for pause := firstRetry; ; pause = min(pause*3/2, lastRetry) {
		// A peer may answer at an address that it does not advertise, and so never count as a member.
		now := m.roster.view()
		settled := now == joined && len(now.peers) > 0 && time.Since(joinedAt) < aliasRetry
		if len(addrs) == 0 || !settled && slices.ContainsFunc(addrs, m.isStranger) {
			if addrs = m.try(s); s.succeeded() && !slices.ContainsFunc(addrs, m.isMember) {
				joined, joinedAt = m.roster.view(), time.Now()
			}
		}
		if !m.sleep(pause) {
			return
		}
	}
}

// try joins a peer unless it is a member, and returns its addresses.
func (m *Mesh) try(s *seed) []netip.AddrPort {
	addrs, err := m.resolve(s.name)
	if strangers := slices.DeleteFunc(slices.Clone(addrs), m.isMember); len(strangers) > 0 {
		err = m.join(strangers...)
	}
	answered := err == nil || slices.ContainsFunc(addrs, m.isMember)

	s.mu.Lock()
	defer s.mu.Unlock()
	if answered && s.notice != "" {
		m.cfg.Retract(s.notice)
		s.notice = ""
	}
	s.answered = s.answered || answered
	if m.ctx.Err() == nil {
		s.failure = err
	}
	return addrs
}

func (m *Mesh) isMember(addr netip.AddrPort) bool { return m.roster.view().liveAddr[addr] }

func (m *Mesh) isStranger(addr netip.AddrPort) bool { return !m.isMember(addr) }

// resolve returns the addresses of a peer that we can reach from the one that we are bound to.
func (m *Mesh) resolve(name string) ([]netip.AddrPort, error) {
	addrs, err := reach.Peer(m.ctx, name, m.cfg.Self.Gossip.Addr())
	if err != nil {
		return nil, err
	}
	addrs = slices.DeleteFunc(addrs, func(addr netip.AddrPort) bool { return !m.cfg.AnyAddress && !addr.Addr().IsLoopback() })
	if len(addrs) == 0 {
		return nil, errNotLoopback
	}
	return addrs, nil
}

// join syncs with the first of these peers that answers, taking them in a random order.
func (m *Mesh) join(addrs ...netip.AddrPort) (err error) {
	for _, i := range rand.Perm(len(addrs)) {
		_, err = m.list.Join([]string{addrs[i].String()})
		if err = m.judgeSecret(addrs[i], err); err == nil {
			break
		}
	}
	return err
}

func (m *Mesh) sleep(d time.Duration) bool {
	select {
	case <-m.ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
