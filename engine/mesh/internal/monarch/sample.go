package monarch

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sourcegraph/conc/iter"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/places"
	"github.com/meshadmin/meshadmin/internal/treewalk"
	"github.com/meshadmin/meshadmin/pyspy"
)

// A dump shows every thread but pauses the proc, so we take few. A profile pauses nothing and has many
// samples, but only of threads that run.
const (
	dumpsOfAProc   = 4
	betweenDumps   = 130 * time.Millisecond // and longer each time, so as not to keep step with a loop
	profileSeconds = 2
	profileRate    = 200
)

// thread is all that was seen of one thread.
type thread struct {
	dumps []places.Stack
	// active is set if it ran at any dump, and rested if it slept at any.
	active, rested bool
	profile        []tally
}

// look is all that was seen of one proc.
type look struct {
	threads map[uint64]*thread
	dumps   int
	// profiled is set if a profile was taken, even an empty one.
	profiled bool
	// unsafe is set once the proc would not have borne a dump.
	unsafe bool
	err    error
}

// Sample finds out what the overdue handlers are doing. It leaves a proc alone as soon as they all move.
func (m *Mesh) Sample(ctx context.Context) {
	inPairs(procsOf(m.Overdue()), func(p *Proc) {
		l := &look{threads: map[uint64]*thread{}}
		for attempt := range dumpsOfAProc + 1 { // one may fail
			if !l.unsafe && l.dumps < dumpsOfAProc && (l.dumps < 2 || !m.judge(p, l)) {
				select {
				case <-ctx.Done():
				case <-time.After(time.Duration(attempt) * betweenDumps):
				}
				m.dump(ctx, p, l)
			}
		}
		if !l.unsafe && l.dumps > 1 && !m.judge(p, l) {
			m.profile(ctx, p, l)
		}
		if ctx.Err() != nil {
			l.err = errors.New("the time ran out")
		}
		m.judge(p, l)
	})
	m.lookAgain(ctx)
	m.followWaits()
}

// FindPIDs learns the pids of these actors' procs, which only a dump tells.
func (m *Mesh) FindPIDs(ctx context.Context, actors []*Actor) {
	const most = 8 // each dump pauses a proc
	procs := slices.DeleteFunc(procsOf(actors), func(p *Proc) bool { return p.PID != 0 || p.Ref == "" })
	inPairs(procs[:min(len(procs), most)], func(p *Proc) { m.dump(ctx, p, &look{threads: map[uint64]*thread{}}) })
}

func procsOf(actors []*Actor) (procs []*Proc) {
	seen := map[*Proc]bool{}
	for _, a := range actors {
		if !seen[a.Proc] {
			seen[a.Proc], procs = true, append(procs, a.Proc)
		}
	}
	return procs
}

func inPairs(procs []*Proc, work func(*Proc)) {
	var gate sync.RWMutex
	iter.Iterator[*Proc]{MaxGoroutines: treewalk.AtOnce}.ForEach(procs, func(p **Proc) {
		// This one shares a process with the gateway or a host's agent, so its pause would make other procs late.
		if (*p).Name == "local" {
			gate.Lock()
			defer gate.Unlock()
		} else {
			gate.RLock()
			defer gate.RUnlock()
		}
		work(*p)
	})
}

func (m *Mesh) dump(ctx context.Context, p *Proc, l *look) {
	if err := treewalk.AwaitQuiet(ctx, m.api, p.Ref); err != nil {
		l.err, l.unsafe = err, true
		return
	}
	answer, err := m.api.Dump(ctx, p.Ref, pyspy.Options{})
	result := answer.Typed()
	if err == nil {
		err = result.Err()
	}
	if err != nil {
		l.err = err
		return
	}
	p.PID, l.dumps = result.Ok.PID, l.dumps+1
	for _, trace := range result.Ok.StackTraces {
		var stack places.Stack
		for _, frame := range trace.Frames {
			if !frame.IsNative() {
				stack = append(stack, places.Line(frame.Filename, frame.Line, frame.Name))
			}
		}
		t := l.thread(trace.OSThreadID)
		t.dumps, t.active, t.rested = append(t.dumps, stack), t.active || trace.Active, t.rested || !trace.Active
	}
}

func (m *Mesh) profile(ctx context.Context, p *Proc, l *look) {
	if err := treewalk.AwaitQuiet(ctx, m.api, p.Ref); err != nil {
		l.err, l.unsafe = err, true
		return
	}
	svg, err := m.api.FlameGraph(ctx, p.Ref, dto.PySpyProfileOpts{DurationS: profileSeconds, RateHz: profileRate, Threads: true, Nonblocking: true})
	if err != nil && strings.Contains(err.Error(), "No stack counts found") { // every thread slept throughout
		l.profiled = true
		return
	}
	var threads map[uint64][]tally
	if err == nil {
		threads, err = readFlameGraph(svg)
	}
	if l.profiled = err == nil; err != nil {
		l.err = err
	}
	for id, tallies := range threads {
		l.thread(id).profile = tallies
	}
}

func (l *look) thread(id uint64) *thread {
	if l.threads[id] == nil {
		l.threads[id] = &thread{}
	}
	return l.threads[id]
}

// lookAgain reads the actors a second time: a call that has ended meanwhile was not stuck, and an actor that has
// had messages is at work.
func (m *Mesh) lookAgain(ctx context.Context) {
	if len(m.Doing(Awaiting, Collective, Unseen, Still)) == 0 {
		return
	}
	now := map[string]*Actor{}
	for _, a := range m.reread(ctx) {
		now[a.Ref] = a
	}
	for _, a := range m.Actors {
		again := now[a.Ref]
		for _, call := range a.calls {
			switch same := func(c *Call) bool { return c.Handler == call.Handler && c.Since.Equal(call.Since) }; {
			case again == nil && call.Doing == Awaiting:
				call.Doing, call.Why = Unseen, "it could not be read a second time"
			case again != nil && !slices.ContainsFunc(again.calls, same):
				call.Doing = Moving
			}
		}
		// Monarch also counts the messages that only pile up behind a handler.
		m.Busy = m.Busy || a.Call == nil && again != nil && again.Failure == nil && again.messages > a.messages
	}
}

// reread returns those of the actors that can still be read, as they are now.
func (m *Mesh) reread(ctx context.Context) []*Actor {
	nodes := iter.Mapper[*Actor, dto.NodePayload]{MaxGoroutines: treewalk.AtOnce}.Map(m.Actors, func(a **Actor) dto.NodePayload {
		node, _ := treewalk.Patiently(ctx, func() (dto.NodePayload, error) { return m.api.Resolve(ctx, (*a).Ref) })
		return node
	})
	var later Mesh
	for _, node := range nodes {
		later.add(node, &Proc{})
	}
	return later.Actors
}
