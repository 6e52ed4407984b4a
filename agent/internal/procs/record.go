package procs

import (
	"cmp"
	"encoding/json"
	"fmt"
	"hash/fnv"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/meshadmin/meshadmin/agent/internal/collect/output"
	"github.com/meshadmin/meshadmin/agent/internal/hook"
	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/agent/internal/roles"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/introspect"
)

// Record is what is worth knowing of a proc even when it, or its host, is gone.
type Record struct {
	UID       uint64          `json:"uid"`
	Rev       int64           `json:"-"`
	Name      string          `json:"name"`
	PID       int             `json:"pid"`
	Command   []string        `json:"cmd,omitempty"`
	StartedAt time.Time       `json:"start"`
	Launch    uint64          `json:"launch"`
	Parent    uint64          `json:"parent,omitempty"`
	Hooked    bool            `json:"hooked,omitempty"`
	NotPython bool            `json:"native,omitempty"`
	HangAfter time.Duration   `json:"hang,omitempty"`
	Kind      evidence.Kind   `json:"kind,omitempty"`
	Naming    evidence.Naming `json:"naming,omitzero"`

	Role       roles.Kind `json:"role"`
	Rank       int        `json:"rank,omitempty"`
	World      int        `json:"world,omitempty"`
	Job        string     `json:"job,omitempty"`
	Rendezvous string     `json:"rdzv,omitempty"`
	// Joining is what it passed to init_process_group.
	Joining *evidence.Rendezvous `json:"joining,omitempty"`

	// FormerName is the one that it would have without its framework.
	FormerName  string                `json:"former,omitempty"`
	Framework   evidence.Framework    `json:"framework,omitzero"`
	DeadThreads []evidence.DeadThread `json:"dead_threads,omitempty"`
	FailedTasks []evidence.FailedTask `json:"failed_tasks,omitempty"`

	// An exception may come long before the end: a program can hang while it shuts down.
	Exception *introspect.Exception `json:"exc,omitempty"`
	FailedAt  time.Time             `json:"failed,omitzero"`
	// Quit is set once the program is on its way out with no error. It holds the call of sys.exit, if any.
	Quit      *[]introspect.SourceLine `json:"quit,omitempty"`
	OOMKilled bool                     `json:"oom,omitempty"`
	FullDisks []string                 `json:"full,omitempty"`
	End       *End                     `json:"end,omitempty"`
	// Activity is what it was doing as it began to end. Last is as much of that as fits in gossip.
	Activity *evidence.Activity     `json:"activity,omitempty"`
	Last     *introspect.Standstill `json:"last,omitempty"`
	Output   []output.Line          `json:"output,omitempty"`

	// These are of a proc that has ended.
	LastWords   string                `json:"words,omitempty"`
	LastStack   evidence.Stack        `json:"last_stack,omitempty"`
	Collectives *evidence.Collectives `json:"collectives,omitempty"`
	Tasks       *evidence.Tasks       `json:"tasks,omitempty"`

	// These are only in a hand-over. One record carries the devices of its host that have events.
	GPUs        []string          `json:"gpus,omitempty"`
	GPUsGuessed bool              `json:"guessed,omitempty"`
	Devices     []evidence.Device `json:"devices,omitempty"`
}

// End is how a process ended. If its status could not be read, Code is nil and Signal empty.
type End struct {
	At     time.Time `json:"at"`
	Code   *int      `json:"code,omitempty"`
	Signal string    `json:"signal,omitempty"`
}

// uidOf is the same for every agent that watches the process, so references survive a restart.
func uidOf(p kernel.Process) uint64 {
	hash := fnv.New64a()
	fmt.Fprint(hash, kernel.BootID(), " ", p.PID, " ", p.Start)
	return max(hash.Sum64(), 1)
}

func endOf(exit kernel.Exit) *End {
	end := &End{At: exit.At}
	switch {
	case !exit.Known:
	case exit.Status.Signaled():
		end.Signal = signalName(exit.Status.Signal())
	default:
		end.Code = new(exit.Status.ExitStatus())
	}
	return end
}

func signalName(sig syscall.Signal) string {
	if name := unix.SignalName(sig); name != "" {
		return name
	}
	return fmt.Sprintf("signal %d", int(sig))
}

// explain works out, from the hook's notes, why and since when the program was ending.
func (r *Record) explain(notes hook.Notes) {
	var code *int
	r.Exception, r.Quit, r.FailedAt = nil, nil, notes.LeavingAt
	if r.End != nil {
		if code = r.End.Code; r.FailedAt.IsZero() {
			r.FailedAt = r.End.At
		}
	}
	// An exception before exit 0 was shown by a console or a debugger, and the program went on.
	if notes.Raised != nil && (code == nil || *code != 0) {
		r.Exception, r.FailedAt = notes.Raised, notes.RaisedAt
		return
	}
	if r.FailedAt.IsZero() {
		return
	}

	// A call of sys.exit may have been caught. It counts if the status agrees, or if the program
	// was on its way out soon after: a launcher's signal can overtake its own status.
	const shutdown = 10 * time.Second
	call := notes.Exit
	counts := call != nil && (code != nil && *code == call.Code || code == nil && r.FailedAt.Sub(notes.ExitAt) < shutdown)
	// A runner such as coverage.py catches the program's exception, shows it and exits with 1 at once.
	shown := notes.Shown != nil && code != nil && *code == 1 && r.FailedAt.Sub(notes.ShownAt) < time.Second
	switch {
	case shown && (!counts || call.Handling == nil && call.Message == ""):
		r.Exception, r.FailedAt = notes.Shown, notes.ShownAt
	case counts && call.Code != 0:
		plain := &introspect.Exception{Type: "SystemExit", Message: cmp.Or(call.Message, strconv.Itoa(call.Code)), Frames: call.Frames}
		r.Exception, r.FailedAt = cmp.Or(call.Handling, plain), notes.ExitAt
	case counts && (code != nil || !notes.LeavingAt.IsZero()):
		r.Quit, r.FailedAt = &call.Frames, notes.ExitAt
	case code != nil && *code == 0, code == nil && !notes.LeavingAt.IsZero():
		r.Quit = &[]introspect.SourceLine{}
	}
}

// remember keeps what the proc was doing as it began to end.
func (r *Record) remember(activity *evidence.Activity) {
	if r.Activity, r.Last = activity, nil; activity == nil || !r.Failed() || activity.Threads[0].Still == 0 {
		return
	}
	main := activity.Threads[0]
	r.Last = &introspect.Standstill{
		StillForMS: main.Still.Milliseconds(), WaitForMS: main.Quiet.Milliseconds(), Spinning: main.Spinning,
		State: main.State, Call: main.Call, Stack: main.Stack, Connections: activity.Holds,
	}
	for _, channel := range main.Channels {
		if channel.Kind == evidence.TCP {
			r.Last.WaitsOn = append(r.Last.WaitsOn, evidence.Digest(channel.Far))
		}
	}
}

// Failed reports whether the program is known to have ended badly.
func (r Record) Failed() bool {
	return r.Exception != nil || r.End != nil && (r.End.Signal != "" || r.End.Code != nil && *r.End.Code != 0)
}

// HasStacks reports whether py-spy has anything to read.
func (r Record) HasStacks() bool { return r.End == nil && !r.NotPython }

// Announced reports whether other hosts should hear of the proc. Loader workers come and go with
// every epoch, and matter only while their host answers or when they fail.
func (r Record) Announced() bool {
	return r.Role == roles.Rank || r.Role == roles.Launcher || r.Parent == 0
}

// Brief encodes the record in at most limit bytes, keeping what a diagnosis needs most.
func (r Record) Brief(limit int) []byte {
	r.Output, r.Command, r.Activity, r.DeadThreads, r.Joining = nil, nil, nil, nil, nil
	r.Collectives, r.GPUs, r.Devices, r.LastStack, r.Tasks, r.FailedTasks = nil, nil, nil, nil, nil, nil
	r.Exception, r.LastWords = shorten(r.Exception, 160), clip(r.LastWords, 160)
	if r.Last != nil {
		r.Last = new(*r.Last)
		r.Last.Stack, r.Last.Connections, r.Last.WaitsOn = keyFrames(r.Last.Stack), nil, nil
	}
	if r.Quit != nil {
		r.Quit = new(keyFrames(*r.Quit))
	}
	cuts := []func(){
		func() {},
		func() { r.Last, r.FormerName = nil, "" },
		func() { r.Exception, r.LastWords = shorten(r.Exception, 80), clip(r.LastWords, 80) },
		func() { r.Rendezvous, r.Job = clip(r.Rendezvous, 40), clip(r.Job, 80) },
		func() { r.Framework.Cluster = "" },
		func() { r.Naming = evidence.Naming{} }, // the job's other procs have it too
	}
	var data []byte
	for _, cut := range cuts {
		cut()
		if data, _ = json.Marshal(r); len(data) <= limit {
			break
		}
	}
	return data
}

func shorten(e *introspect.Exception, limit int) *introspect.Exception {
	if e == nil {
		return nil
	}
	short := &introspect.Exception{Type: e.Type, Message: clip(e.Message, limit)}
	if i := slices.IndexFunc(e.Frames, isOwn); i >= 0 {
		short.Frames = e.Frames[i : i+1]
	}
	return short
}

// keyFrames keeps the innermost frame and the user's own.
func keyFrames(stack []introspect.SourceLine) []introspect.SourceLine {
	if i := slices.IndexFunc(stack, isOwn); i > 0 {
		return []introspect.SourceLine{stack[0], stack[i]}
	}
	return stack[:min(len(stack), 1)]
}

func isOwn(line introspect.SourceLine) bool {
	return !evidence.IsLibrary(line)
}

// clip cuts the middle out of a long text: an error's cause is as often at its end as at its start.
func clip(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit/2]+"…"+text[len(text)-limit/2:], "")
}
