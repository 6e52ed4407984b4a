package actors

import (
	"cmp"
	"io"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/actors/board"
	"github.com/meshadmin/meshadmin/internal/mask"
	"github.com/meshadmin/meshadmin/introspect"
)

// snapshot is a board as it was at one reading, checked and within the limits.
type snapshot struct {
	attrs       introspect.Attrs
	actors      []*actor // Oldest first.
	byID        map[int64]*actor
	limits      board.Limit
	reservedKey string // One of those that were dropped.
	highWater   uint64
	lastQueued  time.Time
}

type actor struct {
	id, parent     int64
	slot           int
	name, kind     string
	status, reason string // An empty status follows the handlers.
	created, ended time.Time

	processed, busyNS, queueDepth uint64
	lastHandler                   string
	handlers                      []handler // Oldest first.
	failure                       *introspect.Failure
	attrs                         introspect.Attrs
}

type handler struct {
	name   string
	since  time.Time
	thread int64
}

func (a *actor) hasEnded() bool {
	return a.status == introspect.StatusStopped || a.status == introspect.StatusFailed
}

// readBoard reads the tables in the order opposite to that in which a publish writes them,
// so that a failed actor has its failure and a handler that has gone has been counted.
func readBoard(from io.ReaderAt, proc introspect.Ref) *snapshot {
	if from == nil {
		return &snapshot{attrs: introspect.Attrs{}}
	}
	reader := &board.Reader{From: from}
	s := readActors(reader)
	if len(s.actors) > 0 {
		s.readActivity(reader)
		s.readFailures(reader, proc)
		s.readActorAttrs(reader)
	}
	reader.Scan(board.ProcAttrs, func(_ int, record board.Record) { s.addAttr(s.attrs, record) })
	if record, ok := reader.Get(board.Proc, 0); ok {
		s.limits |= board.Limit(record.Numbers[0]) & sdkLimits
		s.highWater, s.lastQueued = count(record.Numbers[1]), instant(record.Numbers[2])
	}
	if reader.Damaged {
		s.limits |= limitDamaged
	}
	return s
}

// readActors reads the actors and their handlers.
func readActors(reader *board.Reader) *snapshot {
	s := &snapshot{attrs: introspect.Attrs{}, byID: map[int64]*actor{}}
	reader.Scan(board.Actors, s.addActor)
	slices.SortFunc(s.actors, func(a, b *actor) int { return cmp.Compare(a.id, b.id) })
	s.trim()
	if len(s.actors) > 0 {
		s.readHandlers(reader)
	}
	return s
}

func count(number int64) uint64 { return uint64(max(number, 0)) }

func instant(unixNano int64) time.Time {
	if unixNano <= 0 {
		return time.Time{}
	}
	return time.Unix(0, unixNano).UTC()
}

func (s *snapshot) addActor(slot int, record board.Record) {
	a := &actor{
		id: record.Numbers[0], parent: record.Numbers[1], slot: slot,
		created: instant(record.Numbers[2]), ended: instant(record.Numbers[3]),
		name: clip(mask.Name(record.Texts[0]), board.MaxName), kind: clip(mask.Text(record.Texts[1]), board.MaxType),
		reason: clip(mask.Message(record.Texts[3]), board.MaxReason),
	}
	// Clients split a status from its reason at the colon, so it has to be one plain word.
	if word := record.Texts[2]; word != "" {
		a.status = introspect.Label(clip(mask.Text(word), board.MaxStatus))
	}
	if a.hasEnded() && a.ended.IsZero() {
		// Only an SDK's stop or fail ends an actor, not a status such as "Failed!".
		a.status = "user-" + a.status
	}
	if a.id <= 0 || a.created.IsZero() || s.byID[a.id] != nil {
		s.limits |= limitDamaged
		return
	}
	s.actors = append(s.actors, a)
	s.byID[a.id] = a
}

// trim keeps the oldest live actors and the latest ended ones. The first failure always
// stays, since it explains the others.
func (s *snapshot) trim() {
	var live int
	var ended []*actor
	for _, a := range s.actors {
		if a.hasEnded() {
			ended = append(ended, a)
		} else if live++; live > board.MaxActors {
			s.limits |= board.LimitActors
			delete(s.byID, a.id)
		}
	}
	if excess := len(ended) - StoppedRetentionCap; excess > 0 {
		slices.SortStableFunc(ended, func(a, b *actor) int { return a.ended.Compare(b.ended) })
		if i := slices.IndexFunc(ended, func(a *actor) bool { return a.status == introspect.StatusFailed }); i >= 0 {
			ended = slices.Delete(ended, i, i+1)
		}
		for _, a := range ended[:excess] {
			delete(s.byID, a.id)
		}
	}
	s.actors = slices.DeleteFunc(s.actors, func(a *actor) bool { return s.byID[a.id] == nil })
}

func (s *snapshot) readHandlers(reader *board.Reader) {
	reader.Scan(board.Handlers, func(_ int, record board.Record) {
		a, since := s.byID[record.Numbers[0]], instant(record.Numbers[1])
		if a != nil && !a.hasEnded() && !since.IsZero() {
			a.handlers = append(a.handlers, handler{clip(mask.Text(record.Texts[0]), board.MaxHandler), since, record.Numbers[2]})
		}
	})
	for _, a := range s.actors {
		slices.SortStableFunc(a.handlers, func(x, y handler) int { return x.since.Compare(y.since) })
	}
}

func (s *snapshot) readActivity(reader *board.Reader) {
	for _, a := range s.actors {
		// A record with another id is left over from the slot's last actor.
		record, ok := reader.Get(board.Activity, a.slot)
		if !ok || record.Numbers[0] != a.id {
			continue
		}
		a.processed, a.busyNS = count(record.Numbers[1]), count(record.Numbers[2])
		a.queueDepth = min(count(record.Numbers[3]), board.MaxQueueDepth)
		a.lastHandler = clip(mask.Text(record.Texts[0]), board.MaxHandler)
	}
}

func (s *snapshot) readFailures(reader *board.Reader, proc introspect.Ref) {
	anyFailed := false
	for _, a := range s.actors {
		if a.status == introspect.StatusFailed {
			anyFailed = true
			a.failure = &introspect.Failure{
				Message: a.reason, OccurredAt: a.ended,
				RootCauseActor: actorRef(proc, a.name, a.id), RootCauseName: a.name,
			}
		}
	}
	if !anyFailed {
		return
	}
	reader.Scan(board.Failures, func(_ int, record board.Record) {
		a, root := s.byID[record.Numbers[0]], record.Numbers[1]
		if a == nil || a.failure == nil {
			return
		}
		a.failure.Message = clip(mask.Message(record.Texts[1]), board.MaxMessage)
		if root > 0 && root != a.id {
			a.failure.IsPropagated = true
			a.failure.RootCauseName = clip(mask.Text(record.Texts[0]), board.MaxName)
			a.failure.RootCauseActor = actorRef(proc, a.failure.RootCauseName, root)
		}
	})
}
