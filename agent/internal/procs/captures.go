package procs

import (
	"context"
	"time"

	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/pyspy"
)

func (p *Proc) pyspyConfig() pyspy.Config {
	values := p.table.cfg.Settings
	return pyspy.Config{Binary: settings.PySpyBin.Get(values), Timeout: settings.PySpyTimeout.Get(values)}
}

// Dump takes the proc's stacks for a caller, of whom there may be any number.
func (p *Proc) Dump(ctx context.Context, options pyspy.Options) pyspy.Result {
	options.Paced = true
	return p.threads.Dump(ctx, options)
}

// StillFor returns how long ago a side thread last worked.
func (p *Proc) StillFor(handle uint64) time.Duration { return p.threads.StillFor(handle) }

// FlameGraph samples the proc for a while, and draws the result.
func (p *Proc) FlameGraph(ctx context.Context, options pyspy.RecordOptions) (_ []byte, err error) {
	defer p.threads.Recording(options)(&err)
	return p.target.FlameGraph(ctx, p.pyspyConfig(), options)
}

// Samples samples the proc for a while.
func (p *Proc) Samples(ctx context.Context, options pyspy.RecordOptions) ([]pyspy.Sample, error) {
	return p.threads.Samples(ctx, options)
}
