package introspect

import "time"

// SourceLine is a place in a program.
type SourceLine struct {
	File     string `json:"file"`
	Line     int    `json:"line"`
	Function string `json:"function"`
}

// Exception is a Python exception, with its frames innermost first.
type Exception struct {
	Type    string       `json:"type"`
	Message string       `json:"message,omitempty"`
	Frames  []SourceLine `json:"frames,omitempty"`
	Cause   *Exception   `json:"cause,omitempty"`
}

// The place of a proc in its job.
var (
	KeyRole       = NewKey[string]("role", "rank, child (of a rank), launcher or other")
	KeyJob        = NewKey[string]("job", "name that the ranks of one job share")
	KeyWorldSize  = NewKey[int]("world_size", "number of ranks in the job")
	KeyRendezvous = NewKey[string]("rendezvous", "the rank's MASTER_ADDR")
	KeyLaunch     = NewKey[string]("launch", "token that the procs below one run or one attached process share")
	KeyParentProc = NewKey[Ref]("parent_proc", "nearest proc above this one")
	KeyHooked     = NewKey[bool]("hooked", "whether the start-up hook reports for the proc")
	KeyHangAfter  = NewKey[int64]("hang_after_ms", "the --hang-after of the proc's run or agent, if one was given")
	KeyHeld       = NewKey[bool]("held", "whether the run that launched the proc is still there")
)

// The life of a proc, and of a host.
var (
	KeyProcessStartedAt = NewKey[time.Time]("process_started_at", "when the process began")
	KeyFailedAt         = NewKey[time.Time]("failed_at", "first sign of the proc's end: its exception, its call of exit or its death")
	KeyEndedAt          = NewKey[time.Time]("ended_at", "when the process was gone")
	KeyException        = NewKey[Exception]("exception", "the exception that ended the program; SystemExit for a plain sys.exit")
	KeyLastStack        = NewKey[[]SourceLine]("last_stack", "where an ended proc's main thread had stood still, innermost first")
	KeyDownAt           = NewKey[time.Time]("down_at", "when the host left or was found unreachable")
	KeyGateway          = NewKey[string]("gateway", "URL of the host's HTTP gateway")
)

// What a proc is doing. For one that has ended, the clocks show what it was doing last.
var (
	KeyCPU      = NewKey[float64]("cpu_cores", "cores used between the last two readings")
	KeyThreads  = NewKey[int]("threads", "number of threads")
	KeyIOBytes  = NewKey[uint64]("io_bytes", "bytes read and written, send and recv aside")
	KeyStillFor = NewKey[int64]("still_for_ms", "time since the proc last moved data or moved through its code")
	KeyWaitFor  = NewKey[int64]("wait_for_ms", "time since the main thread last did that, or woke to any message")
	KeySpinning = NewKey[bool]("spinning", "whether the main thread wants a core all the time")
	KeyLastWork = NewKey[string]("last_work", "how the proc last showed work: data, code or helper (a program below it)")
)
