package publish

import (
	"fmt"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/actors/board"
)

// Attr sets an attr of this process. A nil value removes it.
//
// Booleans, numbers, strings, times, and slices, arrays and string-keyed maps of them keep
// their type. Any other value shows as the name of its type.
func Attr(key string, value any) {
	data, whole := encode(value)
	p := lock()
	defer p.mu.Unlock()
	p.setAttr(&p.procAttrs, p.attrs, 0, key, data, whole)
}

// Actor is a part of the workload that handles messages. It is listed until it stops or
// fails, after which its methods do nothing. So do those of a nil Actor.
type Actor struct {
	// All of these are guarded by the process's lock.
	id, parent, created int64
	name, kind          string
	// listed is false once the actor has ended, and for one beyond the limit.
	listed, ended bool
	slot          int
	failureSlot   int // -1 for none.
	attrs         map[string]int
	root          *Actor // Where its failure began.

	processed, busy, depth int64
	lastHandler            string
}

// NewActor starts an actor. Its parent, which may be nil, is the actor that supervises it.
func NewActor(name, actorType string, parent *Actor) *Actor {
	p := lock()
	defer p.mu.Unlock()
	p.lastID++
	a := &Actor{
		id: p.lastID, created: time.Now().UnixNano(), failureSlot: -1,
		name: text(name, board.MaxName), kind: text(actorType, board.MaxType),
	}
	if parent != nil {
		a.parent = parent.id
	}
	if p.live >= board.MaxActors {
		p.meet(board.LimitActors)
		return a
	}
	p.list(a)
	p.putActor(a, "", "", 0)
	return a
}

// ifListed runs change under the lock, unless the actor is not shown.
func (a *Actor) ifListed(change func(*process)) {
	if a == nil {
		return
	}
	p := lock()
	defer p.mu.Unlock()
	if a.listed {
		change(p)
	}
}

// Attr sets an attr of the actor, as the function Attr does for the process.
func (a *Actor) Attr(key string, value any) {
	data, whole := encode(value)
	a.ifListed(func(p *process) {
		if a.attrs == nil {
			a.attrs = map[string]int{}
		}
		p.setAttr(&p.actorAttrs, a.attrs, a.id, key, data, whole)
	})
}

// SetQueueDepth says how many messages wait for the actor.
func (a *Actor) SetQueueDepth(depth int) {
	a.ifListed(func(p *process) {
		p.setDepth(a, min(max(int64(depth), 0), board.MaxQueueDepth))
		p.putActivity(a)
	})
}

// SetStatus shows a word such as "saving" in place of "idle" and "processing". An empty
// status goes back to those. "stopped" and "failed" end the actor, as Stop and Fail do.
func (a *Actor) SetStatus(status, reason string) {
	switch status {
	case stopped:
		a.Stop(reason)
	case failed:
		a.fail(reason, nil)
	default:
		a.ifListed(func(p *process) { p.putActor(a, text(status, board.MaxStatus), reason, 0) })
	}
}

// Handle shows a handler as in progress until done is called, and then counts it.
func (a *Actor) Handle(name string) (done func()) {
	name = text(name, board.MaxHandler)
	start := time.Now()
	var slot int
	var running, shown bool
	a.ifListed(func(p *process) {
		running = true
		if slot, shown = p.handlers.take(); !shown {
			p.meet(board.LimitHandlers)
			return
		}
		// A goroutine keeps to no thread, so none is named.
		p.put(board.Handlers, slot, board.Record{Numbers: [4]int64{a.id, start.UnixNano()}, Texts: [4]string{name}})
	})
	return func() {
		p := lock()
		defer p.mu.Unlock()
		if !running {
			return
		}
		running = false
		if a.listed {
			a.processed++
			a.busy += int64(time.Since(start))
			a.lastHandler = name
			p.putActivity(a)
		}
		if shown {
			p.release(&p.handlers, slot)
		}
	}
}

// Stop ends the actor. The reason may be empty.
func (a *Actor) Stop(reason string) {
	if a == nil {
		return
	}
	p := lock()
	defer p.mu.Unlock()
	a.ended = true
	if a.listed {
		p.retire(a, stopped, reason)
	}
}

// Fail ends the actor with a failure of its own.
func (a *Actor) Fail(err error) { a.FailFrom(nil, err) }

// FailFrom ends the actor with a failure that is propagated from cause, if that has failed.
func (a *Actor) FailFrom(cause *Actor, err error) {
	// Sprint survives a nil error, and an Error method that panics.
	a.fail(fmt.Sprint(err), cause)
}

func (a *Actor) fail(message string, cause *Actor) {
	if a == nil {
		return
	}
	p := lock()
	defer p.mu.Unlock()
	if a.ended || a.id == 0 {
		return
	}
	a.ended, a.root = true, a
	if cause != nil && cause.root != nil {
		a.root = cause.root
	}
	// A failure is shown even for an actor beyond the limit.
	if !a.listed {
		p.list(a)
	}
	if slot, ok := p.failures.take(); ok {
		a.failureSlot = slot
		p.put(board.Failures, slot, board.Record{
			Numbers: [4]int64{a.id, a.root.id},
			Texts:   [4]string{a.root.name, text(message, board.MaxMessage)},
		})
	}
	p.retire(a, failed, message)
}
