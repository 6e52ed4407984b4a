package dto

import "github.com/meshadmin/meshadmin/introspect"

// NodePayload is any node of the tree.
type NodePayload struct {
	Identity   string         `json:"identity" description:"Reference of this node."`
	Properties NodeProperties `json:"properties"`
	Children   []string       `json:"children" description:"References to fetch from /v1/{reference}, percent-encoded."`
	Parent     *string        `json:"parent" description:"Reference of the container; null for the root."`
	AsOf       string         `json:"as_of" format:"date-time" description:"When the node was read."`
}

// NodeProperties has exactly one field set.
type NodeProperties struct {
	Root  *RootProperties  `json:"Root,omitempty"`
	Host  *HostProperties  `json:"Host,omitempty"`
	Proc  *ProcProperties  `json:"Proc,omitempty"`
	Actor *ActorProperties `json:"Actor,omitempty"`
	Error *ErrorProperties `json:"Error,omitempty"`
}

// JSONSchemaOneOf names the variants, since client generators cannot use anonymous ones.
func (NodeProperties) JSONSchemaOneOf() []any {
	type rootNode struct {
		Root RootProperties `json:"Root"`
	}
	type hostNode struct {
		Host HostProperties `json:"Host"`
	}
	type procNode struct {
		Proc ProcProperties `json:"Proc"`
	}
	type actorNode struct {
		Actor ActorProperties `json:"Actor"`
	}
	type errorNode struct {
		Error ErrorProperties `json:"Error"`
	}
	return []any{rootNode{}, hostNode{}, procNode{}, actorNode{}, errorNode{}}
}

// RootProperties describes the whole mesh.
type RootProperties struct {
	NumHosts       int      `json:"num_hosts" minimum:"0" description:"Hosts that are down count too."`
	StartedAt      string   `json:"started_at" format:"date-time" description:"Start of the oldest agent."`
	StartedBy      string   `json:"started_by" description:"User of the oldest agent."`
	SystemChildren []string `json:"system_children"`
}

// HostProperties describes a host.
type HostProperties struct {
	Addr           string             `json:"addr" description:"Address of the host's agent."`
	NumProcs       int                `json:"num_procs" minimum:"0"`
	SystemChildren []string           `json:"system_children"`
	Memory         ProcessMemoryStats `json:"memory"`
	Name           string             `json:"name" description:"The agent's --name."`
	Status         string             `json:"status" description:"alive, unreachable or left."`
	Attrs          introspect.Attrs   `json:"attrs" description:"Every attr that no other field shows, whether the agent's or published by the workload."`
}

// ProcProperties describes a proc.
type ProcProperties struct {
	ProcName            string           `json:"proc_name" description:"Short name, such as rank3."`
	NumActors           int              `json:"num_actors" minimum:"0"`
	SystemChildren      []string         `json:"system_children" description:"Children that belong to the runtime."`
	StoppedChildren     []string         `json:"stopped_children" description:"Children that have ended."`
	StoppedRetentionCap int              `json:"stopped_retention_cap" minimum:"0" description:"How many ended children are kept."`
	IsPoisoned          bool             `json:"is_poisoned" description:"Whether an actor has failed."`
	FailedActorCount    int              `json:"failed_actor_count" minimum:"0"`
	Debug               ProcDebugStats   `json:"debug"`
	PID                 int              `json:"pid,omitempty" description:"Process id on its host."`
	Rank                *int             `json:"rank,omitempty" description:"Absent for a proc that is not a rank."`
	Command             string           `json:"command,omitempty" description:"Command line, quoted for a POSIX shell."`
	State               string           `json:"state,omitempty" description:"Whether the process runs, or how it ended."`
	ExitCode            *int             `json:"exit_code,omitempty" description:"Status of a process that has exited."`
	Signal              string           `json:"signal,omitempty" description:"What killed the process, such as SIGKILL."`
	Attrs               introspect.Attrs `json:"attrs" description:"Every attr that no other field shows, whether the agent's or published by the workload."`
}

// ProcessMemoryStats is the size of a process.
type ProcessMemoryStats struct {
	RSSBytes    *uint64 `json:"process_rss_bytes"`
	VMSizeBytes *uint64 `json:"process_vm_size_bytes"`
}

// ProcDebugStats is the memory of a proc and the queues of its live actors.
type ProcDebugStats struct {
	Memory                ProcessMemoryStats `json:"memory"`
	QueueDepthTotal       uint64             `json:"actor_work_queue_depth_total"`
	QueueDepthMax         uint64             `json:"actor_work_queue_depth_max"`
	QueueDepthHighWater   uint64             `json:"actor_work_queue_depth_high_water_mark"`
	LastNonzeroQueueAgeMS *uint64            `json:"last_nonzero_queue_depth_age_ms" description:"Null if no work was ever seen queued."`
}

// ActorProperties describes an actor.
type ActorProperties struct {
	ActorStatus           string           `json:"actor_status" description:"One word, followed by ': ' and the reason if there is one."`
	ActorType             string           `json:"actor_type"`
	InstanceID            string           `json:"instance_id"`
	MessagesProcessed     uint64           `json:"messages_processed"`
	CreatedAt             *string          `json:"created_at" format:"date-time"`
	LastMessageHandler    *string          `json:"last_message_handler"`
	TotalProcessingTimeUS uint64           `json:"total_processing_time_us"`
	QueueDepth            uint64           `json:"queue_depth"`
	FlightRecorder        *string          `json:"flight_recorder" description:"Recent events, as JSON in a string."`
	IsSystem              bool             `json:"is_system"`
	Execution             *Execution       `json:"execution,omitempty"`
	FailureInfo           *FailureInfo     `json:"failure_info,omitempty"`
	Attrs                 introspect.Attrs `json:"attrs" description:"Every attr that no other field shows, whether the agent's or published by the workload."`
}

// Execution lists the handlers that an actor is in.
type Execution struct {
	ActiveCount    uint64          `json:"active_count"`
	ActiveHandlers []ActiveHandler `json:"active_handlers" description:"Oldest first."`
	Complete       bool            `json:"complete" description:"False if the handlers could not be read this time."`
	Truncated      bool            `json:"truncated" description:"True if only the oldest handlers are listed."`
}

// ActiveHandler is a handler with calls in progress.
type ActiveHandler struct {
	Name        string `json:"name"`
	ActiveCount uint64 `json:"active_count"`
	OldestSince string `json:"oldest_since" format:"date-time"`
}

// FailureInfo says how an actor failed.
type FailureInfo struct {
	ErrorMessage   string  `json:"error_message"`
	RootCauseActor string  `json:"root_cause_actor" description:"Reference of the actor in which the failure began."`
	RootCauseName  *string `json:"root_cause_name"`
	OccurredAt     string  `json:"occurred_at" format:"date-time"`
	IsPropagated   bool    `json:"is_propagated" description:"Whether the failure came from another actor."`
}

// ErrorProperties stands in for a node that could not be described.
type ErrorProperties struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

// NodeList is the whole mesh, or the part of it that was asked for.
type NodeList struct {
	Nodes  []NodePayload `json:"nodes" description:"A host that did not answer is here as the mesh last knew it."`
	Errors []NodeError   `json:"errors" description:"The hosts that did not answer."`
}

// NodeError is a host or a proc that is missing from a mesh-wide answer.
type NodeError struct {
	Reference string   `json:"reference"`
	Host      string   `json:"host" description:"Name of the host."`
	Code      string   `json:"code" description:"The cause, for programs: unreachable, left or gateway_timeout for a host."`
	Message   string   `json:"message"`
	Procs     []string `json:"procs,omitempty" description:"For a host that gave no stacks: the procs that were last seen running there."`
}
