package introspect

import (
	"encoding/json"
	"time"
)

// The keys of this file are read and written through the views.

// Topology.
var (
	keyNodeType       = NewKey[Kind]("node_type", "Level of the node in the tree: root, host or proc.")
	keySystemChildren = NewKey[[]Ref]("system_children", "Children that belong to the runtime, not to the workload.")
	keyRSS            = NewKey[*uint64]("process_rss_bytes", "Resident memory of the process, in bytes.")
	keyVMSize         = NewKey[*uint64]("process_vm_size_bytes", "Virtual memory of the process, in bytes.")

	keyNumHosts  = NewKey[int]("num_hosts", "Number of hosts in the mesh.")
	keyStartedAt = NewKey[time.Time]("started_at", "When the mesh was started.")
	keyStartedBy = NewKey[string]("started_by", "User who started the mesh.")

	keyAddr       = NewKey[string]("addr", "Address of the host's agent.")
	keyNumProcs   = NewKey[int]("num_procs", "Number of procs on the host.")
	keyHostName   = NewKey[string]("host_name", "Name of the host in the mesh.")
	keyHostStatus = NewKey[HostStatus]("host_status", "Whether the host is alive, unreachable or has left.")

	keyProcName         = NewKey[string]("proc_name", "Short name of the proc.")
	keyNumActors        = NewKey[int]("num_actors", "Number of actors in the proc.")
	keyStoppedChildren  = NewKey[[]Ref]("stopped_children", "Actors that have ended and are still kept.")
	keyRetentionCap     = NewKey[int]("stopped_retention_cap", "How many ended actors the proc keeps.")
	keyIsPoisoned       = NewKey[bool]("is_poisoned", "Whether an actor of the proc has failed.")
	keyFailedActorCount = NewKey[int]("failed_actor_count", "Number of failed actors in the proc.")
	keyQueueTotal       = NewKey[uint64]("actor_work_queue_depth_total", "Sum of the queue depths of the live actors.")
	keyQueueMax         = NewKey[uint64]("actor_work_queue_depth_max", "Greatest queue depth among the live actors.")
	keyQueueHighWater   = NewKey[uint64]("actor_work_queue_depth_high_water_mark", "Greatest sum of queue depths so far.")
	keyQueueAge         = NewKey[*uint64]("last_nonzero_queue_depth_age_ms", "Milliseconds since any work was last seen queued.")
	keyPID              = NewKey[int]("pid", "Process id on its host.")
	keyRank             = NewKey[*int]("rank", "Rank of the proc in its job.")
	keyCommand          = NewKey[[]string]("command", "Command line of the process.")
	keyState            = NewKey[string]("state", "Whether the process runs, or how it ended.")
	keyExitCode         = NewKey[*int]("exit_code", "Exit status of a process that exited.")
	keySignal           = NewKey[string]("signal", "Name of the signal that ended the process.")
)

// Actors.
var (
	keyStatus            = NewKey[string]("status", "What the actor is doing, or how it ended.")
	keyStatusReason      = NewKey[string]("status_reason", "Why the actor has its status.")
	keyActorType         = NewKey[string]("actor_type", "Type of the actor.")
	keyInstanceID        = NewKey[string]("instance_id", "Identity of this incarnation of the actor.")
	keyMessagesProcessed = NewKey[uint64]("messages_processed", "Number of messages that the actor has handled.")
	keyCreatedAt         = NewKey[time.Time]("created_at", "When the actor was created.")
	keyLastHandler       = NewKey[string]("last_handler", "Handler of the latest message.")
	keyProcessingTime    = NewKey[uint64]("total_processing_time_us", "Microseconds spent in handlers.")
	keyQueueDepth        = NewKey[uint64]("queue_depth", "Number of messages that wait for the actor.")
	keyFlightRecorder    = NewKey[string]("flight_recorder", "Recent events of the actor, as JSON in a string.")
	keyIsSystem          = NewKey[bool]("is_system", "Whether the actor belongs to the runtime.")
	keyExecution         = NewKey[*Execution]("execution", "Handlers in progress.")

	keyFailureMessage    = NewKey[string]("failure_error_message", "What went wrong.")
	keyFailureRootActor  = NewKey[Ref]("failure_root_cause_actor", "Actor in which the failure began.")
	keyFailureRootName   = NewKey[string]("failure_root_cause_name", "Name of the actor in which the failure began.")
	keyFailureOccurredAt = NewKey[time.Time]("failure_occurred_at", "When the actor failed.")
	keyFailurePropagated = NewKey[bool]("failure_is_propagated", "Whether the failure came from another actor.")

	// Monarch's runtime owns these names, so a workload may not give them another meaning here.
	_ = NewKey[[]Ref]("children", "Actors that this one supervises.")
	_ = NewKey[json.RawMessage]("inbound_ordering", "State of the actor's reorder buffers.")
)

// Errors.
var (
	keyErrorCode    = NewKey[string]("error_code", "Why the node could not be described, for programs.")
	keyErrorMessage = NewKey[string]("error_message", "Why the node could not be described, for people.")
)
