package procs

import (
	"cmp"
	"context"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"strconv"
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

	mu          sync.Mutex
	record      Record
	tracker     motion.Tracker
	stack       []introspect.SourceLine
	around      surroundings
	connections []string
	stood       standstill
	helpers     []kernel.Process
	outputs     []string // files that hold what it prints
	lastOutput  []lastwords.Line
	launched    bool // it has a live proc below it
	sampling    bool
}

// standstill is the last time that a proc was seen to stand still.
type standstill struct {
	at time.Time
	introspect.Standstill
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
	if every == 0 || p.sampling || p.record.Role == roles.Launcher && p.launched || !p.record.HasStacks() {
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
	p.mu.Lock()
	lastAt, status, around, helpers := p.tracker.Last().At, p.tracker.Status(), p.around, p.helpers
	p.mu.Unlock()
	if time.Since(lastAt) < shortestInterval {
		return
	}
	around = p.lookAround(around, status) // first, so that a kill counter never includes this proc
	counters, err := p.process.Counters()
	if err != nil || counters.RSS == 0 {
		return // it is ending
	}
	reading := motion.Reading{At: time.Now(), Counters: counters, Call: p.process.Call()}
	p.mu.Lock()
	reading = p.tracker.Undisturbed(reading)
	busy := p.tracker.Busy(reading.At, counters)
	p.mu.Unlock()
	var connections, waitsOn []string
	if !busy {
		sockets := p.table.sockets()
		reading.Traffic = sockets.Traffic(p.process)
		connections, waitsOn = connectionsOf(reading, sockets)
	}
	reading.Helpers = map[kernel.Process]kernel.Counters{}
	for _, helper := range helpers {
		if counters, err := helper.Counters(); err == nil {
			reading.Helpers[helper] = counters
		}
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	if around.frozen {
		reading.State = motion.Frozen
	} else if reading.State == "t" && p.tracker.MayBePaused() {
		reading.State = p.tracker.Last().State // it is we who trace it
	}
	p.tracker.Observe(reading)
	p.connections = connections
	p.around = around
	if status := p.tracker.Status(); status.StillFor > 0 {
		now := standstill{reading.At, introspect.Standstill{
			StillForMS: status.StillFor.Milliseconds(), WaitForMS: status.WaitFor.Milliseconds(), Spinning: status.Spinning,
			State: p.state(), Call: reading.Call.Name, Connections: connections, WaitsOn: waitsOn,
		}}
		if p.tracker.AtSampledPlace() {
			now.Stack = p.stack
		}
		if now.StillForMS >= p.stood.StillForMS || now.at.Sub(p.stood.at) > teardown {
			p.stood = now
		}
	}
}

// connectionsOf returns short tokens for a proc's own ends of its TCP connections, and for the far
// ends of those that it waits on. They show who waited for whom when the connections are long gone.
func connectionsOf(reading motion.Reading, sockets *kernel.Sockets) (near, far []string) {
	const most = 32 // a job with more uses a library whose waits show in its stacks
	if len(reading.Traffic) > most {
		return nil, nil
	}
	short := func(token string) string { return strconv.FormatUint(uint64(crc32.ChecksumIEEE([]byte(token))), 36) }
	for _, inode := range slices.Sorted(maps.Keys(reading.Traffic)) {
		d := kernel.Descriptor{Inode: inode}
		socket, _ := sockets.Lookup(d)
		if near = append(near, short(socket.Near)); slices.Contains(reading.Call.On, d) {
			far = append(far, short(socket.Far))
		}
	}
	return near, far
}

var stateNames = map[string]string{"R": "running", "S": "sleeping", "D": "disk_sleep", "T": "stopped", "t": "traced", motion.Frozen: "frozen"}

// state names what the scheduler does with the proc. The caller holds mu.
func (p *Proc) state() string {
	return cmp.Or(stateNames[p.tracker.Last().State], "running")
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
	resume := p.pause(!options.Nonblocking)
	result := p.target.Dump(ctx, p.pyspyConfig(), options)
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
