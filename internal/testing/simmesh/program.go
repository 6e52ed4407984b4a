package simmesh

import (
	"context"
	"path"
	"slices"
	"sync"
	"time"

	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/machine"
	"github.com/meshadmin/meshadmin/pyspy"
)

// dumpTime is about what py-spy takes.
const dumpTime = 20 * time.Millisecond

const (
	script = "/job/train.py"
	torch  = "/opt/venv/lib/python3.12/site-packages/torch/"
)

func frame(function, file string, line int) pyspy.Frame {
	return pyspy.Frame{Name: function, Filename: file, ShortFilename: path.Base(file), Line: line}
}

// inStep puts frames inside a line of the training step.
func inStep(line int, inner ...pyspy.Frame) []pyspy.Frame {
	return append(inner,
		frame("train_step", script, line), frame("train_epoch", script, 88), frame("main", script, 131),
		frame("wrapper", torch+"distributed/elastic/multiprocessing/errors/__init__.py", 357), frame("<module>", script, 140))
}

var (
	inForward = inStep(61,
		frame("forward", torch+"nn/modules/linear.py", 134), frame("_call_impl", torch+"nn/modules/module.py", 1790),
		frame("forward", "/job/model.py", 52), frame("_call_impl", torch+"nn/modules/module.py", 1790),
		frame("forward", torch+"nn/parallel/distributed.py", 1666), frame("_call_impl", torch+"nn/modules/module.py", 1790))
	inBackward = inStep(63,
		frame("_engine_run_backward", torch+"autograd/graph.py", 865), frame("backward", torch+"autograd/__init__.py", 364),
		frame("backward", torch+"_tensor.py", 630))
	inOptimizer = inStep(64, frame("adam", torch+"optim/adam.py", 970), frame("step", torch+"optim/adam.py", 248))
	inLoadShard = inStep(59, frame("load_shard", script, 41))
	inLauncher  = []pyspy.Frame{
		frame("_invoke_run", torch+"distributed/elastic/agent/server/api.py", 906), frame("launch_agent", torch+"distributed/launcher/api.py", 284),
		frame("main", torch+"distributed/run.py", 936), frame("<module>", "/opt/venv/bin/torchrun", 8),
	}
)

// activity is what a process does, with its rates for one second.
type activity struct {
	state, call string
	cpu         time.Duration
	io, sleeps  uint64
	collectives int64
	waited      time.Duration
	// pending is the sequence number of the collective in which it stands, or 0.
	pending int64
	// stacks are equally often seen.
	stacks [][]pyspy.Frame
	// rare is a stack that only a recording catches, or nil.
	rare []pyspy.Frame
}

type stacks = [][]pyspy.Frame

// finished is the sequence number of the collective after which a job comes to a halt.
const finished = 4120

// The rates are those of PyTorch's DDP.
var (
	stepping = activity{
		state: "R", call: "running", cpu: 300 * time.Millisecond, io: 1_600_000, sleeps: 300, collectives: 20, waited: 200 * time.Millisecond,
		stacks: stacks{inForward, inBackward, inOptimizer},
	}
	asleep    = activity{state: "S", call: "futex", pending: finished + 1, stacks: stacks{inBackward}}
	spinning  = activity{state: "R", call: "running", cpu: time.Second, pending: finished + 1, stacks: stacks{inBackward}}
	blocked   = activity{state: "S", call: "read", stacks: stacks{inLoadShard}}
	launching = activity{state: "S", call: "sleep", cpu: time.Millisecond, sleeps: 10, stacks: stacks{inLauncher}}
	computing = activity{state: "R", call: "running", cpu: time.Second, stacks: stacks{inLoadShard}, rare: inForward}
	// Beside a slow rank, the others wait for four fifths of each step.
	dragging = activity{
		state: "R", call: "running", cpu: time.Second, io: 53_000, sleeps: 2, collectives: 4, waited: 40 * time.Millisecond,
		stacks: stacks{inForward, inForward, inForward, inOptimizer},
	}
	dragged = activity{
		state: "S", call: "futex", cpu: 10 * time.Millisecond, io: 53_000, sleeps: 2, collectives: 4, waited: 840 * time.Millisecond,
		stacks: stacks{inBackward, inBackward, inForward, inBackward, inBackward},
	}
	// A rank whose GPU has stopped has yet to finish a collective that the others have.
	stopped = activity{state: "R", call: "running", cpu: time.Second, pending: finished, stacks: stacks{inBackward}}
)

// program plays one process.
type program struct {
	job *Job
	pid int
	// records is set if it keeps those of its collectives.
	records bool
	end     chan machine.End

	mu     sync.Mutex
	doing  activity
	since  time.Time
	before machine.Reading // the counters at since
	looks  int
}

func (p *program) begin(next activity) {
	counters := p.Read()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.doing, p.since, p.before = next, time.Now(), counters
}

func (p *program) Read() machine.Reading {
	p.mu.Lock()
	defer p.mu.Unlock()
	seconds := time.Since(p.since).Seconds()
	return machine.Reading{
		State: p.doing.state, Call: p.doing.call, RSS: 6 << 30,
		CPU:    p.before.CPU + time.Duration(seconds*float64(p.doing.cpu)),
		IO:     p.before.IO + uint64(seconds*float64(p.doing.io)),
		Sleeps: p.before.Sleeps + uint64(seconds*float64(p.doing.sleeps)),

		Collectives: p.before.Collectives + int64(seconds*float64(p.doing.collectives)),
		Waited:      p.before.Waited + time.Duration(seconds*float64(p.doing.waited)*p.unevenness()),
	}
}

// unevenness keeps ranks from waiting exactly alike, which would compress too well.
func (p *program) unevenness() float64 { return 0.95 + float64(p.pid%11)/100 }

func (p *program) Records() *evidence.Collectives {
	if !p.records {
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	group := evidence.Group{
		Name: "0", Description: evidence.DefaultGroup, Backend: evidence.Gloo, Members: p.job.members, Entered: finished, Finished: finished,
	}
	if p.job.onGPUs.Load() {
		group.Backend = "nccl"
	}
	records := new(evidence.Collectives)
	if seq := p.doing.pending; seq > 0 {
		bucket := evidence.Tensors{Type: "Float", Shape: "[6553600]", Count: 1, Elements: 6553600}
		age := time.Since(p.since) + time.Duration(p.pid%1000)*time.Microsecond
		group.Entered, group.Finished = seq, seq-1
		records.Pending = []evidence.Operation{{Name: "all_reduce", Seq: seq, Input: bucket, Output: bucket, Age: age, Stack: callOfBackward}}
	}
	records.Groups = []evidence.Group{group}
	return records
}

var callOfBackward, _ = evidence.Split(inBackward)

// look returns what the process does, and the stack that it is at.
func (p *program) look() (activity, []pyspy.Frame) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.looks++
	return p.doing, p.doing.stacks[(p.pid+p.looks)%len(p.doing.stacks)]
}

func (p *program) Dump(ctx context.Context, options pyspy.Options) pyspy.Result {
	p.job.dumps.Add(1)
	if err := sleep(ctx, dumpTime); err != nil {
		return pyspy.Result{Failed: &pyspy.Failed{PID: p.pid, Stderr: err.Error()}}
	}
	mode := pyspy.PythonOnly
	if options.Native {
		mode = pyspy.Native
		p.job.nativeDumps.Add(1)
	}
	_, stack := p.look()
	main := pyspy.StackTrace{PID: p.pid, ThreadID: 1, OSThreadID: uint64(p.pid), ThreadName: "MainThread", Frames: slices.Clone(stack)}
	return pyspy.Result{Ok: &pyspy.Ok{PID: p.pid, Binary: "py-spy", CaptureMode: mode, StackTraces: []pyspy.StackTrace{main}}}
}

func (p *program) Samples(ctx context.Context, options pyspy.RecordOptions) (samples []pyspy.Sample, err error) {
	p.job.recordings.Add(1)
	if err := sleep(ctx, options.Duration); err != nil {
		return nil, err
	}
	doing, _ := p.look()
	main := pyspy.Thread{Name: "MainThread", OSID: uint64(p.pid), Main: true}
	for _, stack := range doing.stacks {
		count := int64(options.Duration.Seconds()) * int64(options.Rate/len(doing.stacks))
		samples = append(samples, pyspy.Sample{Thread: main, Frames: stack, Count: count})
	}
	if doing.rare != nil {
		samples = append(samples, pyspy.Sample{Thread: main, Frames: doing.rare, Count: 1})
	}
	return samples, nil
}

func (p *program) Wait(ctx context.Context) (machine.End, error) {
	select {
	case end := <-p.end:
		return end, nil
	case <-ctx.Done():
		return machine.End{}, ctx.Err()
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
