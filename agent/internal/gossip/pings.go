package gossip

import (
	"math"
	"math/rand/v2"

	"github.com/meshadmin/meshadmin/introspect"
)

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
