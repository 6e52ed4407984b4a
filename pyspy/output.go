package pyspy

import (
	"context"
	"fmt"

	"golang.org/x/sync/semaphore"
	"golang.org/x/sys/unix"
)

const (
	// maxOutput holds a dump of some 27,000 frames.
	maxOutput = 8 << 20
	// maxRecording is larger, since one that passes it is refused unread.
	maxRecording = 64 << 20
	// usualOutput is what any number of captures may hold at a time. Those with more take turns.
	usualOutput = 512 << 10
	// mostOnHeap is small, since the collector leaves room for as much again, and returns memory late.
	mostOnHeap = 32 << 10
	maxStderr  = 16 << 10
)

var errTooMuchOutput = fmt.Errorf("py-spy wrote more than %d MiB for a dump, or %d MiB for a recording", maxOutput>>20, maxRecording>>20)

// largeOutput is held by the one capture that has more than usualOutput.
var largeOutput = semaphore.NewWeighted(1)

// output takes what py-spy prints. Call release when done with data.
type output struct {
	ctx  context.Context
	data []byte
	// large is set while it holds largeOutput.
	large bool
	// err says why data is not all of it.
	err error
	// stop ends a py-spy that prints too much.
	stop func()
}

// grow makes room for size bytes in all. Waiting for it holds up only py-spy, which prints once it has
// let its target go.
func (o *output) grow(size int) error {
	if size > maxOutput {
		return errTooMuchOutput
	}
	if size > usualOutput && !o.large {
		if err := largeOutput.Acquire(o.ctx, 1); err != nil {
			return err
		}
		o.large = true
	}
	if size > mostOnHeap && cap(o.data) != maxOutput {
		mapped, err := unix.Mmap(-1, 0, maxOutput, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
		if err != nil {
			return err
		}
		o.data = append(mapped[:0], o.data...)
	}
	return nil
}

func (o *output) Write(p []byte) (int, error) {
	if o.err = o.grow(len(o.data) + len(p)); o.err != nil {
		o.stop()
		return 0, o.err
	}
	o.data = append(o.data, p...)
	return len(p), nil
}

func (o *output) release() {
	if cap(o.data) == maxOutput {
		_ = unix.Munmap(o.data[:maxOutput])
	}
	if o.large {
		largeOutput.Release(1)
	}
	o.data, o.large = nil, false
}

// head keeps the start of what is written to it.
type head []byte

func (h *head) Write(p []byte) (int, error) {
	*h = append(*h, p[:min(len(p), maxStderr-len(*h))]...)
	return len(p), nil
}
