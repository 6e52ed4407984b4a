package agent

import (
	"cmp"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/user"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/meshadmin/meshadmin/agent/internal/changes"
	"github.com/meshadmin/meshadmin/agent/internal/collect/devices"
	"github.com/meshadmin/meshadmin/agent/internal/gossip"
	"github.com/meshadmin/meshadmin/agent/internal/procs"
	"github.com/meshadmin/meshadmin/agent/internal/rpc"
	"github.com/meshadmin/meshadmin/internal/machine"
	"github.com/meshadmin/meshadmin/internal/mask"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/pyspy"
)

// Config says how an agent starts.
type Config struct {
	Settings *settings.Values
	// Log takes the agent's own story, and every notice. It may be nil.
	Log *slog.Logger
	// AnyPort makes an agent whose ports are taken use free ones, and say so, instead of failing.
	AnyPort bool
	// Machine is nil for the real one. Only this module's own simulation can make another.
	Machine machine.Machine
}

// Agent is one host's agent.
type Agent struct {
	values  *settings.Values
	machine machine.Machine
	log     *slog.Logger
	self    gossip.Identity
	// location is that of self, as references have it.
	location string
	ports    ports
	mesh     *gossip.Mesh
	table    *procs.Table
	devices  *devices.Monitor // nil for a simulated machine
	server   *http.Server
	client   *rpc.Client
	serving  sync.WaitGroup
	stop     sync.Once
	members  atomic.Pointer[memberList]
	relay    atomic.Pointer[RelayHandler]

	resolves resolves
	told     changes.Host
	heard    changes.Gateway
	unfollow func() // stops reading --secret-file

	mu      sync.Mutex
	notices []string
	runs    map[*session]bool
	lock    net.Listener // where runs arrive, or nil
}

// Start binds the agent's ports and joins the mesh. The caller must call Close.
func Start(cfg Config) (*Agent, error) {
	a := &Agent{
		values: cfg.Settings, machine: cfg.Machine, log: cmp.Or(cfg.Log, slog.New(slog.DiscardHandler)),
		client: rpc.NewClient(), runs: map[*session]bool{}, unfollow: func() {},
	}
	if a.machine != nil {
		a.client.Dial = a.machine.DialContext
	}
	ring, err := a.values.Secrets()
	if err != nil {
		return nil, err
	}
	if err := a.listen(cfg.AnyPort); err != nil {
		return nil, err
	}
	a.self = a.ports.identity(a.values)
	a.location = locationOf(a.self)
	a.self.User, a.self.Data = userName(), dataSince(settings.DataDir.Get(a.values))

	a.mesh, err = gossip.Start(gossip.Config{
		Self: a.self, Transport: a.ports.gossip, AnyAddress: a.values.MayLeaveLoopback(), Log: a.log,
		Notice: a.notice, Retract: a.retract, Keys: gossipKeys(ring),
	})
	if err != nil {
		a.ports.close()
		return nil, err
	}
	if a.machine != nil {
		a.machine.Gossiping(a.mesh.List())
	}
	a.startDevices()
	a.table = procs.Start(procs.Config{
		Settings: a.values, Machine: a.machine, Devices: a.devices, Location: a.location, Changed: a.announce, Log: a.log,
	})
	a.server = &http.Server{
		Handler: a.routes(), ReadHeaderTimeout: 10 * time.Second, ReadTimeout: 30 * time.Second, IdleTimeout: 2 * time.Minute,
		MaxHeaderBytes: 16 << 10, ErrorLog: slog.NewLogLogger(a.log.Handler(), slog.LevelWarn),
	}
	if ring != nil {
		a.secure(ring)
	}
	a.serving.Go(func() { _ = a.server.Serve(a.ports.rpc) })
	a.mesh.Join(settings.Join.Get(a.values))
	a.checkPySpy()
	a.checkDataDir()
	return a, nil
}

func userName() string {
	if u, err := user.Current(); err == nil && len(u.Username) <= 64 {
		return u.Username
	}
	return strconv.Itoa(os.Getuid())
}

func (a *Agent) checkPySpy() {
	if _, missing := pyspy.Locate(settings.PySpyBin.Get(a.values)); missing != nil {
		a.notice(missing.Error())
	}
}

func (a *Agent) checkDataDir() {
	folder := settings.DataDir.Get(a.values)
	if err := cmp.Or(os.MkdirAll(folder, 0o700), unix.Access(folder, unix.W_OK)); err != nil {
		a.notice(fmt.Sprintf("cannot write to %s (%s), so no log or dump is kept: give another --data-dir", folder, reason(err)))
	}
}

// Gateway returns the listener for the HTTP gateway, or nil if that is off. The agent binds it so
// that it can tell its peers; the caller serves it.
func (a *Agent) Gateway() net.Listener { return a.ports.http }

// GossipAddr returns the address that another agent gives as --join.
func (a *Agent) GossipAddr() string { return a.self.Gossip.String() }

func (a *Agent) announce(record procs.Record) { a.mesh.Announce(noteOf(record, false)) }

// Close hands the agent's records to its peers and leaves the mesh. The procs are not touched.
func (a *Agent) Close() {
	a.shutDown(func() {
		var last []gossip.Note
		for _, p := range slices.Backward(a.table.All()) {
			if record, worthKeeping := p.Node().Handover(); worthKeeping {
				if len(last) == 0 {
					record.Devices = withEvents(a.ownDevices())
				}
				last = append(last, noteOf(record, true))
			}
		}
		slices.Reverse(last)
		a.mesh.Leave(last)
	})
}

// Abort stops the agent without a goodbye, as a crash would.
func (a *Agent) Abort() { a.shutDown(a.mesh.Abort) }

func (a *Agent) shutDown(leave func()) {
	a.stop.Do(func() {
		a.unfollow()
		leave()
		_ = a.server.Close()
		a.serving.Wait()
		if a.table.Close(); a.devices != nil {
			a.devices.Close()
		}
		a.client.Close()
		if a.ports.http != nil {
			_ = a.ports.http.Close()
		}
		a.mu.Lock()
		defer a.mu.Unlock()
		if a.lock != nil {
			_ = a.lock.Close()
		}
	})
}

// notice tells the user, through the log and every `run`, of a problem that they can mend.
func (a *Agent) notice(line string) {
	const maxNotices = 20
	line = mask.Text(line)
	a.mu.Lock()
	defer a.mu.Unlock()
	if slices.Contains(a.notices, line) || len(a.notices) >= maxNotices {
		return
	}
	a.log.Warn(line)
	a.notices = append(a.notices, line)
	for run := range a.runs {
		run.notice(line)
	}
}

// retract keeps a notice that no longer holds from the runs that are yet to come.
func (a *Agent) retract(line string) {
	line = mask.Text(line)
	a.mu.Lock()
	defer a.mu.Unlock()
	a.notices = slices.DeleteFunc(a.notices, func(given string) bool { return given == line })
}

func locationOf(id gossip.Identity) string { return "tcp://" + id.RPC.String() }

func memberOf(host gossip.Host) Member {
	return Member{
		Name: host.Name, Ref: introspect.HostRef(locationOf(host.Identity)), Status: host.Status,
		StartedAt: time.Unix(0, host.Boot), StartedBy: host.User, Gateway: host.Gateway, DataSince: timeOrZero(host.Data),
	}
}

// Self returns this agent's own host.
func (a *Agent) Self() Member { return memberOf(a.selfHost()) }

func (a *Agent) selfHost() gossip.Host {
	return gossip.Host{Identity: a.self, Status: introspect.HostAlive}
}

// Members lists the hosts by name, those that are down included.
func (a *Agent) Members() []Member {
	hosts := a.mesh.Hosts()
	// Gossip returns the same list until something changes.
	last := a.members.Load()
	if last == nil || len(hosts) == 0 || len(last.hosts) != len(hosts) || &last.hosts[0] != &hosts[0] {
		last = &memberList{hosts, make([]Member, len(hosts))}
		for i, host := range hosts {
			last.members[i] = memberOf(host)
		}
		a.members.Store(last)
	}
	return slices.Clone(last.members)
}

// memberList is what Members made of a list of hosts.
type memberList struct {
	hosts   []gossip.Host
	members []Member
}
