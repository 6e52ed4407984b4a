package gossip

import (
	"fmt"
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

// doubtNamesakes takes the agents of a name, but the latest, for its former lives until they answer.
// So one that restarts on another port is never listed twice.
func (r *roster) doubtNamesakes(name string) {
	latest := r.latestAlive(name)
	for _, key := range r.named[name] {
		if e := r.entries[key]; e != nil && e.Status == introspect.HostAlive && max(e.Boot, e.rival) < latest && e.Identity != r.self {
			r.mark(e, introspect.HostUnreachable, time.Now())
		}
	}
}

func (r *roster) latestAlive(name string) (boot int64) {
	for _, key := range r.named[name] {
		if e := r.entries[key]; e.Status == introspect.HostAlive {
			boot = max(boot, e.Boot)
		}
	}
	return boot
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
	e.patience, e.pings, e.rival = silentRounds, 0, max(e.rival, r.latestAlive(id.Name))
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

// tend settles disputes, looks for the lost and repairs our list, until the mesh stops.
func (m *Mesh) tend() {
	for n := 0; m.sleep(round); n++ {
		open, silent := m.roster.nextRound()
		for _, id := range silent {
			m.logStatus(id, introspect.HostUnreachable)
		}
		for _, d := range open {
			m.pursue(d)
		}
		if n%2 == 0 {
			m.seekLost(n%12 == 0)
		}
		m.repair()
	}
}

func (m *Mesh) pursue(d dispute) {
	const streamEvery = 20
	question := message{Ping: &ping{For: d.key(), From: m.cfg.Self.Gossip}}
	if d.pings%streamEvery == 2 { // some networks pass no UDP
		question.Ping.Stream = true
		m.post(d.Gossip, question)
		return
	}
	if d.pings < streamEvery {
		m.toss(d.Gossip, question)
	}
	if d.pings == 1 && d.Status == introspect.HostAlive { // we may have missed its goodbye
		if peer, found := m.anyPeer(); found {
			m.toss(peer.Gossip, question)
		}
	}
}

// seekLost heals partitions: memberlist never again probes a peer that it has declared dead.
func (m *Mesh) seekLost(stream bool) {
	v := m.roster.view()
	// Each lost host is tried by a few of us at a time, however many we are.
	if rand.IntN(len(v.peers)+1) >= 3*len(v.lost) {
		return
	}
	// One that was lost lately must not have to wait its turn among thousands that are gone for good.
	host := v.lost[int(math.Pow(float64(len(v.lost)+1), rand.Float64()))-1]
	question := message{Ping: &ping{For: host.key(), From: m.cfg.Self.Gossip, Stream: stream}}
	if stream {
		m.post(host.Gossip, question)
	} else {
		m.toss(host.Gossip, question)
	}
}

func (m *Mesh) anyPeer() (Host, bool) {
	peers := m.roster.view().peers
	if len(peers) == 0 {
		return Host{}, false
	}
	return peers[rand.IntN(len(peers))], true
}

func (m *Mesh) answerPing(p ping) {
	var answer message
	if self := m.cfg.Self; p.For == self.key() && (p.Boot == 0 || p.Boot == self.Boot) {
		answer.Pong = &self
	} else if known, found := m.roster.reportOn(p.For); found && known.Status == introspect.HostLeft {
		answer.Report = &report{Host: known.Host}
	} else {
		return
	}
	if p.Stream {
		m.post(p.From, answer)
	} else {
		m.toss(p.From, answer)
	}
}

func (m *Mesh) takePong(id Identity) {
	isBack, isMember := m.roster.heard(id)
	if isBack {
		m.logStatus(id, introspect.HostAlive)
	}
	m.checkName(id)
	// A host that was only slow is pinged by all, and a few are enough to tell it what was said of it.
	if !isMember && (isBack || rand.IntN(m.size()+1) < 4) {
		m.syncs.want(id.Gossip)
	}
}

func (m *Mesh) logStatus(id Identity, status introspect.HostStatus) {
	m.cfg.Log.Info("host is "+string(status), "host", id.Name, "at", id.Gossip)
	if status != introspect.HostAlive && id.Name == m.cfg.Self.Name {
		m.cfg.Retract(nameTaken(id))
	}
}

// checkName takes an agent that is known to run.
func (m *Mesh) checkName(live Identity) {
	if live.Name != m.cfg.Self.Name {
		return
	}
	m.cfg.Notice(nameTaken(live))
	if live.Boot < m.cfg.Self.Boot {
		select {
		case m.elder <- live:
		default:
		}
	}
}

func nameTaken(by Identity) string {
	return fmt.Sprintf("the agent at %s is also named %s: give each its own --name", by.Gossip, by.Name)
}

// Elder delivers an agent that had our name before we started, and still answers.
func (m *Mesh) Elder() <-chan Identity { return m.elder }
