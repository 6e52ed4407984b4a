// Package gossip keeps the list of hosts, and spreads a short note about each proc, so that the
// mesh still knows what ran on a host that has gone.
package gossip

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"
	"github.com/sourcegraph/conc"

	"github.com/meshadmin/meshadmin/introspect"
)

const (
	// MaxBrief is the size up to which a note's Brief fits in one packet beside its host's identity.
	MaxBrief = 800
	// heirs is how many peers get a leaving host's full notes.
	heirs = 8
	// Leaving holds up the exit of a `run`. The heirs spread the word if we could not.
	leaveTimeout = 300 * time.Millisecond
)

// Config says who we are.
type Config struct {
	Self      Identity
	Transport *Transport
	// AnyAddress allows peers outside loopback.
	AnyAddress bool
	// Keys, if there are any, encrypt the gossip: see SetKeys.
	Keys [][]byte
	Log  *slog.Logger
	// Notice tells the user of a problem that they can mend.
	Notice func(string)
	// Retract takes back a notice that no longer holds.
	Retract func(string)
}

// Mesh is our membership of a mesh.
type Mesh struct {
	cfg    Config
	list   *memberlist.Memberlist
	roster roster
	queue  memberlist.TransmitLimitedQueue
	size   atomic.Int64

	keyring *memberlist.Keyring

	ctx     context.Context
	cancel  context.CancelFunc
	joiners conc.WaitGroup
	mu      sync.Mutex
	seeds   map[string]*seed
	// reborn carries the addresses of peers that have restarted since we last heard from them.
	reborn chan netip.AddrPort
}

// Start begins to gossip, alone until Join is called or a peer joins us.
func Start(cfg Config) (*Mesh, error) {
	meta, err := json.Marshal(cfg.Self)
	if err != nil || len(meta) > memberlist.MetaMaxSize {
		return nil, fmt.Errorf("the host name %q is too long to gossip: give a shorter --name", cfg.Self.Name)
	}
	m := &Mesh{cfg: cfg, roster: roster{entries: map[string]*entry{}}, seeds: map[string]*seed{}, reborn: make(chan netip.AddrPort, 1)}
	m.ctx, m.cancel = context.WithCancel(context.Background())

	conf := memberlist.DefaultLANConfig()
	conf.Name = cfg.Self.key()
	conf.Label = "meshadmin" // Consul, Serf and Docker Swarm gossip on this port too
	conf.Transport = cfg.Transport
	conf.AdvertiseAddr, conf.AdvertisePort = cfg.Self.Gossip.Addr().String(), int(cfg.Self.Gossip.Port())
	conf.Logger = logger(cfg.Log)
	if len(cfg.Keys) > 0 {
		m.keyring = new(memberlist.Keyring)
		m.SetKeys(cfg.Keys)
		conf.Keyring = m.keyring
	}
	d := &delegate{m, meta}
	conf.Delegate, conf.Events, conf.Ping = d, d, d
	m.queue = memberlist.TransmitLimitedQueue{
		RetransmitMult: conf.RetransmitMult,
		NumNodes:       func() int { return int(m.size.Load()) },
	}
	if m.list, err = memberlist.Create(conf); err != nil {
		m.cancel()
		return nil, fmt.Errorf("starting gossip on %s: %w", cfg.Self.Gossip, err)
	}
	m.joiners.Go(m.rejoinLost)
	m.joiners.Go(m.greetReborn)
	return m, nil
}

// Hosts lists every host by name, those that are down included. The caller must not change it.
func (m *Mesh) Hosts() []Host { return m.roster.hosts() }

// HostAt returns the host whose RPC address this is.
func (m *Mesh) HostAt(rpc string) (Host, bool) { return m.roster.hostAt(rpc) }

// Notes returns what a host has announced.
func (m *Mesh) Notes(host Identity) []Note { return m.roster.notesOf(host) }

// Announce spreads a note about one of our procs.
func (m *Mesh) Announce(note Note) {
	m.learn(report{Host: Host{Identity: m.cfg.Self}, Notes: []Note{note}})
}

// learn takes in a report and passes on what was new, since memberlist relays only its own messages.
func (m *Mesh) learn(in report) {
	news, isNews := m.roster.merge(in)
	if !isNews {
		return
	}
	if news.Status != "" {
		m.broadcast("left", report{Host: news.Host})
	}
	for _, note := range news.Notes {
		note.Full = nil
		m.broadcast(fmt.Sprint(note.ID), report{Host: Host{Identity: news.Identity}, Notes: []Note{note}})
	}
}

func (m *Mesh) broadcast(subject string, r report) {
	const packet, backlog = 1300, 4096 // what is larger or older spreads by the full sync
	if data, err := json.Marshal(r); err == nil && len(data) <= packet {
		m.queue.QueueBroadcast(&message{name: r.key() + "/" + subject, data: data})
	}
	if m.queue.NumQueued() > backlog {
		m.queue.Prune(backlog)
	}
}

// Leave hands our last notes to some peers, gateways first, says goodbye and stops.
func (m *Mesh) Leave(last []Note) {
	goodbye := report{Host{Identity: m.cfg.Self, Status: introspect.HostLeft, DownAt: time.Now()}, last}
	peers := slices.DeleteFunc(slices.Clone(m.Hosts()), func(h Host) bool {
		return h.Status != introspect.HostAlive || h.Identity == m.cfg.Self
	})
	slices.SortStableFunc(peers, func(a, b Host) int { return cmp.Compare(len(b.Gateway), len(a.Gateway)) })

	giveUp := time.AfterFunc(time.Second, m.cfg.Transport.hangUp)
	defer giveUp.Stop()
	var sends conc.WaitGroup
	data, _ := json.Marshal(goodbye)
	for _, peer := range peers[:min(len(peers), heirs)] {
		node := &memberlist.Node{Name: peer.key(), Addr: peer.Gossip.Addr().AsSlice(), Port: peer.Gossip.Port()}
		sends.Go(func() {
			if err := m.list.SendReliable(node, data); err != nil {
				m.cfg.Log.Warn("handing over the last records", "to", peer.Name, "error", err)
			}
		})
	}
	sends.Wait()
	if len(peers) > 0 {
		m.broadcast("left", report{Host: goodbye.Host})
		_ = m.list.Leave(leaveTimeout)
	}
	m.Abort()
}

// Abort stops without a word, which peers take for a crash.
func (m *Mesh) Abort() {
	m.mu.Lock()
	m.cancel()
	m.mu.Unlock()
	m.cfg.Transport.hangUp()
	m.joiners.Wait()
	_ = m.list.Shutdown()
}
