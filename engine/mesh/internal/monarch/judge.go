package monarch

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/places"
	"github.com/meshadmin/meshadmin/introspect"
)

// judge says from a look at a proc what its overdue calls are doing, and reports whether they all move.
func (m *Mesh) judge(p *Proc, l *look) (allMove bool) {
	namesakes := map[string]int{}
	for _, a := range p.actors {
		for _, call := range a.calls {
			namesakes[call.Handler]++
		}
	}
	// Monarch does not say which thread is whose, so a thread goes by the name of the handler in its stack.
	owned := map[string][]*thread{}
	var others []*thread
	for _, t := range l.threads {
		if name := t.handlerAmong(namesakes); name != "" {
			owned[name] = append(owned[name], t)
		} else {
			others = append(others, t)
		}
	}
	allMove = true
	for _, a := range p.actors {
		for _, call := range a.calls {
			if call.For < m.HangAfter {
				continue
			}
			var readings []Call
			for _, t := range owned[call.Handler] {
				readings = append(readings, m.read(t, others, l))
			}
			if len(readings) < namesakes[call.Handler] {
				readings = append(readings, readSuspended(others, l))
			}
			reading := agreed(readings, call.Handler)
			call.Doing, call.Stack, call.Wait, call.Why = reading.Doing, reading.Stack, reading.Wait, reading.Why
			allMove = allMove && call.Doing == Moving
		}
	}
	return allMove
}

func agreed(readings []Call, handler string) Call {
	first := readings[0]
	for _, other := range readings[1:] {
		if other.Doing != first.Doing {
			return Call{Doing: Unseen, Why: fmt.Sprintf("several actors of its proc are in a handler named %s, and Monarch does not say which thread is whose", handler)}
		}
		if other.Stack.Key() != first.Stack.Key() {
			first.Stack = nil
		}
	}
	return first
}

// inHandler returns the frames that run inside a handler, or none.
func inHandler(stack places.Stack) places.Stack {
	for i, frame := range slices.Backward(stack) {
		if strings.HasSuffix(frame.File, "monarch/_src/actor/actor_mesh.py") && (frame.Function == "handle" || frame.Function == "handle_sync") {
			return stack[:i]
		}
	}
	return nil
}

// handlerAmong returns the one of these handlers that the thread was seen in, or "".
func (t *thread) handlerAmong(names map[string]int) string {
	for _, stack := range t.dumps {
		for _, frame := range slices.Backward(inHandler(stack)) {
			if names[frame.Function] > 0 {
				return frame.Function
			}
		}
	}
	// An endpoint need not have the name of its function.
	if len(names) == 1 && len(t.dumps) > 1 && !slices.ContainsFunc(t.dumps, func(s places.Stack) bool { return len(inHandler(s)) == 0 }) {
		for name := range names {
			return name
		}
	}
	return ""
}

// read says what the thread of a handler is doing. One that waits for other threads moves if they do.
func (m *Mesh) read(t *thread, others []*thread, l *look) Call {
	stack := inHandler(t.dumps[len(t.dumps)-1])
	switch place := m.table.Find(stack); {
	case t.moves(), len(stack) > 0 && strings.HasSuffix(stack[0].File, "/threading.py") && slices.ContainsFunc(others, (*thread).moves):
		return Call{Doing: Moving, Stack: stack}
	case l.dumps < dumpsOfAProc || t.active && !l.profiled: // a few samples of a thread that runs prove little
		return l.unseen()
	case place.WaitsFor == places.Peers || place.WaitsFor == places.Rendezvous:
		return Call{Doing: Collective, Stack: stack, Wait: place.Name}
	case place.WaitsFor == places.Child:
		return Call{Doing: Unseen, Stack: stack, Why: "it may be waiting for a child process, and Monarch shows none"}
	case slices.ContainsFunc(stack, func(f introspect.SourceLine) bool { return strings.HasSuffix(f.File, "monarch/_src/actor/future.py") }):
		return Call{Doing: Awaiting, Stack: stack}
	}
	return Call{Doing: Still, Stack: stack}
}

// readSuspended says what a handler is doing that no dump shows, as none shows a coroutine at an await. Any
// thread that is not another handler's may be its event loop, or be working for it.
func readSuspended(others []*thread, l *look) Call {
	switch {
	case slices.ContainsFunc(others, func(t *thread) bool { return len(t.profile) > 0 || t.moves() }):
		return Call{Doing: Moving}
	case l.dumps < dumpsOfAProc || !l.profiled:
		return l.unseen()
	}
	return Call{Doing: Awaiting}
}

func (l *look) unseen() Call {
	return Call{Doing: Unseen, Why: fmt.Sprint("its stack could not be sampled: ", l.err)}
}

// moves reports whether the thread does more than sleep at one line, or spin without rest in a loop of a few.
// With no sight of its I/O, one sample elsewhere is enough.
func (t *thread) moves() bool {
	const samples = profileSeconds * profileRate
	running, stacks := 0, slices.Clone(t.dumps)
	for _, tally := range t.profile {
		running, stacks = running+tally.count, append(stacks, tally.stack)
	}
	leeway := 0
	if !t.rested && (t.profile == nil || running > samples*3/4) {
		leeway = introspect.LoopLines
	}
	return slices.ContainsFunc(stacks, func(s places.Stack) bool { return !near(s, stacks[0], leeway) })
}

// near reports whether two stacks differ only by so many lines of the innermost function. It leaves out the
// files, which a profile shortens.
func near(a, b places.Stack, lines int) bool {
	if len(a) != len(b) {
		return false
	}
	for i := range a {
		if apart := max(a[i].Line-b[i].Line, b[i].Line-a[i].Line); a[i].Function != b[i].Function || apart > lines || i > 0 && apart > 0 {
			return false
		}
	}
	return true
}

// followWaits decides about the calls that await something, for Monarch does not say what.
func (m *Mesh) followWaits() {
	for _, a := range m.Actors {
		if a.Call != nil {
			a.Call = slices.MaxFunc(a.calls, func(x, y *Call) int { return cmp.Compare(x.Doing, y.Doing) })
			m.Busy = m.Busy || a.Call.Doing == Moving
		}
	}
	waiters := m.Doing(Awaiting)
	if len(waiters) == 0 || m.Busy || len(m.Gaps)+len(m.Failed())+len(m.Doing(Still, Unseen)) > 0 {
		return
	}
	// Nobody is left for them to wait for but each other. A call begins after its caller, so the last is at the
	// end of the line, with its like on other procs. Ranks in a collective may be what it waits for, if they began later.
	last := slices.MaxFunc(m.Doing(Awaiting, Collective), func(a, b *Actor) int { return a.Call.Since.Compare(b.Call.Since) })
	for _, a := range waiters {
		if a.Name == last.Name && a.Call.Handler == last.Call.Handler {
			a.Call.Doing = Still
		}
	}
}
