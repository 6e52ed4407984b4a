package gossip

import (
	"context"
	"hash/fnv"
	"math"
	"math/rand/v2"
	"time"

	"github.com/meshadmin/meshadmin/introspect"
)

// Memberlist's word that a host has died only begins a dispute, which the host settles by answering
// our own pings or by staying silent. So a peer that is itself cut off or starved condemns nobody, and
// an answer counts however late it comes. Silence is counted in rounds and not by the clock, since
// the time for which we were stopped ourselves is no evidence.
const (
	probeEvery    = 750 * time.Millisecond
	suspicionMult = 2
	round         = 500 * time.Millisecond
	// silentRounds is the silence that makes a host unreachable, memberlist's suspicion included.
	silentRounds = 11
	fewestRounds = 3
)

// roundsAfterSuspicion is what remains of silentRounds, since memberlist suspects for longer in a larger mesh.
func roundsAfterSuspicion(members int) int {
	suspicion := suspicionMult * max(1, math.Log10(float64(members))) * float64(probeEvery)
	return max(fewestRounds, silentRounds-int(suspicion/float64(round)))
}

func hashOf(text string) uint64 {
	hash := fnv.New64a()
	hash.Write([]byte(text))
	return hash.Sum64()
}

// review notes whether memberlist and an entry disagree.
func (r *roster) review(e *entry) {
	key := e.key()
	_, isMember := r.members[key]
	if e.Status == introspect.HostAlive && !isMember || e.Status == introspect.HostUnreachable && isMember {
		r.disputed[key] = true
	} else {
		delete(r.disputed, key)
		e.pings = 0
	}
}

// joined takes memberlist's word that an agent lives, unless we have found it silent: that word may
// be stale. It reports whether the agent is new.
func (r *roster) joined(id Identity) (isNew bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	key := id.key()
	hash := rand.NewPCG(hashOf(key), uint64(id.Boot)).Uint64()
	r.digest ^= r.members[key] ^ hash
	r.members[key] = hash
	e := r.liveEntryFor(id)
	if e == nil {
		return false
	}
	if isNew = e.Status == ""; isNew {
		r.mark(e, introspect.HostAlive, time.Time{})
		r.doubtNamesakes(id.Name)
	}
	r.review(e)
	return isNew
}

// dropped notes that memberlist takes an agent for gone.
func (r *roster) dropped(key string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.digest ^= r.members[key]
	delete(r.members, key)
	if e := r.entries[key]; e != nil {
		e.patience = roundsAfterSuspicion(len(r.members) + 1)
		r.review(e)
	}
}

// heard notes an agent's own answer.
func (r *roster) heard(id Identity) (isBack, isMember bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	e := r.liveEntryFor(id)
	if e == nil || e.Status == introspect.HostLeft {
		return false, true
	}
	e.patience, e.pings = silentRounds, 0
	for _, key := range r.named[id.Name] {
		e.rival = max(e.rival, r.entries[key].Boot)
	}
	if isBack = e.Status != introspect.HostAlive; isBack {
		r.mark(e, introspect.HostAlive, time.Time{})
	}
	_, isMember = r.members[id.key()]
	return isBack, isMember
}

// dispute is a host that is to be pinged, and how many pings it has left unanswered.
type dispute struct {
	Host
	pings int
}

// nextRound returns the disputes that go on, and the hosts that have now been silent for too long.
func (r *roster) nextRound() (open []dispute, silent []Identity) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for key := range r.disputed {
		e := r.entries[key]
		if e.patience--; e.Status == introspect.HostAlive && e.patience < 0 {
			r.mark(e, introspect.HostUnreachable, time.Now())
			silent = append(silent, e.Identity)
			continue
		}
		open = append(open, dispute{e.Host, e.pings})
		e.pings++
	}
	return open, silent
}

// membership returns the digest and the number of memberlist's live hosts.
func (r *roster) membership() (digest uint64, size int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.digest, len(r.members)
}

func (m *Mesh) size() int {
	_, size := m.roster.membership()
	return size
}

// WhileReachable returns a context for a call to a host. It ends as soon as the host is found
// unreachable, however long the call was prepared to wait.
func (m *Mesh) WhileReachable(parent context.Context, host Identity) (ctx context.Context, release func()) {
	ctx, cancel := context.WithCancel(parent)
	r, key := m.roster, host.key()
	r.mu.Lock()
	defer r.mu.Unlock()
	e := r.entries[key]
	if e == nil || e.Status == introspect.HostUnreachable {
		cancel()
		return ctx, cancel
	}
	if e.reachable == nil {
		e.reachable, e.lose = context.WithCancel(context.Background())
	}
	forget := context.AfterFunc(e.reachable, cancel)
	return ctx, func() {
		forget()
		cancel()
	}
}

func (e *entry) cutCalls() {
	if e.reachable != nil {
		e.lose()
		e.reachable = nil
	}
}
