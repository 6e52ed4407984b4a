package introspect

import "time"

// View is a [RootView], [HostView], [ProcView], [ActorView] or [ErrorView].
type View interface {
	// ToAttrs returns a new object, to which the caller may add.
	ToAttrs() Attrs
	// shown lists the fields of the view, for their names.
	shown() []field
}

// RootView describes the whole mesh.
type RootView struct {
	NumHosts       int
	StartedAt      time.Time
	StartedBy      string
	SystemChildren []Ref
}

func (v *RootView) fields() []field {
	return []field{
		required(keyNumHosts, &v.NumHosts),
		required(keyStartedAt, &v.StartedAt),
		required(keyStartedBy, &v.StartedBy),
		optional(keySystemChildren, &v.SystemChildren),
	}
}

func (v RootView) shown() []field { return v.fields() }

// ToAttrs implements [View].
func (v RootView) ToAttrs() Attrs { return writeNode(KindRoot, v.fields()) }

// RootViewFromAttrs requires num_hosts, started_at and started_by.
func RootViewFromAttrs(attrs Attrs) (v RootView, err error) {
	err = readFields(attrs, v.fields())
	return v, err
}

// HostStatus is what the mesh believes of a host.
type HostStatus string

// A host is unreachable when it fell silent, and has left when it said goodbye.
const (
	HostAlive       HostStatus = "alive"
	HostUnreachable HostStatus = "unreachable"
	HostLeft        HostStatus = "left"
)

// Memory is the size of a process. A nil field is unknown.
type Memory struct {
	RSSBytes    *uint64
	VMSizeBytes *uint64
}

// HostView describes a host. Its Memory is that of the agent.
type HostView struct {
	Addr           string
	NumProcs       int
	SystemChildren []Ref
	Memory         Memory
	Name           string
	Status         HostStatus
}

func (v *HostView) fields() []field {
	return []field{
		required(keyAddr, &v.Addr),
		optional(keyNumProcs, &v.NumProcs),
		optional(keySystemChildren, &v.SystemChildren),
		optional(keyRSS, &v.Memory.RSSBytes),
		optional(keyVMSize, &v.Memory.VMSizeBytes),
		optional(keyHostName, &v.Name),
		optional(keyHostStatus, &v.Status),
	}
}

func (v HostView) shown() []field { return v.fields() }

// ToAttrs implements [View].
func (v HostView) ToAttrs() Attrs { return writeNode(KindHost, v.fields()) }

// HostViewFromAttrs requires addr.
func HostViewFromAttrs(attrs Attrs) (v HostView, err error) {
	err = readFields(attrs, v.fields())
	return v, err
}

// QueueStats sums up the queues of a proc's live actors.
type QueueStats struct {
	Total         uint64
	Max           uint64
	HighWaterMark uint64
	// LastNonzeroAgeMS is nil if no work was ever seen queued.
	LastNonzeroAgeMS *uint64
}

// ProcView describes a proc.
type ProcView struct {
	Name                string
	NumActors           int
	SystemChildren      []Ref
	StoppedChildren     []Ref
	StoppedRetentionCap int
	IsPoisoned          bool
	FailedActorCount    int
	Memory              Memory
	Queue               QueueStats

	// PID is 0 if unknown.
	PID int
	// Rank is nil for a proc that is not a rank.
	Rank    *int
	Command []string
	State   string
	// ExitCode is set once the process has exited, if its status is known.
	ExitCode *int
	// Signal names what killed the process, such as "SIGKILL".
	Signal string
}

func (v *ProcView) fields() []field {
	return []field{
		required(keyProcName, &v.Name),
		optional(keyNumActors, &v.NumActors),
		optional(keySystemChildren, &v.SystemChildren),
		optional(keyStoppedChildren, &v.StoppedChildren),
		optional(keyRetentionCap, &v.StoppedRetentionCap),
		optional(keyIsPoisoned, &v.IsPoisoned),
		optional(keyFailedActorCount, &v.FailedActorCount),
		optional(keyRSS, &v.Memory.RSSBytes),
		optional(keyVMSize, &v.Memory.VMSizeBytes),
		optional(keyQueueTotal, &v.Queue.Total),
		optional(keyQueueMax, &v.Queue.Max),
		optional(keyQueueHighWater, &v.Queue.HighWaterMark),
		optional(keyQueueAge, &v.Queue.LastNonzeroAgeMS),
		optional(keyPID, &v.PID),
		optional(keyRank, &v.Rank),
		optional(keyCommand, &v.Command),
		optional(keyState, &v.State),
		optional(keyExitCode, &v.ExitCode),
		optional(keySignal, &v.Signal),
	}
}

func (v ProcView) shown() []field { return v.fields() }

// ToAttrs implements [View].
func (v ProcView) ToAttrs() Attrs { return writeNode(KindProc, v.fields()) }

// ProcViewFromAttrs requires proc_name.
func ProcViewFromAttrs(attrs Attrs) (v ProcView, err error) {
	err = readFields(attrs, v.fields())
	return v, err
}

// ErrorView stands in for a node that could not be described.
type ErrorView struct {
	Code    string
	Message string
}

func (v *ErrorView) fields() []field {
	return []field{
		required(keyErrorCode, &v.Code),
		optional(keyErrorMessage, &v.Message),
	}
}

func (v ErrorView) shown() []field { return v.fields() }

// ToAttrs implements [View].
func (v ErrorView) ToAttrs() Attrs { return writeFields(v.fields()) }

// ErrorViewFromAttrs requires error_code.
func ErrorViewFromAttrs(attrs Attrs) (v ErrorView, err error) {
	err = readFields(attrs, v.fields())
	return v, err
}
