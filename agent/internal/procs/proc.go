package procs

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/actors"
	"github.com/meshadmin/meshadmin/agent/internal/hook"
	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/agent/internal/lastwords"
	"github.com/meshadmin/meshadmin/agent/internal/motion"
	"github.com/meshadmin/meshadmin/agent/internal/roles"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/pyspy"
)

// Proc is the agent of one process, to which it is bound for life.
//
// It reads /proc on a goroutine of its own and answers from what it last read: some of those files
// block while their process is stuck in the kernel, and that is when we are needed.
type Proc struct {
	table   *Table
	process kernel.Process
	launch  *Launch
	target  *pyspy.Target
	actors  *actors.Registry
	tick    chan struct{}
	stop    context.CancelFunc

	// These belong to the table's goroutine.
	evidence    roles.Proc
	executable  string
	notes       hook.Notes
	notesSize   int64
	childOf     *Proc
	childNumber int
	children    int // how many it has had

	reading sync.Mutex // keeps readings in order

	mu         sync.Mutex
	record     Record
	tracker    motion.Tracker
	stack      []introspect.SourceLine
	stood      standstill
	helpers    []kernel.Process
	outputs    []string // files that hold what it prints
	lastOutput []lastwords.Line
	sampling   bool
}

// standstill is the last time that a proc was seen to stand still.
type standstill struct {
	at time.Time
	Stillness
}

// Record returns what is known of the proc's life.
func (p *Proc) Record() Record {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.record
}

// watch takes a reading at each tick, and a stack when only that can tell whether the proc moves.
func (p *Proc) watch(ctx context.Context) {
	for {
		p.observe()
		if p.claimSample() {
			p.table.workers.Go(func() {
				// Reading without a pause cannot disturb the job, nor the counters that we go by.
				p.Dump(ctx, pyspy.Options{Nonblocking: true})
				p.mu.Lock()
				p.sampling = false
				p.mu.Unlock()
			})
		}
		select {
		case <-ctx.Done():
			return
		case <-p.tick:
		}
	}
}

// samplesPerHang is how many stacks confirm that a running thread has stayed at one place.
const samplesPerHang = 6

func (p *Proc) claimSample() bool {
	every := settings.SampleEvery.Get(p.table.cfg.Settings)
	now := time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if every == 0 || p.sampling || p.record.Role == roles.Launcher || !p.record.HasStacks() {
		return false
	}
	interval := min(p.table.hangAfter(p.launch)/samplesPerHang, every)
	due := p.tracker.Status().StillFor == 0 && now.Sub(p.tracker.SampledAt()) >= every && now.Sub(p.record.StartedAt) >= every
	p.sampling = due || p.tracker.WantsSample(now, interval)
	return p.sampling
}

// shortestInterval is the least time over which a rate means anything.
const shortestInterval = 50 * time.Millisecond

func (p *Proc) observe() {
	if !p.reading.TryLock() {
		return
	}
	defer p.reading.Unlock()
	counters, err := p.process.Counters()
	reading := motion.Reading{At: time.Now(), Counters: counters}

	p.mu.Lock()
	last, busy, helpers := p.tracker.Last(), p.tracker.Busy(reading.At, counters), p.helpers
	p.mu.Unlock()
	if err != nil || counters.RSS == 0 || reading.At.Sub(last.At) < shortestInterval {
		return // it is ending, or was only just read
	}
	if !busy {
		reading.Traffic, reading.Call = p.table.sockets().Traffic(p.process), p.process.Call()
	}
	reading.Helpers = map[kernel.Process]kernel.Counters{}
	for _, helper := range helpers {
		if counters, err := helper.Counters(); err == nil {
			reading.Helpers[helper] = counters
		}
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	p.tracker.Observe(reading)
	if status := p.tracker.Status(); status.WaitFor > 0 && p.tracker.AtSampledPlace() {
		now := standstill{reading.At, Stillness{status.StillFor, status.WaitFor, status.Spinning, p.stack}}
		if now.StillFor >= p.stood.StillFor || now.at.Sub(p.stood.at) > teardown {
			p.stood = now
		}
	}
}

// teardown is how long before its end a proc may have left the place where it hung: a time-out
// or a signal first has to unwind it.
const teardown = 10 * time.Second

func (p *Proc) pyspyConfig() pyspy.Config {
	values := p.table.cfg.Settings
	return pyspy.Config{Binary: settings.PySpyBin.Get(values), Timeout: settings.PySpyTimeout.Get(values)}
}

// Dump takes the proc's stacks. Whoever asked, the result also tells us whether the proc moves.
func (p *Proc) Dump(ctx context.Context, options pyspy.Options) pyspy.Result {
	began := time.Now()
	p.notePause(!options.Nonblocking)
	result := p.target.Dump(ctx, p.pyspyConfig(), options)
	p.notePause(!options.Nonblocking)
	if ctx.Err() != nil {
		return result
	}
	p.observe()

	p.mu.Lock()
	defer p.mu.Unlock()
	if result.Ok == nil || result.Ok.MainThread() == nil {
		p.tracker.Missed(began)
	} else if result.Ok.CaptureMode == pyspy.PythonOnly {
		p.tracker.Saw(sampleOf(result.Ok, began))
		p.stack = nil
		for _, frame := range result.Ok.MainThread().Frames {
			p.stack = append(p.stack, introspect.SourceLine{File: frame.Filename, Line: frame.Line, Function: frame.Name})
		}
	}
	return result
}

func (p *Proc) notePause(pauses bool) {
	if pauses {
		p.mu.Lock()
		p.tracker.Paused()
		p.mu.Unlock()
	}
}

func sampleOf(dump *pyspy.Ok, at time.Time) motion.Sample {
	sample := motion.Sample{At: at}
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

// Wait is the system call in which a main thread sleeps.
type Wait struct {
	Call string
	// Serving is set if it waits for a new client.
	Serving bool
	// Channels are tokens for the far ends of what it waits on; see Table.Owners.
	Channels []string
}

// Wait says where the main thread slept at the last reading.
func (p *Proc) Wait() Wait {
	p.mu.Lock()
	call := p.tracker.Last().Call
	p.mu.Unlock()

	wait := Wait{Call: call.Name}
	for _, d := range call.On {
		switch socket, ok := p.table.sockets().Lookup(d); {
		case socket.Listening:
			wait.Serving = true
		case ok && socket.Far != "":
			wait.Channels = append(wait.Channels, socket.Far)
		}
	}
	return wait
}
