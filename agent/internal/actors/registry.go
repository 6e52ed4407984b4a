package actors

import (
	"maps"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/actors/board"
	"github.com/meshadmin/meshadmin/introspect"
)

// Registry holds what one proc has published. It is safe for concurrent use.
type Registry struct {
	ref atomic.Pointer[introspect.Ref]
	// pid is searched for a board only while it belongs to user.
	pid, user int

	mu sync.RWMutex
	// file is the board while the process lives, and final its last reading afterwards.
	file    *os.File
	final   *snapshot
	endedAt time.Time
	failure *introspect.Failure
	// lookAgain is when to search the process for a board once more; zero is never.
	lookAgain   time.Time
	badProtocol bool
	connections int
}

// NewRegistry makes the registry of a proc, whose process has the given pid (0 if there is
// none to look at). If the process has published before, as to an agent that has since
// died, its actors are there at once, even if it now hangs, provided that its user is the
// job's. Close releases the registry.
func NewRegistry(proc introspect.Ref, pid, user int) *Registry {
	r := &Registry{pid: pid, user: user}
	r.Rename(proc)
	if pid > 0 {
		r.file = findBoard(pid, user)
		// The process may publish for the first and last time after this search and before
		// the agent listens for it.
		r.lookAgain = time.Now().Add(time.Second)
	}
	return r
}

// Rename gives the proc a new reference, as when it has learnt its rank.
func (r *Registry) Rename(proc introspect.Ref) { r.ref.Store(&proc) }

func (r *Registry) proc() introspect.Ref { return *r.ref.Load() }

// Summary is what a proc's own node shows of its publishing.
type Summary struct {
	// Attrs are the proc's published attrs, and publish_limits_met if any was. No other
	// runtime key is among them. Copy them into the proc's attrs: introspect.Merge would
	// drop publish_limits_met.
	Attrs introspect.Attrs
	// Actors are all the published actors, oldest first. Stopped are those of them that
	// have stopped or failed.
	Actors, Stopped []introspect.Ref
	FailedCount     int
	Queue           introspect.QueueStats
}

// Summary reads the proc's attrs and sums up its actors.
func (r *Registry) Summary() Summary {
	s, limits := r.read()
	summary := Summary{Attrs: maps.Clone(s.attrs)}
	if texts := describeLimits(limits, s.reservedKey); len(texts) > 0 {
		limitsMet.Set(summary.Attrs, texts)
	}
	queue := &summary.Queue
	for _, a := range s.actors {
		ref := a.ref(r.proc())
		summary.Actors = append(summary.Actors, ref)
		if a.failure != nil {
			summary.FailedCount++
		}
		if a.hasEnded() {
			summary.Stopped = append(summary.Stopped, ref)
			continue
		}
		queue.Total += a.queueDepth
		queue.Max = max(queue.Max, a.queueDepth)
	}
	queue.HighWaterMark = max(s.highWater, queue.Total)
	if queue.Total > 0 {
		queue.LastNonzeroAgeMS = new(uint64(0))
	} else if !s.lastQueued.IsZero() {
		queue.LastNonzeroAgeMS = new(count(time.Since(s.lastQueued).Milliseconds()))
	}
	return summary
}

// Actor describes one published actor, and reports whether there is such a one.
func (r *Registry) Actor(ref introspect.Ref) (introspect.Result, bool) {
	s, _ := r.read()
	for _, a := range s.actors {
		if a.ref(r.proc()) == ref {
			return s.result(r.proc(), a, time.Now()), true
		}
	}
	return introspect.Result{}, false
}

// Actors describes all published actors, oldest first.
func (r *Registry) Actors() []introspect.Result {
	s, _ := r.read()
	now := time.Now()
	results := make([]introspect.Result, len(s.actors))
	for i, a := range s.actors {
		results[i] = s.result(r.proc(), a, now)
	}
	return results
}

// Close records that the process has ended, with the failure of its main actor or nil. Its
// live actors are then stopped, or failed by propagation. What it published stays readable.
// Only the first call counts.
func (r *Registry) Close(failure *introspect.Failure) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.final != nil {
		return
	}
	r.endedAt = time.Now().UTC()
	if failure != nil {
		r.failure = r.propagated(*failure)
	}
	r.finish()
}

func (r *Registry) propagated(failure introspect.Failure) *introspect.Failure {
	failure.IsPropagated = true
	if failure.RootCauseActor.IsZero() {
		failure.RootCauseActor = r.proc().Actor(introspect.MainActor, 0)
	}
	if failure.RootCauseName == "" {
		failure.RootCauseName = failure.RootCauseActor.Label()
	}
	if failure.OccurredAt.IsZero() {
		failure.OccurredAt = r.endedAt
	}
	// Every actor repeats the message. A traceback ends with what matters.
	tail := failure.Message[max(0, len(failure.Message)-board.MaxMessage):]
	failure.Message = clip(tail, board.MaxMessage)
	return &failure
}

// finish reads the board for the last time and lets go of it.
func (r *Registry) finish() {
	s := r.readLive()
	for _, a := range s.actors {
		if a.hasEnded() {
			continue
		}
		if a.queueDepth > 0 {
			s.lastQueued = r.endedAt
		}
		// What an actor was doing when the process died is worth more than what it last finished.
		if len(a.handlers) > 0 {
			a.lastHandler = a.handlers[len(a.handlers)-1].name
		}
		a.status, a.reason, a.ended, a.handlers = introspect.StatusStopped, "the process ended", r.endedAt, nil
		if r.failure != nil {
			a.status, a.reason, a.failure = introspect.StatusFailed, "the process failed", r.failure
			if line := lastLine(r.failure.Message); line != "" {
				a.reason = clip(a.reason+": "+line, board.MaxReason)
			}
		}
	}
	s.trim()
	r.final = s
	r.replaceFile(nil)
}

func lastLine(text string) string {
	text = strings.TrimSpace(text)
	return text[strings.LastIndexByte(text, '\n')+1:]
}

// adopt takes over a board. A later one replaces an earlier, as after exec.
func (r *Registry) adopt(file *os.File) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.replaceFile(file)
	// A short-lived process can be gone before its connection is served.
	if r.final != nil {
		r.finish()
	}
}

func (r *Registry) replaceFile(file *os.File) {
	if r.file != nil {
		r.file.Close()
	}
	r.file = file
}

// read returns a snapshot that must not be changed, and all the limits that were met.
func (r *Registry) read() (*snapshot, board.Limit) {
	r.searchAgain()
	r.mu.RLock()
	defer r.mu.RUnlock()
	s := r.final
	if s == nil {
		s = r.readLive()
	}
	if r.badProtocol {
		return s, s.limits | limitProtocol
	}
	return s, s.limits
}

// hasPublished spares most procs the making of an empty snapshot.
func (r *Registry) hasPublished() bool {
	r.searchAgain()
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.file != nil || r.final != nil
}

func (r *Registry) readLive() *snapshot {
	if r.file == nil {
		return readBoard(nil, r.proc())
	}
	return readBoard(r.file, r.proc())
}

func (r *Registry) searchAgain() {
	isDue := func() bool {
		return r.file == nil && r.final == nil && !r.lookAgain.IsZero() && time.Now().After(r.lookAgain)
	}
	r.mu.RLock()
	due := isDue()
	r.mu.RUnlock()
	if !due {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if isDue() {
		r.file, r.lookAgain = findBoard(r.pid, r.user), time.Time{}
	}
}
