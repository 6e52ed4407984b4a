package procs

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/motion"
	"github.com/meshadmin/meshadmin/agent/internal/roles"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/pyspy"
)

// samplesPerHang is how many stacks confirm that a running thread has stayed at one place.
const samplesPerHang = 6

func (p *Proc) claimSample() bool {
	every := settings.SampleEvery.Get(p.table.cfg.Settings)
	now := time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if every == 0 || p.sampling || p.record.Role == roles.Launcher && p.launched || !p.record.HasStacks() {
		return false
	}
	interval := min(p.table.hangAfter(p.launch)/samplesPerHang, every)
	// The watch for incidents takes stacks at the same interval. We let it go first, and so save ours.
	late := every + every/10
	due := p.tracker.Status().StillFor == 0 && now.Sub(p.tracker.SampledAt()) >= late && now.Sub(p.record.StartedAt) >= late
	p.sampling = due || p.tracker.WantsSample(now, interval)
	return p.sampling
}

func (p *Proc) pyspyConfig() pyspy.Config {
	values := p.table.cfg.Settings
	return pyspy.Config{Binary: settings.PySpyBin.Get(values), Timeout: settings.PySpyTimeout.Get(values)}
}

// Dump takes the proc's stacks. Whoever asked, the result also tells us whether the proc moves.
func (p *Proc) Dump(ctx context.Context, options pyspy.Options) pyspy.Result {
	began := time.Now()
	resume := p.pause(!options.Nonblocking)
	result := p.capture(ctx, options)
	resume()
	if ctx.Err() != nil {
		return result
	}
	p.observe()
	var interpreter uint32
	if result.Ok != nil && len(result.Ok.StackTraces) == 1 && p.spins() {
		interpreter = p.process.InterpreterState()
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	if result.Ok == nil || result.Ok.MainThread() == nil {
		p.tracker.Missed(began)
	} else if result.Ok.CaptureMode == pyspy.PythonOnly {
		p.tracker.Saw(sampleOf(result.Ok, began, interpreter))
		p.stack = nil
		for _, frame := range result.Ok.MainThread().Frames {
			p.stack = append(p.stack, introspect.SourceLine{File: frame.Filename, Line: frame.Line, Function: frame.Name})
		}
	}
	return result
}

func (p *Proc) spins() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.tracker.Last().State == "R"
}

// pause says, if it is so, that py-spy may stop the proc until the returned function is called.
func (p *Proc) pause(pauses bool) (resume func()) {
	count := func(change int) {
		if pauses {
			p.mu.Lock()
			defer p.mu.Unlock()
			p.tracker.Pausing(change)
		}
	}
	count(1)
	return func() { count(-1) }
}

func sampleOf(dump *pyspy.Ok, at time.Time, interpreter uint32) motion.Sample {
	sample := motion.Sample{At: at, Interpreter: interpreter}
	main := dump.MainThread()
	var place, others strings.Builder
	for _, thread := range dump.StackTraces {
		for depth, frame := range thread.Frames {
			switch {
			case thread.ThreadID != main.ThreadID:
				fmt.Fprintln(&others, frame.Filename, frame.Line)
			case depth == 0:
				sample.Line = frame.Line
				fmt.Fprintln(&place, frame.Filename, frame.Name)
			default:
				fmt.Fprintln(&place, frame.Filename, frame.Line)
			}
		}
	}
	sample.Place, sample.Others = place.String(), others.String()
	return sample
}
