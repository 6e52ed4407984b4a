// Package evidence is what the agents' collectors find, and all that a diagnosis goes by. It is plain
// data, which does no I/O and names no fault. Nobody changes a value once it has been handed on.
//
// Times are by the clock of their own host, whose Skew puts them on the gateway's.
package evidence

import (
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/introspect"
)

// Version rises with any change that an older reader would misread. A new field needs none.
const Version = 1

// Mesh is the evidence of all hosts at one moment.
type Mesh struct {
	Version int       `json:"version" description:"Rises only with a change that an older reader would misread."`
	At      time.Time `json:"at" description:"When the last host had answered, by the gateway's clock."`
	Hosts   []Host    `json:"hosts"`
}

// Request asks for more than a summary, which costs the job nothing. Each list holds references of procs.
type Request struct {
	// Stacks asks for the threads of every proc whose main thread is not at work, and Dump for those of named procs.
	Stacks bool     `json:"stacks,omitempty"`
	Dump   []string `json:"dump,omitempty"`
	// Unwind asks for compiled frames, which pauses a proc for a moment.
	Unwind []string `json:"unwind,omitempty"`
	// Sample asks for a second of samples, and SampleAll for that of every proc.
	Sample    []string `json:"sample,omitempty"`
	SampleAll bool     `json:"sample_all,omitempty"`
	// SampleFor takes the place of that second.
	SampleFor time.Duration `json:"sample_for_ns,omitempty"`
	// History asks for the pace of each rank from so long ago, in steps of HistoryStep. With Retime, its records are read anew first.
	History     time.Duration `json:"history_ns,omitempty"`
	HistoryStep time.Duration `json:"history_step_ns,omitempty"`
	Retime      bool          `json:"retime,omitempty"`
	// Collectives asks for the whole of each rank's records, and RAS for NCCL's own report through named procs.
	Collectives bool     `json:"collectives,omitempty"`
	RAS         []string `json:"ras,omitempty"`
	// Suspects asks for Stacks and Collectives of a host on which a rank has failed or stands still.
	Suspects bool `json:"suspects,omitempty"`
	// Brief leaves out of a summary what keeps changing in a job that is well. It is too little for a diagnosis.
	Brief bool `json:"brief,omitempty"`
	// Devices asks for a fresh reading of every device.
	Devices bool `json:"devices,omitempty"`
	// KeptDevices asks for their last readings, and starts a new one for next time if those of the GPUs are older.
	KeptDevices time.Duration `json:"kept_devices_ns,omitempty"`
}

// ManyHosts is the size above which asking every host again costs more than detail that may go unused. In a smaller mesh
// Suspects is ignored and every look goes to all hosts, so that all evidence is of one moment.
const ManyHosts = 16

// LongestSample bounds SampleFor, so that the samples come within the time that a gateway allows.
const LongestSample = 5 * time.Second

// WantsDetail reports whether the request is for something that has to be read first.
func (r Request) WantsDetail() bool {
	return r.Stacks || r.SampleAll || r.Devices || r.Retime || len(r.Dump)+len(r.Unwind)+len(r.Sample)+len(r.RAS) > 0
}

// Settings are those that the user gave to an agent or a run. What was not given is zero.
type Settings struct {
	HangAfter time.Duration `json:"hang_after_ns,omitempty"`
	Kind      Kind          `json:"kind,omitempty" description:"batch or service, if --kind said so."`
}

// Kind says whether a job may be idle.
type Kind string

// The values of --kind.
const (
	Auto    Kind = "auto"
	Batch   Kind = "batch"
	Service Kind = "service"
)

// Host is the evidence of one host or, if it does not answer, what gossip remembers of it.
type Host struct {
	Name      string        `json:"name"`
	Reference string        `json:"reference"`
	Status    string        `json:"status" description:"alive, unreachable or left."`
	At        time.Time     `json:"at" description:"The host's own clock as it answered."`
	Skew      time.Duration `json:"skew_ns,omitempty" description:"How far that clock is at least ahead of the gateway's."`
	StartedAt time.Time     `json:"started_at,omitzero" description:"When its agent started. No clock of a thread goes back further."`
	DownAt    time.Time     `json:"down_at,omitzero"`
	Silence   string        `json:"silence,omitempty" description:"Why a host that is thought alive gave no answer."`
	Outdated  bool          `json:"outdated,omitempty" description:"Its agent is of the first release, which knows main threads only."`
	Detailed  bool          `json:"detailed,omitempty" description:"It has answered with its stacks and collectives."`
	Gaps      []Gap         `json:"gaps,omitempty" description:"What its agent cannot see, beyond the gaps of single procs."`
	Settings
	// OfRuns keeps one team's flags from another's job.
	OfRuns bool    `json:"of_runs,omitempty" description:"A run started its agent, whose settings are therefore of that run's job alone."`
	Procs  []Proc  `json:"procs,omitempty"`
	Stacks []Stack `json:"stacks,omitempty" description:"The stacks that stack_id counts, from 1. Frames come innermost first."`
	// Devices has only those with events, unless they were asked for.
	Devices    []Device `json:"devices,omitempty"`
	HasDevices bool     `json:"has_devices,omitempty" description:"A fresh reading may tell more."`
	// DeviceGaps hide no stall, so they do not forbid a healthy verdict.
	DeviceGaps []Gap    `json:"device_gaps,omitempty" description:"The sources on devices that are there, and could not be read."`
	Addresses  []string `json:"addresses,omitempty" description:"Its own, by which NCCL's report and the peers of a driver name it. They come with the collectives."`
	// Sites are the boot id and the addresses of the machine, by which the gateway finds the far ends of channels.
	Sites []string `json:"sites,omitempty" description:"What the far ends of channels on this machine are known by."`
}

// The codes of a host's gaps.
const (
	// BlockedProcess and StalledDiscovery may hide a part of the job.
	BlockedProcess   = "blocked_process"
	StalledDiscovery = "stalled_discovery"
	// HookRemoved may hide an exception.
	HookRemoved = "hook_removed"
)

// The codes of gaps in what is known of devices and collectives.
const (
	NoSMI       = "nvidia_smi"
	NoKernelLog = "kernel_log"
	NoRecords   = "collectives"
)

// Answers reports whether what is known of the host's procs is current.
func (h *Host) Answers() bool { return h.Status == string(introspect.HostAlive) && h.Silence == "" }

// SkewOf returns the Skew of a host that read its clock between a question and its answer.
func SkewOf(clock, asked, answered time.Time) time.Duration {
	return max(clock.Sub(answered), 0) + min(clock.Add(time.Millisecond).Sub(asked), 0)
}

// Proc is one process, alive or ended.
type Proc struct {
	Name      string    `json:"name"`
	Reference string    `json:"reference"`
	PID       int       `json:"pid,omitempty"`
	Parent    string    `json:"parent,omitempty" description:"Reference of the nearest proc above it."`
	Role      string    `json:"role" description:"rank, child, launcher or other."`
	Launch    string    `json:"launch,omitempty" description:"Shared by the procs below one run or one attached process."`
	StartedAt time.Time `json:"started_at,omitzero"`
	Hooked    bool      `json:"hooked,omitempty" description:"The start-up hook reports for it."`
	Held      bool      `json:"held,omitempty" description:"The run that launched it is still there."`
	NotPython bool      `json:"not_python,omitempty"`
	// ActorsOnly is for a runtime that shows handlers, and nothing of the threads between them.
	ActorsOnly bool `json:"actors_only,omitempty" description:"Nothing is known of it but its actors."`
	// RecordsOnly is for a dump that a job left behind.
	RecordsOnly bool `json:"records_only,omitempty" description:"Nothing is known of it but its collectives, at one instant."`
	OwnPID      int  `json:"own_pid,omitempty" description:"Its pid as it knows it, where that differs."`
	Settings
	Naming Naming `json:"naming,omitzero"`

	FormerName  string       `json:"former_name,omitempty" description:"The name that it would have without its framework."`
	Framework   Framework    `json:"framework,omitzero"`
	Tasks       *Tasks       `json:"tasks,omitempty"`
	FailedTasks []FailedTask `json:"failed_tasks,omitempty" description:"The last of each of a few kinds."`

	Rank       int         `json:"rank,omitempty" description:"Means something only if role is rank."`
	World      int         `json:"world,omitempty"`
	Job        string      `json:"job,omitempty"`
	Master     string      `json:"master,omitempty" description:"Its MASTER_ADDR."`
	Rendezvous *Rendezvous `json:"rendezvous,omitempty"`

	End         End          `json:"end,omitzero"`
	DeadThreads []DeadThread `json:"dead_threads,omitempty" description:"The last threads that died of an exception."`
	FullDisks   []string     `json:"full_disks,omitempty" description:"Mount points that it writes to and that have no room."`
	Activity    *Activity    `json:"activity,omitempty" description:"What it is doing or, once it has ended, was last doing."`
	Actors      []Actor      `json:"actors,omitempty"`

	Pace    Pace     `json:"pace,omitzero"`
	History *History `json:"history,omitempty"`

	Collectives *Collectives `json:"collectives,omitempty"`
	HasRAS      bool         `json:"has_ras,omitempty" description:"It listens on the port of NCCL's RAS. That comes with the collectives."`
	RAS         *RAS         `json:"ras,omitempty"`
	GPUs        []string     `json:"gpus,omitempty" description:"The names of those that it uses."`
	GPUsGuessed bool         `json:"gpus_guessed,omitempty" description:"Only its environment says so."`
}

// The roles of a proc that matter to a diagnosis.
const (
	Rank     = "rank"
	Launcher = "launcher"
)

// Rendezvous is what a process passed to the call by which it joins its job.
type Rendezvous struct {
	Address string `json:"address,omitempty"`
	Port    int    `json:"port,omitempty"`
	Rank    int    `json:"rank"`
	World   int    `json:"world"`
	Done    bool   `json:"done,omitempty" description:"The call has returned."`
	// Given tells who is at odds where there is no majority.
	Given *Rendezvous `json:"given,omitempty" description:"What its launcher had put in its environment."`
}

// End is how a proc ended, or began to.
type End struct {
	FailedAt  time.Time             `json:"failed_at,omitzero" description:"The first sign of it: an exception, a call of exit, or death."`
	At        time.Time             `json:"at,omitzero" description:"When the process was gone."`
	ExitCode  *int                  `json:"exit_code,omitempty"`
	Signal    string                `json:"signal,omitempty"`
	Exception *introspect.Exception `json:"exception,omitempty"`
	LastWords string                `json:"last_words,omitempty" description:"What it printed as a fatal signal ended it."`
	LastStack Stack                 `json:"last_stack,omitempty" description:"Where that struck, if Python's faulthandler printed it."`
	OOMKilled bool                  `json:"oom_killed,omitempty"`
	Quit      bool                  `json:"quit,omitempty" description:"It began to exit with no error."`
	QuitStack Stack                 `json:"quit_stack,omitempty"`
}

// IsFatal reports whether a signal is one that a process's own code brings about.
func IsFatal(signal string) bool {
	return slices.Contains([]string{"SIGSEGV", "SIGABRT", "SIGBUS", "SIGFPE", "SIGILL"}, signal)
}

// DeadThread is a thread that an exception ended, while its process lived on.
type DeadThread struct {
	Name      string               `json:"name"`
	At        time.Time            `json:"at"`
	Exception introspect.Exception `json:"exception"`
}

// Actor is one that a workload has published.
type Actor struct {
	Name      string `json:"name"`
	Reference string `json:"reference"`

	Failure    string    `json:"failure,omitempty" description:"Its error, if it has failed."`
	FailedAt   time.Time `json:"failed_at,omitzero"`
	Propagated bool      `json:"propagated,omitempty" description:"Its failure began in another actor."`

	Handlers []Handler `json:"handlers,omitempty" description:"Those in progress, oldest first."`
	Advanced bool      `json:"advanced,omitempty" description:"It was seen to take new messages."`
	Unread   string    `json:"unread,omitempty" description:"Why nothing more is known of it."`
}

// Handler is a call of an actor that has not returned.
type Handler struct {
	Name   string    `json:"name"`
	Since  time.Time `json:"since"`
	Thread int64     `json:"thread,omitempty" description:"The id of its thread; 0 for the main one."`
}
