// Package simmesh runs real agents and gateways by the thousand in one process. Only the network,
// the processes and the clock are simulated.
//
// The clock is that of testing/synctest: it stands still while any goroutine has work. So no host
// misses a probe because all share a few cores, and a rate is the same on a busy machine.
package simmesh

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/meshadmin/meshadmin/admin"
	"github.com/meshadmin/meshadmin/agent"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/machine"
	"github.com/meshadmin/meshadmin/internal/secret"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/internal/testing/secrettest"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// HangAfter is every agent's --hang-after: the shortest at which they read their procs no more
// often than by default.
const HangAfter = 10 * time.Second

// Config describes a mesh. Its agents share a secret, as those of a cluster do.
type Config struct {
	Hosts int
	// Ranks is for each host. The default is 8.
	Ranks int
	// Unsettled starts all agents at once with the first as their --join, and leaves the rest to
	// them. Otherwise each knows all from the start, and the news of their arrival has died down.
	Unsettled bool
	// NoRecords leaves the ranks without those of their collectives, as under MPI.
	NoRecords bool
	// Configure may change each host's settings. Unless it sets --watch, no gateway opens incidents.
	Configure func(*settings.Values)
}

// Mesh is a cluster that runs one job.
type Mesh struct {
	Hosts []*Host
	Job   *Job

	network *network
}

// Host is an agent with a gateway.
type Host struct {
	*agent.Agent
	Client *client.Client

	link *link
	list *memberlist.Memberlist
	stop func()
}

// Run starts a mesh, calls use, and stops the mesh. Within use, time.Sleep lets simulated time
// pass. It runs on a goroutine of its own, so it must not call t.Fatal.
func Run(t testing.TB, cfg Config, use func(*Mesh)) {
	t.Helper()
	folder, secretFile := t.TempDir(), secrettest.File(t, secret.Generate())
	bubble, isTest := t.(*testing.T)
	if !isTest {
		bubble = new(testing.T) // synctest takes no benchmark
	}
	synctest.Test(bubble, func(*testing.T) {
		m := &Mesh{Job: new(Job), network: &network{ports: map[netip.AddrPort]*port{}}}
		defer m.stop()
		if err := m.start(cfg, folder, secretFile); err != nil {
			t.Error(err)
			return
		}
		use(m)
	})
}

// HostName returns the name of the host with this index.
func HostName(index int) string { return fmt.Sprintf("node-%04d", index) }

// Nothing simulated reaches a socket. Should a change break that, these addresses are on loopback,
// and their ports are below those that any test can hold.
const (
	gossipPort = 2
	httpPort   = 4
)

func addressOf(index int) netip.Addr {
	return netip.AddrFrom4([4]byte{127, 77, byte(index >> 8), byte(index)})
}

func (m *Mesh) start(cfg Config, folder, secretFile string) error {
	ranks := cmp.Or(cfg.Ranks, 8)
	if !cfg.NoRecords {
		m.Job.members = evidence.Members(fmt.Sprint("0-", ranks*cfg.Hosts-1))
	}
	for i := range cfg.Hosts {
		host := &Host{link: &link{network: m.network, ip: addressOf(i)}}
		values := settings.Defaults()
		settings.Name.Set(values, HostName(i))
		settings.Bind.Set(values, netip.AddrPortFrom(host.link.ip, gossipPort))
		settings.HTTP.Set(values, netip.AddrPortFrom(host.link.ip, httpPort))
		settings.DataDir.Set(values, filepath.Join(folder, HostName(i)))
		settings.SecretFile.Set(values, secretFile)
		settings.PySpyBin.Set(values, os.Args[0]) // it has to exist, and is never run
		settings.HangAfter.Set(values, HangAfter)
		settings.Watch.Set(values, false)
		if cfg.Unsettled {
			settings.Join.Set(values, []string{netip.AddrPortFrom(addressOf(0), gossipPort).String()})
		}
		if cfg.Configure != nil {
			cfg.Configure(values)
		}
		if err := host.start(values, m.Job.launch(ranks, ranks*cfg.Hosts)); err != nil {
			return err
		}
		m.Hosts = append(m.Hosts, host)
	}
	if cfg.Unsettled {
		return nil
	}
	return m.settle()
}

// simulated is a host as its agent sees it.
type simulated struct {
	*link
	host     *Host
	launcher machine.Process
}

func (s simulated) Processes() []machine.Process { return []machine.Process{s.launcher} }

func (s simulated) Gossiping(list *memberlist.Memberlist) { s.host.list = list }

func (h *Host) start(values *settings.Values, launcher machine.Process) (err error) {
	if h.Agent, err = agent.Start(agent.Config{Settings: values, Machine: simulated{h.link, h, launcher}}); err != nil {
		return err
	}
	gateway := admin.New(admin.Config{Mesh: h.Agent, Settings: values, Logger: slog.New(slog.DiscardHandler)})
	ctx, cancel := context.WithCancel(context.Background())
	var watching sync.WaitGroup
	watching.Go(func() { gateway.Watch(ctx) })
	h.Client, h.stop = gateway.Client(), func() {
		cancel()
		watching.Wait()
		_ = gateway.Close()
		h.Abort()
	}
	return nil
}

func (m *Mesh) stop() {
	var stopping sync.WaitGroup
	for _, host := range m.Hosts {
		stopping.Go(host.stop)
	}
	stopping.Wait()
	time.Sleep(time.Hour) // memberlist waits for none of its goroutines, and some have a timer to sit out
}

// Traffic returns what all hosts together have sent so far.
func (m *Mesh) Traffic() Traffic { return m.network.traffic() }

// Cut makes the network lose all that goes to or comes from the host, or no longer.
func (h *Host) Cut(cut bool) { h.link.cut.Store(cut) }

// Alive counts the hosts that this one takes for alive.
func (h *Host) Alive() (n int) {
	for _, member := range h.Members() {
		if member.Status == introspect.HostAlive {
			n++
		}
	}
	return n
}

// Await lets time pass until a condition holds, and returns how long that took. It gives up after
// five simulated minutes.
func Await(condition func() bool) (took time.Duration, held bool) {
	began := time.Now()
	for !condition() {
		if time.Since(began) > 5*time.Minute {
			return time.Since(began), false
		}
		time.Sleep(100 * time.Millisecond)
	}
	return time.Since(began), true
}
