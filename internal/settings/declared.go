package settings

import (
	"log/slog"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/meshadmin/meshadmin/internal/evidence"
)

const (
	defaultGossipPort = 7946
	defaultHTTPPort   = 1729
)

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// Who the agent is and where it listens.
var (
	Name = declare("name", hostName, "",
		"name of this host in the mesh",
		"Operators already know their machines by it.").
		computed("the host name", machineName)

	Bind = declare("bind", gossipAddress(defaultGossipPort), netip.AddrPortFrom(loopback, defaultGossipPort),
		"address for gossip, with RPC on the next port; port 0 takes any free pair",
		"Loopback needs no set-up and exposes nothing.")

	// Advertise is invalid when not given. Its port is 0 when only an address was given.
	Advertise = declare("advertise", optional(gossipAddress(0), ""), netip.AddrPort{},
		"address at which peers reach this agent, if not that of --bind",
		"A bind to every address advertises the one that leads to the first of --join, or else that of the host's name.")

	Join = declare("join", peerList, nil,
		"agents to join, by name or address, retried for ever; our own is allowed",
		"One agent is a mesh.")

	// HTTP is invalid when the gateway is off.
	HTTP = declare("http", optional(httpAddress, "off"), netip.AddrPortFrom(loopback, defaultHTTPPort),
		"address of the HTTP gateway, or off; port 0 takes any free one",
		"Monarch's port, where its clients look.")

	Insecure = declare("insecure", toggle, false,
		"allow addresses other than loopback without --secret-file, so with no authentication or encryption",
		"Stacks and command lines are not for the whole network.")

	DataDir = declare("data-dir", path("DIR"), "",
		"folder for stored dumps and the agent's own files",
		"`$XDG_STATE_HOME` replaces `~/.local/state`, and the temporary folder stands in for a missing home. "+
			"Hosts that share a home over NFS each get a folder.").
		computed("~/.local/state/meshadmin/NAME", stateFolder)

	LogLevel = declare("log-level", logLevel, slog.LevelInfo,
		"least level that the agent logs: debug, info, warn or error",
		"Joins and exits are worth a line; single requests are not.")
)

// How the job is watched.
var (
	HangAfter = declare("hang-after", positiveTime, 30*time.Second,
		"how long ranks wait at one place before the job counts as stalled",
		"Longer than a training step, far shorter than a collective's time-out.")

	Kind = declare("kind", jobKind, evidence.Auto,
		"what may be idle: in a batch job nothing, in a service all that holds up nobody",
		"With auto, waiting for new work is healthy, and polling in an unknown way is inconclusive.")

	SampleEvery = declare("sample-every", timeOrZero, 10*time.Minute,
		"how often stacks are taken unasked; 0 is never",
		"A round costs about 60 ms of CPU for each rank. A proc that gives a reason is sampled sooner.")

	Places = declare("places", optional(path("FILE"), ""), "",
		"YAML file that extends the table of waiting places; read at each diagnosis",
		"The built-in table knows the standard library, MPI and several frameworks.")

	Linger = declare("linger", timeOrZero, 0,
		"how long run keeps serving after its command has ended",
		"A scheduler expects the allocation back at once.")

	Hook = declare("hook", toggle, true,
		"load the start-up hook into each interpreter; --hook=false turns it off",
		"It grants ptrace under Yama and reports uncaught exceptions.")

	Collectives = declare("collectives", toggle, true,
		"have the hook copy PyTorch's Flight Recorder, from one thread of each rank; --collectives=false turns that off",
		"Sequence numbers say exactly who waits for whom.")

	KernelLog = declare("kernel-log", path("FILE"), "/dev/kmsg",
		"the kernel's log, or a file in its format, which is followed for the GPUs' Xid errors",
		"Where that may not be read, a diagnosis goes without them.")

	Sysfs = declare("sysfs", path("DIR"), "/sys",
		"where sysfs is mounted, for InfiniBand and RoCE ports",
		"A container may have the host's elsewhere.")

	AllowLocals = declare("allow-locals", toggle, false,
		"let dumps include local variables",
		"Locals can hold secrets.")

	PySpyBin = declare("pyspy-bin", optional(path("FILE"), ""), "",
		"py-spy to try before the one on PATH",
		"It is looked for on PATH, where pip puts it, and then beside meshadmin.").
		withVariable("PYSPY_BIN")
)

// The store of dumps.
var (
	StoreMaxBytes = declare("store-max-bytes", byteSize, 256<<20,
		"size at which the store drops its oldest dumps",
		"Thousands of dumps, and little of a home's quota.")

	QueryTimeout = declare("query-timeout", positiveTime, 5*time.Second,
		"time limit of a query over stored dumps",
		"Enough to scan a full store.")

	QueryMaxRows = declare("query-max-rows", count, 10000,
		"most rows that a query may return",
		"An answer is held in memory, beside the job.")
)

// Time budgets. Their names and defaults are Monarch's.
var (
	SingleHostTimeout = declare("single-host-timeout", positiveTime, 3*time.Second,
		"how long the gateway waits for one host",
		"A live agent answers in milliseconds.")

	QueryChildTimeout = declare("query-child-timeout", positiveTime, 100*time.Millisecond,
		"time limit of the probe that precedes the dump of one proc",
		"An absent proc should fail at once, not after the bridge timeout.")

	TreeTimeout = declare("tree-timeout", positiveTime, 10*time.Second,
		"time limit of a walk over the whole mesh",
		"Hosts are asked in parallel, so a few host timeouts suffice.")

	ConfigDumpBridgeTimeout = declare("config-dump-bridge-timeout", positiveTime, 5*time.Second,
		"how long the gateway waits for a host's settings",
		"One call to one host, with room for a busy one.")

	PySpyTimeout = declare("pyspy-timeout", positiveTime, 10*time.Second,
		"time limit of a dump, all its attempts together",
		"Native unwinding is slow on a loaded host.")

	PySpyBridgeTimeout = declare("pyspy-bridge-timeout", positiveTime, 13*time.Second,
		"how long the gateway waits for a dump; must exceed --pyspy-timeout",
		"The agent needs time to end py-spy and say so.")

	PySpyClientTimeout = declare("pyspy-client-timeout", positiveTime, 20*time.Second,
		"how long a client waits for a dump",
		"The gateway's own answer, which names the cause, should come first.")

	PySpyMaxProfileDuration = declare("pyspy-max-profile-duration", positiveTime, 5*time.Minute,
		"longest profile that may be asked for",
		"A forgotten request should not sample a job for hours.")
)

func machineName(*Values) string {
	name, err := os.Hostname()
	if err != nil || name == "" {
		return "localhost"
	}
	return name
}

func stateFolder(v *Values) string {
	host := url.PathEscape(Name.Get(v))
	// The XDG specification has a relative path ignored.
	if state := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(state) {
		return filepath.Join(state, "meshadmin", host)
	}
	if home, ok := usableHome(); ok {
		return filepath.Join(home, ".local", "state", "meshadmin", host)
	}
	return filepath.Join(os.TempDir(), "meshadmin-"+strconv.Itoa(os.Getuid()), host)
}

// usableHome sees through the homes that containers give to unknown users: / and /nonexistent.
func usableHome() (string, bool) {
	home, err := os.UserHomeDir()
	if err != nil || !filepath.IsAbs(home) || home == "/" {
		return "", false
	}
	info, err := os.Stat(home)
	return home, err == nil && info.IsDir()
}
