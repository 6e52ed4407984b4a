package procs

import (
	"context"
	"sync"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/collect/pace"
	"github.com/meshadmin/meshadmin/agent/internal/collect/threads"
	"github.com/meshadmin/meshadmin/agent/internal/hook"
	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/flightrec"
	"github.com/meshadmin/meshadmin/internal/machine"
	"github.com/meshadmin/meshadmin/pyspy"
)

// adoptSimulated fills the table with simulated processes, before its goroutine starts.
func (t *Table) adoptSimulated(roots []machine.Process) {
	programs := map[*Proc]machine.Program{}
	for _, root := range roots {
		t.adoptProgram(root, &Launch{Root: kernel.Process{PID: root.PID}}, nil, programs)
	}
	t.settle()
	for _, p := range t.All() {
		var ctx context.Context
		ctx, p.stop = context.WithCancel(t.ctx)
		t.workers.Go(func() { p.watch(ctx) })
		t.workers.Go(func() { t.awaitProgram(ctx, p, programs[p]) })
	}
}

func (t *Table) adoptProgram(process machine.Process, launch *Launch, parent *Proc, programs map[*Proc]machine.Program) {
	p := t.newProc(kernel.Process{PID: process.PID}, launch)
	p.record.StartedAt = time.Now().UTC().Truncate(time.Millisecond)
	p.threads = p.collectFrom(simulated{process.Program, process.PID})
	programs[p] = process.Program
	p.identity.Command, p.identity.Started = process.Command, process.Environment
	p.notes.Began = &hook.Beginning{Command: process.Command, Environment: process.Environment}
	if process.Records() != nil {
		p.collectives, p.notes.Joined = &simulatedRecorder{Program: process.Program, history: &p.pace, changedAt: time.Now()}, new(hook.Group)
	}
	if parent != nil {
		p.identity.Parent = &parent.identity
	}
	for _, child := range process.Children {
		t.adoptProgram(child, launch, p, programs)
	}
}

func (t *Table) awaitProgram(ctx context.Context, p *Proc, program machine.Program) {
	end, err := program.Wait(ctx)
	if err != nil {
		return
	}
	t.do(func() {
		p.notes.Raised, p.notes.RaisedAt = end.Raised, end.At
		t.end(p, kernel.Exit{At: end.At, Known: true, Status: end.Status})
		t.settle()
	})
}

// simulated is a program as a collector reads it: one thread, and no sockets, files or source.
type simulated struct {
	machine.Program
	pid int
}

func (s simulated) Counters() (kernel.Counters, error) {
	now := s.Read()
	return kernel.Counters{State: now.State, Threads: 1, RSS: now.RSS, VMSize: now.RSS, CPU: now.CPU, IO: kernel.IO{Read: now.IO}}, nil
}

func (s simulated) Thread(int, kernel.Thread) (kernel.Thread, bool) {
	now := s.Read()
	return kernel.Thread{State: now.State, CPU: now.CPU, Sleeps: now.Sleeps, IO: kernel.IO{Read: now.IO}, Call: kernel.Call{Name: now.Call}}, true
}

func (simulated) ThreadIO(int) kernel.IO                             { return kernel.IO{} }
func (simulated) LockHolder(uint64) int                              { return 0 }
func (simulated) Surroundings(r *threads.Reading, _ threads.Reading) { r.Traffic = map[uint32]uint64{} }
func (simulated) Lookup(kernel.Descriptor) (kernel.Socket, bool)     { return kernel.Socket{}, false }
func (s simulated) ThreadIDs(*pyspy.Ok) []int                        { return []int{s.pid} }
func (simulated) InterpreterState() uint32                           { return 0 }
func (simulated) ThreadName(int) string                              { return "" }
func (simulated) SharedState() uint32                                { return 0 }
func (simulated) Lines(string) []string                              { return nil }

// simulatedRecorder does for a program what the hook and its collector do for a rank. It looks once a second.
type simulatedRecorder struct {
	machine.Program
	history *pace.History

	mu                  sync.Mutex
	last                machine.Reading
	lookedAt, changedAt time.Time
	steps               map[uint64]threads.Step
}

func (s *simulatedRecorder) Observe() {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	if now.Sub(s.lookedAt) < time.Second {
		return
	}
	reading := s.Read()
	if finished := reading.Collectives - s.last.Collectives; !s.lookedAt.IsZero() {
		if s.history.Count(s.lookedAt, now, finished); finished > 0 {
			const pastSetUp = 1 << 10
			s.history.Time([]flightrec.Span{{Number: pastSetUp, Entered: s.lookedAt, Finished: s.lookedAt.Add(reading.Waited - s.last.Waited)}}, now, false)
			s.changedAt, s.steps = now, map[uint64]threads.Step{0: {At: now.Add(-time.Second), By: now, Due: now.Add(3 * time.Second)}}
		}
	}
	s.last, s.lookedAt = reading, now
}

func (s *simulatedRecorder) Steps(time.Duration) (map[uint64]threads.Step, uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.steps, 0
}

func (s *simulatedRecorder) Evidence(_ time.Time, _, whole bool) *evidence.Collectives {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !whole {
		return &evidence.Collectives{At: s.lookedAt.UTC(), Still: s.lookedAt.Sub(s.changedAt)}
	}
	found := s.Records()
	found.At, found.Still = s.lookedAt.UTC(), s.lookedAt.Sub(s.changedAt)
	return found
}

func (*simulatedRecorder) AskIfDrifted(time.Duration) {}
func (*simulatedRecorder) Refresh(context.Context)    {}
