package pyspy

import (
	"slices"
	"strings"
)

// Result is the outcome of a dump. Exactly one field is set.
type Result struct {
	Ok             *Ok             `json:"Ok,omitempty"`
	BinaryNotFound *BinaryNotFound `json:"BinaryNotFound,omitempty"`
	Failed         *Failed         `json:"Failed,omitempty"`
}

// Err returns nil for Ok, and otherwise the *BinaryNotFound or *Failed, whose message is
// one line with the cause and the remedy.
func (r Result) Err() error {
	switch {
	case r.Ok != nil:
		return nil
	case r.BinaryNotFound != nil:
		return r.BinaryNotFound
	case r.Failed != nil:
		return r.Failed
	}
	return &Failed{Stderr: "the result is empty"}
}

// CaptureMode says which frames a dump holds.
type CaptureMode string

// The modes, each of which adds to the one before.
const (
	PythonOnly CaptureMode = "python_only"
	Native     CaptureMode = "native"
	NativeAll  CaptureMode = "native_all"
)

// Ok is a dump that succeeded.
type Ok struct {
	PID         int          `json:"pid"`
	Binary      string       `json:"binary"`
	CaptureMode CaptureMode  `json:"capture_mode"`
	StackTraces []StackTrace `json:"stack_traces"`
	// Warnings say where the capture fell short of the request.
	Warnings []string `json:"warnings"`
}

// StackTrace is the stack of one thread.
type StackTrace struct {
	PID      int    `json:"pid"`
	ThreadID uint64 `json:"thread_id"`
	// ThreadName is empty if the process never imported threading.
	ThreadName string `json:"thread_name,omitempty"`
	// OSThreadID is 0 if unknown, as up to Python 3.10 when the process was not paused.
	OSThreadID uint64 `json:"os_thread_id,omitempty"`
	Active     bool   `json:"active"`
	OwnsGIL    bool   `json:"owns_gil"`
	// Frames come innermost first.
	Frames []Frame `json:"frames"`
}

// MainThread returns the thread that runs the program, or nil if there are no threads.
func (o *Ok) MainThread() *StackTrace {
	clues := []func(*StackTrace) bool{
		func(t *StackTrace) bool { return t.OSThreadID != 0 && t.OSThreadID == uint64(o.PID) },
		func(t *StackTrace) bool { return t.ThreadName == "MainThread" },
		func(*StackTrace) bool { return true },
	}
	for _, fits := range clues {
		// An interpreter lists its newest thread first. The oldest is the one that started it
		// or, in a forked child, the one that forked.
		for i := range slices.Backward(o.StackTraces) {
			if thread := &o.StackTraces[i]; fits(thread) {
				return thread
			}
		}
	}
	return nil
}

// BinaryNotFound means that there is no py-spy to run.
type BinaryNotFound struct {
	Searched []string `json:"searched"`
}

// Error gives the cause and the remedy in one line.
func (b *BinaryNotFound) Error() string {
	line := "py-spy not found: pip install py-spy, or point PYSPY_BIN at it"
	if len(b.Searched) == 0 {
		return line
	}
	return line + " (tried " + strings.Join(b.Searched, ", ") + ")"
}

// Failed means that py-spy exists but gave no stacks.
type Failed struct {
	PID    int    `json:"pid"`
	Binary string `json:"binary"`
	// ExitCode is nil unless py-spy ran and exited by itself.
	ExitCode *int `json:"exit_code"`
	// Stderr is what py-spy wrote, after our own account if it did not exit by itself.
	Stderr   string   `json:"stderr"`
	Obstacle Obstacle `json:"obstacle"`
}

// clone lets each caller that shares a capture change its result, for instance to mask it.
func (r Result) clone() Result {
	switch {
	case r.Ok != nil:
		ok := *r.Ok
		ok.Warnings = slices.Clone(ok.Warnings)
		ok.StackTraces = slices.Clone(ok.StackTraces)
		for i := range ok.StackTraces {
			frames := slices.Clone(ok.StackTraces[i].Frames)
			for j := range frames {
				frames[j].Locals = slices.Clone(frames[j].Locals)
			}
			ok.StackTraces[i].Frames = frames
		}
		return Result{Ok: &ok}
	case r.BinaryNotFound != nil:
		return Result{BinaryNotFound: &BinaryNotFound{Searched: slices.Clone(r.BinaryNotFound.Searched)}}
	}
	failed := *r.Failed
	return Result{Failed: &failed}
}
