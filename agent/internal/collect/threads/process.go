package threads

import (
	"context"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/hook"
	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/pyspy"
)

// Process is what a Collector reads. A simulation has one of its own.
type Process interface {
	Counters() (kernel.Counters, error)
	Thread(tid int, before kernel.Thread) (kernel.Thread, bool)
	ThreadIO(tid int) kernel.IO
	// Surroundings fills in the dearer parts of a reading.
	Surroundings(r *Reading, before Reading)
	Lookup(kernel.Descriptor) (kernel.Socket, bool)
	LockHolder(inode uint64) int
	// ThreadIDs returns our id of each thread of a dump, or 0.
	ThreadIDs(*pyspy.Ok) []int
	// ThreadName returns the name that the kernel has for a thread, unless that is the process's.
	ThreadName(tid int) string
	InterpreterState() uint32
	SharedState() uint32
	// Lines returns a source file, or nil.
	Lines(file string) []string

	Dump(context.Context, pyspy.Options) pyspy.Result
	Samples(context.Context, pyspy.RecordOptions) ([]pyspy.Sample, error)
}

// Real is a process of this machine.
type Real struct {
	kernel.Process
	Target *pyspy.Target
	Config func() pyspy.Config
	// Sockets returns a recent view of the machine's, and Programs the processes below that are not Python.
	Sockets  func() *kernel.Sockets
	Programs func() []kernel.Process
	// Watched returns all the agent's live procs.
	Watched func() []kernel.Process

	// Shipped returns the file of each function that was pickled to it, by name.
	Shipped func() hook.Shipped

	Lister *kernel.Lister

	tcp kernel.Connections
}

// Surroundings implements Process. Calls must not overlap.
func (p *Real) Surroundings(r *Reading, before Reading) {
	var awaited []kernel.Descriptor
	for _, thread := range r.Threads {
		if len(thread.Call.On) <= maxHolds { // else it serves them all
			awaited = append(awaited, thread.Call.On...)
		}
	}
	listing := p.Lister.List(p.Process)
	r.Traffic = p.tcp.Traffic(listing, awaited, p.Sockets())
	r.Sockets, r.Files, r.Programs = p.tcp.Known(), before.Files, map[kernel.Process]Program{}
	if r.IO != before.IO || r.Files == nil {
		r.Files = new(listing.Files())
	}
	for _, process := range p.Programs() {
		if counters, err := process.Counters(); err == nil {
			main, _ := process.Thread(process.PID, before.Programs[process].Main)
			r.Programs[process] = Program{path.Base(process.Executable()), counters, main}
		}
	}
}

// Lookup implements Process.
func (p *Real) Lookup(d kernel.Descriptor) (kernel.Socket, bool) { return p.Sockets().Lookup(d) }

// LockHolder implements Process.
func (p *Real) LockHolder(inode uint64) int {
	return kernel.LockHolder(inode, append(p.Watched(), p.Programs()...))
}

// ThreadIDs implements Process.
func (p *Real) ThreadIDs(dump *pyspy.Ok) []int {
	main, tids := dump.MainThread(), make([]int, len(dump.StackTraces))
	var ours map[uint64]int
	if len(tids) > 1 {
		ours = p.Process.ThreadIDs()
	}
	for i, trace := range dump.StackTraces {
		switch {
		case trace.ThreadID == main.ThreadID:
			tids[i] = p.PID
		case ours[trace.OSThreadID] != 0:
			tids[i] = ours[trace.OSThreadID]
		default:
			tids[i] = ours[p.ThreadOfHandle(trace.ThreadID, main.ThreadID, ours)]
		}
	}
	return tids
}

// Lines implements Process. It gives up on a file system that does not answer after a moment.
func (p *Real) Lines(file string) []string {
	const patience = 500 * time.Millisecond
	select {
	case sourceReaders <- struct{}{}:
	case <-time.After(patience):
		return nil
	}
	text := make(chan []byte, 1)
	go func() {
		defer func() { <-sourceReaders }()
		text <- p.Source(file)
	}()
	select {
	case data := <-text:
		if data != nil {
			return strings.Split(string(data), "\n")
		}
	case <-time.After(patience):
	}
	return nil
}

// sourceReaders bounds the threads that a dead file system can hold.
var sourceReaders = make(chan struct{}, 4)

// Dump implements Process.
func (p *Real) Dump(ctx context.Context, options pyspy.Options) pyspy.Result {
	result := p.Target.Dump(ctx, p.Config(), options)
	if shipped := p.Shipped(); result.Ok != nil && len(shipped) > 0 {
		result.Ok = new(*result.Ok) // other callers may share it
		result.Ok.StackTraces = slices.Clone(result.Ok.StackTraces)
		for i := range result.Ok.StackTraces {
			trace := &result.Ok.StackTraces[i]
			trace.Frames = withFiles(trace.Frames, shipped)
		}
	}
	return result
}

// Samples implements Process.
func (p *Real) Samples(ctx context.Context, options pyspy.RecordOptions) ([]pyspy.Sample, error) {
	samples, err := p.Target.Samples(ctx, p.Config(), options)
	if shipped := p.Shipped(); len(shipped) > 0 {
		samples = slices.Clone(samples)
		for i := range samples {
			samples[i].Frames = withFiles(samples[i].Frames, shipped)
		}
	}
	return samples, err
}

// withFiles gives the frames of pickled functions their files back.
func withFiles(frames []pyspy.Frame, shipped hook.Shipped) []pyspy.Frame {
	frames, fileOf := slices.Clone(frames), shipped.Finder()
	for i, frame := range slices.Backward(frames) {
		if file := fileOf(frame.Filename, frame.Name); file != frame.Filename {
			frames[i].Filename, frames[i].ShortFilename = file, path.Base(file)
		}
	}
	return frames
}
