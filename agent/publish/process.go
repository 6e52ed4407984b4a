package publish

import (
	"sync"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/actors/board"
)

const (
	stopped = "stopped"
	failed  = "failed"
)

// process is this process's board, and which of its slots are taken.
type process struct {
	// mu is held only while memory is written.
	mu     sync.Mutex
	memory []byte // Nil if none could be shared.
	link   *link

	actors, handlers, failures, procAttrs, actorAttrs slots

	attrs       map[string]int
	lastID      int64
	live        int
	ended       []*Actor
	firstFailed *Actor

	limits                        board.Limit
	queued, highWater, lastQueued int64
}

var self = sync.OnceValue(func() *process {
	p := &process{
		actors:     slots{table: board.Actors},
		handlers:   slots{table: board.Handlers},
		failures:   slots{table: board.Failures},
		procAttrs:  slots{table: board.ProcAttrs},
		actorAttrs: slots{table: board.ActorAttrs},
		attrs:      map[string]int{},
		// Counting from the clock keeps ids apart from those that a program before exec used.
		lastID: time.Now().UnixNano(),
	}
	p.memory, p.link = share()
	return p
})

func lock() *process {
	p := self()
	p.mu.Lock()
	return p
}

// slots hands out the slots of a table. Those used before go first, so that few pages are
// touched and the agent reads little.
type slots struct {
	table board.Table
	used  int
	free  []int
}

func (s *slots) take() (int, bool) {
	if last := len(s.free) - 1; last >= 0 {
		slot := s.free[last]
		s.free = s.free[:last]
		return slot, true
	}
	if s.used == s.table.Slots {
		return 0, false
	}
	s.used++
	return s.used - 1, true
}

func (p *process) put(table board.Table, slot int, record board.Record) {
	if p.memory != nil {
		table.Put(p.memory, slot, record)
	}
}

func (p *process) release(s *slots, slot int) {
	if p.memory != nil {
		s.table.Clear(p.memory, slot)
	}
	s.free = append(s.free, slot)
}

func (p *process) meet(limit board.Limit) {
	p.limits |= limit
	p.putProc()
}

func (p *process) putProc() {
	p.put(board.Proc, 0, board.Record{Numbers: [4]int64{int64(p.limits), p.highWater, p.lastQueued}})
}

func (p *process) putActor(a *Actor, status, reason string, ended int64) {
	p.put(board.Actors, a.slot, board.Record{
		Numbers: [4]int64{a.id, a.parent, a.created, ended},
		Texts:   [4]string{a.name, a.kind, status, text(reason, board.MaxReason)},
	})
}

func (p *process) putActivity(a *Actor) {
	p.put(board.Activity, a.slot, board.Record{
		Numbers: [4]int64{a.id, a.processed, a.busy, a.depth},
		Texts:   [4]string{a.lastHandler},
	})
}

func (p *process) setDepth(a *Actor, depth int64) {
	if a.depth > 0 && depth == 0 {
		p.lastQueued = time.Now().UnixNano()
	}
	p.queued += depth - a.depth
	p.highWater = max(p.highWater, p.queued)
	a.depth = depth
	p.putProc()
}

// setAttr removes the attr if value is empty.
func (p *process) setAttr(from *slots, taken map[string]int, owner int64, key, value string, whole bool) {
	if key == "" || len(key) > board.MaxKey {
		p.meet(board.LimitKey)
		return
	}
	key = text(key, board.MaxKey)
	slot, ok := taken[key]
	if value == "" {
		if ok {
			delete(taken, key)
			p.release(from, slot)
		}
		return
	}
	if !ok && len(taken) < board.MaxAttrsEach {
		slot, ok = from.take()
	}
	if !ok {
		p.meet(board.LimitAttrs)
		return
	}
	taken[key] = slot
	p.put(from.table, slot, board.Record{Numbers: [4]int64{owner}, Texts: [4]string{key, value}})
	if !whole {
		p.meet(board.LimitValue)
	}
}

// list gives an actor its slot. The table has room for the live, the ended and one more.
func (p *process) list(a *Actor) {
	a.slot, _ = p.actors.take()
	a.listed = true
	p.live++
}

// retire keeps an ended actor, and forgets the oldest beyond the cap.
func (p *process) retire(a *Actor, status, reason string) {
	p.putActor(a, status, reason, time.Now().UnixNano())
	p.setDepth(a, 0)
	a.listed = false
	p.live--
	if status == failed && p.firstFailed == nil {
		// The first failure explains the rest, so it stays however many follow.
		p.firstFailed = a
		// The process may be about to exit: this is the last chance to find a new agent.
		p.link.tend()
	} else {
		p.ended = append(p.ended, a)
	}
	room := board.MaxEnded
	if p.firstFailed != nil {
		room--
	}
	if len(p.ended) > room {
		p.forget(p.ended[0])
		p.ended = p.ended[1:]
	}
}

func (p *process) forget(a *Actor) {
	p.release(&p.actors, a.slot)
	if a.failureSlot >= 0 {
		p.release(&p.failures, a.failureSlot)
	}
	for _, slot := range a.attrs {
		p.release(&p.actorAttrs, slot)
	}
	a.attrs = nil
}
