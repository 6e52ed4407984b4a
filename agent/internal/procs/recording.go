package procs

import (
	"context"
	"sync"
	"time"

	"github.com/meshadmin/meshadmin/pyspy"
)

// FlameGraph samples the proc for a while, and draws the result.
func (p *Proc) FlameGraph(ctx context.Context, options pyspy.RecordOptions) ([]byte, error) {
	defer p.notePauses(!options.Nonblocking)()
	return p.target.FlameGraph(ctx, p.pyspyConfig(), options)
}

// Samples samples the proc for a while.
func (p *Proc) Samples(ctx context.Context, options pyspy.RecordOptions) ([]pyspy.Sample, error) {
	defer p.notePauses(!options.Nonblocking)()
	return p.target.Samples(ctx, p.pyspyConfig(), options)
}

// notePauses calls notePause as often as a reading can be taken, until it is stopped.
func (p *Proc) notePauses(pauses bool) (stop func()) {
	if !pauses {
		return func() {}
	}
	p.notePause(true)
	done := make(chan struct{})
	var noting sync.WaitGroup
	noting.Go(func() {
		for ended := false; !ended; p.notePause(true) {
			select {
			case <-done:
				ended = true
			case <-time.After(shortestInterval):
			}
		}
	})
	return func() {
		close(done)
		noting.Wait()
	}
}
