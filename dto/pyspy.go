package dto

import (
	"errors"

	"github.com/meshadmin/meshadmin/pyspy"
)

// PySpyResult is the outcome of a dump. It has exactly one field set.
type PySpyResult struct {
	Ok             *PySpyDump           `json:"Ok,omitempty"`
	BinaryNotFound *PySpyBinaryNotFound `json:"BinaryNotFound,omitempty"`
	Failed         *PySpyFailure        `json:"Failed,omitempty"`
}

// JSONSchemaOneOf names the variants, since client generators cannot use anonymous ones.
func (PySpyResult) JSONSchemaOneOf() []any {
	type pySpyOkResult struct {
		Ok PySpyDump `json:"Ok"`
	}
	type pySpyBinaryNotFoundResult struct {
		BinaryNotFound PySpyBinaryNotFound `json:"BinaryNotFound"`
	}
	type pySpyFailedResult struct {
		Failed PySpyFailure `json:"Failed"`
	}
	return []any{pySpyOkResult{}, pySpyBinaryNotFoundResult{}, pySpyFailedResult{}}
}

// PySpyDump holds the stacks of a process.
type PySpyDump struct {
	PID         int               `json:"pid"`
	Binary      string            `json:"binary" description:"The py-spy that ran."`
	CaptureMode string            `json:"capture_mode" enum:"python_only,native,native_all"`
	StackTraces []PySpyStackTrace `json:"stack_traces" description:"One for each thread, in no set order."`
	Warnings    []string          `json:"warnings" description:"Where the capture fell short of the request."`
}

// PySpyBinaryNotFound means that the host has no py-spy.
type PySpyBinaryNotFound struct {
	Searched []string `json:"searched" description:"The places that were tried."`
}

// PySpyFailure means that py-spy gave no stacks.
type PySpyFailure struct {
	PID      int    `json:"pid"`
	Binary   string `json:"binary"`
	ExitCode *int   `json:"exit_code" description:"Null unless py-spy ran and exited by itself."`
	Stderr   string `json:"stderr"`
	Obstacle string `json:"obstacle" description:"The cause, for programs: yama, other_user, not_python, gone, timeout and others."`
	Message  string `json:"message" description:"The cause and the remedy, in one line."`
}

// PySpyStackTrace is the stack of one thread.
type PySpyStackTrace struct {
	PID        int          `json:"pid"`
	ThreadID   uint64       `json:"thread_id" description:"As threading.get_ident gives it."`
	ThreadName *string      `json:"thread_name"`
	OSThreadID *uint64      `json:"os_thread_id"`
	Active     bool         `json:"active" description:"Whether the thread could run when it was read."`
	OwnsGIL    bool         `json:"owns_gil"`
	Frames     []PySpyFrame `json:"frames" description:"Innermost first."`
}

// PySpyFrame is one call in a stack.
type PySpyFrame struct {
	Name          string               `json:"name"`
	Filename      string               `json:"filename"`
	Module        *string              `json:"module" description:"The binary that holds a native frame."`
	ShortFilename *string              `json:"short_filename"`
	Line          int                  `json:"line" description:"0 if unknown."`
	Locals        []PySpyLocalVariable `json:"locals,omitempty"`
	IsEntry       bool                 `json:"is_entry"`
	IsLibrary     bool                 `json:"is_library,omitempty" description:"True for a frame outside the user's own code."`
}

// PySpyLocalVariable is an argument or a local variable of a frame.
type PySpyLocalVariable struct {
	Name string  `json:"name"`
	Addr uint64  `json:"addr"`
	Arg  bool    `json:"arg"`
	Repr *string `json:"repr"`
}

// PySpyProfileOpts asks for a flame graph.
type PySpyProfileOpts struct {
	DurationS   int  `json:"duration_s" minimum:"1" description:"Seconds to sample for, up to --pyspy-max-profile-duration (300)."`
	RateHz      int  `json:"rate_hz" minimum:"1" maximum:"1000" description:"Samples a second."`
	Native      bool `json:"native,omitempty" description:"Add compiled frames."`
	Threads     bool `json:"threads,omitempty" description:"Keep threads apart."`
	Nonblocking bool `json:"nonblocking,omitempty" description:"Never pause the process."`
}

// FromDump gives the wire form of a dump.
func FromDump(result pyspy.Result) PySpyResult {
	if ok := result.Ok; ok != nil {
		return PySpyResult{Ok: &PySpyDump{
			PID:         ok.PID,
			Binary:      ok.Binary,
			CaptureMode: string(ok.CaptureMode),
			StackTraces: toWire(ok.StackTraces, fromThread),
			Warnings:    listed(ok.Warnings),
		}}
	}
	failed, ok := errors.AsType[*pyspy.Failed](result.Err())
	if !ok {
		return PySpyResult{BinaryNotFound: &PySpyBinaryNotFound{Searched: listed(result.BinaryNotFound.Searched)}}
	}
	return PySpyResult{Failed: &PySpyFailure{
		PID:      failed.PID,
		Binary:   failed.Binary,
		ExitCode: failed.ExitCode,
		Stderr:   failed.Stderr,
		Obstacle: string(failed.Obstacle),
		Message:  failed.Error(),
	}}
}

// Typed gives the dump as package pyspy has it.
func (r PySpyResult) Typed() (result pyspy.Result) {
	if ok := r.Ok; ok != nil {
		result.Ok = &pyspy.Ok{
			PID:         ok.PID,
			Binary:      ok.Binary,
			CaptureMode: pyspy.CaptureMode(ok.CaptureMode),
			StackTraces: fromWire(ok.StackTraces, PySpyStackTrace.typed),
			Warnings:    ok.Warnings,
		}
	}
	if missing := r.BinaryNotFound; missing != nil {
		result.BinaryNotFound = &pyspy.BinaryNotFound{Searched: missing.Searched}
	}
	if failed := r.Failed; failed != nil {
		result.Failed = &pyspy.Failed{
			PID:      failed.PID,
			Binary:   failed.Binary,
			ExitCode: failed.ExitCode,
			Stderr:   failed.Stderr,
			Obstacle: pyspy.Obstacle(failed.Obstacle),
		}
	}
	return result
}

func fromThread(thread pyspy.StackTrace) PySpyStackTrace {
	return PySpyStackTrace{
		PID:        thread.PID,
		ThreadID:   thread.ThreadID,
		ThreadName: nullIfZero(thread.ThreadName),
		OSThreadID: nullIfZero(thread.OSThreadID),
		Active:     thread.Active,
		OwnsGIL:    thread.OwnsGIL,
		Frames:     toWire(thread.Frames, fromFrame),
	}
}

func (t PySpyStackTrace) typed() pyspy.StackTrace {
	return pyspy.StackTrace{
		PID:        t.PID,
		ThreadID:   t.ThreadID,
		ThreadName: zeroIfNull(t.ThreadName),
		OSThreadID: zeroIfNull(t.OSThreadID),
		Active:     t.Active,
		OwnsGIL:    t.OwnsGIL,
		Frames:     fromWire(t.Frames, PySpyFrame.Typed),
	}
}

func fromFrame(frame pyspy.Frame) PySpyFrame {
	return PySpyFrame{
		Name:          frame.Name,
		Filename:      frame.Filename,
		Module:        nullIfZero(frame.Module),
		ShortFilename: nullIfZero(frame.ShortFilename),
		Line:          frame.Line,
		Locals:        toWire(frame.Locals, fromLocal),
		IsEntry:       frame.IsEntry,
		IsLibrary:     frame.IsLibrary(),
	}
}

// Typed gives the frame as package pyspy has it, which knows the user's code from a library's.
func (f PySpyFrame) Typed() pyspy.Frame {
	return pyspy.Frame{
		Name:          f.Name,
		Filename:      f.Filename,
		Module:        zeroIfNull(f.Module),
		ShortFilename: zeroIfNull(f.ShortFilename),
		Line:          f.Line,
		Locals:        fromWire(f.Locals, PySpyLocalVariable.typed),
		IsEntry:       f.IsEntry,
	}
}

func fromLocal(local pyspy.LocalVariable) PySpyLocalVariable {
	return PySpyLocalVariable{Name: local.Name, Addr: local.Addr, Arg: local.Arg, Repr: nullIfZero(local.Repr)}
}

func (l PySpyLocalVariable) typed() pyspy.LocalVariable {
	return pyspy.LocalVariable{Name: l.Name, Addr: l.Addr, Arg: l.Arg, Repr: zeroIfNull(l.Repr)}
}
