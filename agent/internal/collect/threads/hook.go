package threads

import (
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/pyspy"
)

// hookThread is the one with which the hook copies a rank's collectives. Nothing that it does is the rank's work.
type hookThread struct {
	tid  int
	last kernel.IO
	// earlier is what the threads before it moved.
	earlier kernel.IO
	// sampledCPU is its CPU time at the last checksum of the interpreter.
	sampledCPU time.Duration
}

// Heed passes on the steps that a rank's collectives show, and the hook's thread if it has a new one.
func (c *Collector) Heed(steps map[uint64]Step, hookTID int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.steps = steps
	c.hook.become(hookTID)
}

func (h *hookThread) become(tid int) {
	if tid != h.tid && tid != 0 {
		*h = hookThread{tid: tid, earlier: h.moved()}
	}
}

func (h *hookThread) moved() kernel.IO {
	return kernel.IO{Read: h.earlier.Read + h.last.Read, Written: h.earlier.Written + h.last.Written, Stored: h.earlier.Stored + h.last.Stored}
}

// read reports whether the thread has moved data since it was last read.
func (h *hookThread) read(process Process) bool {
	before := h.last
	if now := process.ThreadIO(h.tid); now != (kernel.IO{}) {
		h.last = now
	}
	return h.last != before
}

// countersWithout reads a process, less the hook's data. The two are separate files, so a write between them means another try.
func (h *hookThread) countersWithout(process Process) (counters kernel.Counters, err error) {
	if h.tid == 0 {
		return process.Counters()
	}
	h.read(process)
	for tries := 0; tries == 0 || h.read(process) && tries < 4; tries++ {
		counters, err = process.Counters()
	}
	own := h.moved()
	counters.IO = kernel.IO{Read: rise(counters.Read, own.Read), Written: rise(counters.Written, own.Written), Stored: rise(counters.Stored, own.Stored)}
	return counters, err
}

// hookRan reports whether the hook's thread has run since this was last asked.
func (c *Collector) hookRan() bool {
	c.mu.Lock()
	hook := c.hook
	c.mu.Unlock()
	if hook.tid == 0 {
		return false
	}
	now, alive := c.process.Thread(hook.tid, kernel.Thread{})
	if !alive {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.hook.sampledCPU = now.CPU
	return now.CPU != hook.sampledCPU || now.State == "R"
}

// IsHook reports whether a thread is one of the hook's own.
func IsHook(frames []pyspy.Frame) bool { return hookRoot(frames) != "" }

// hookRoot names the function of a thread of the hook's, and returns "" for any other. It knows the one that
// copies collectives before its first look has named it, which it never does if another keeps the GIL.
func hookRoot(frames []pyspy.Frame) string {
	for _, frame := range slices.Backward(frames) {
		if frame.IsNative() {
			continue
		}
		if name := frame.Name[strings.LastIndexByte(frame.Name, '.')+1:]; frame.Filename == "<meshadmin>" && (name == "run" || name == "copy_tasks") {
			return name
		}
		break
	}
	return ""
}
