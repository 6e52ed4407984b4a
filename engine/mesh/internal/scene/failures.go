package scene

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/places"
	"github.com/meshadmin/meshadmin/introspect"
)

const (
	// A death is noticed only once the process is gone, by when its peers may have raised.
	headStart = 250 * time.Millisecond
	// Failures that are alike and this close are one event.
	together = time.Second
	// A rank may close its connections while its own exception is still on its way up.
	unwinding = 2 * time.Second
	// A parent notices a child's death at its next poll.
	childPoll = 10 * time.Second
)

// Ending is how a proc ended, or began to.
type Ending struct {
	// Ended is also set for a proc that has raised or called exit and is still shutting down.
	Ended     bool
	FailedAt  time.Time
	EndedAt   time.Time // zero while it shuts down
	ExitCode  *int
	Signal    string
	Exception *introspect.Exception
	Error     places.ErrorKind
	OOMKilled bool
	// Quit is set if it left with no error, at QuitStack if that is known.
	Quit      bool
	QuitStack places.Stack

	// First is set if nothing earlier accounts for its failure. Doubt says why that is not known.
	First     bool
	Doubt     string
	LeftEarly bool
}

// Failures is what the ends of a job's ranks say.
type Failures struct {
	Failed []*Proc
	// Hung is set if ranks had stalled before the first failed, so that the failures only follow.
	Hung bool
	// Unfolding is set while a rank that seems alive may yet turn out to have failed earlier.
	Unfolding bool
	// TimedOut are the ranks that gave up waiting for others.
	TimedOut []*Proc

	deserted     bool // the failures follow from an exit with no error
	firstFailure time.Time
	// cleanExits are the times, in order, at which ranks ended with no error.
	cleanExits []time.Time
}

func (p *Proc) readEnding(properties *dto.ProcProperties, table *places.Table) {
	p.Ending = Ending{
		FailedAt: p.Host.ours(get(introspect.KeyFailedAt, p.attrs)), EndedAt: p.Host.ours(get(introspect.KeyEndedAt, p.attrs)),
		ExitCode: properties.ExitCode, Signal: properties.Signal, OOMKilled: get(introspect.KeyOOMKilled, p.attrs),
	}
	if exception, raised := introspect.KeyException.Get(p.attrs); raised {
		p.Exception = &exception
	}
	p.Error = table.Classify(p.Exception)
	p.QuitStack, p.Quit = introspect.KeyQuit.Get(p.attrs)
	p.Quit = p.Quit && !p.FatalSignal()
	p.Ended = !p.EndedAt.IsZero() || p.Exception != nil || p.Quit
}

// FatalSignal reports whether the proc died of a signal that its own code brought about.
func (e Ending) FatalSignal() bool {
	return slices.Contains([]string{"SIGSEGV", "SIGABRT", "SIGBUS", "SIGFPE", "SIGILL"}, e.Signal)
}

// Failed reports whether the proc is known to have ended badly.
func (e Ending) Failed() bool {
	return e.Exception != nil || !e.Quit && (e.Signal != "" || e.ExitCode != nil && *e.ExitCode != 0)
}

// Vanished reports whether the proc is gone with no word of how.
func (e Ending) Vanished() bool { return e.Ended && !e.Failed() && !e.Quit && e.ExitCode == nil }

// signalled reports whether somebody else ended the proc.
func (e Ending) signalled() bool {
	return e.Error == places.Cancelled || e.Exception == nil && !e.Quit && e.Signal != "" && !e.FatalSignal()
}

// signature is equal for failures that are alike.
func (p *Proc) signature() string {
	switch {
	case p.Exception != nil:
		return p.Exception.Type + places.Stack(p.Exception.Frames).Key()
	case p.ExitCode != nil:
		return fmt.Sprint("exit ", *p.ExitCode)
	}
	return p.Signal
}

// orderFailures finds the first cause among the job's failures, which is often not the first exit.
func (j *Job) orderFailures() {
	ranks := Those(j.Members, func(p *Proc) bool { return j.Ranked || p.Parent == nil })
	j.Failed = Those(ranks, (*Proc).Failed)
	if len(j.Failed) > 0 {
		j.firstFailure = slices.MinFunc(j.Failed, func(a, b *Proc) int { return a.FailedAt.Compare(b.FailedAt) }).FailedAt
	}
	for _, p := range Those(j.Members, func(p *Proc) bool { return p.Quit && p.ExitCode != nil }) {
		j.cleanExits = append(j.cleanExits, p.EndedAt)
	}
	slices.SortFunc(j.cleanExits, time.Time.Compare)
	j.TimedOut = Those(j.Members, func(p *Proc) bool { return p.Error == places.Timeout && p.Waits() })
	j.Hung = len(j.Failed) > 0 && (len(j.TimedOut) > 0 || slices.ContainsFunc(j.Members, func(p *Proc) bool {
		return p.Waits() && p.WaitFor >= j.HangAfter && p.startedWaiting(j.scene.Now).Add(j.HangAfter).Before(j.firstFailure.Add(together))
	}))
	for _, p := range j.TimedOut {
		if p.WaitFor > 0 { // its own time-out is the measure, if that is the shorter
			j.HangAfter = min(j.HangAfter, p.WaitFor/2)
		}
	}

	if len(j.Failed) > 0 {
		settledAt := j.firstFailure.Add(unwinding)
		j.Unfolding = slices.ContainsFunc(ranks, func(p *Proc) bool {
			return p.current && p.Host.ours(get(introspect.KeyReadAt, p.attrs)).Before(settledAt)
		})
	}

	launches := map[string][]*Proc{}
	for _, p := range j.Failed {
		launches[p.launch()] = append(launches[p.launch()], p)
	}
	accounted := j.Unfolding || j.Unwatched() > 0 || slices.ContainsFunc(ranks, func(p *Proc) bool { return p.Quit })
	causes := Those(ranks, func(p *Proc) bool {
		switch {
		case !p.Failed():
			return p.Vanished() && !j.Hung
		case j.Hung && (p.Waits() || p.signalled() || p.Error == places.LostPeer):
			return false
		case p.Error == places.LostPeer && !p.lostChild():
			// The connection may have been to a server, but only if no rank's end can account for it.
			return !accounted && !j.scene.find(p.Exception.Frames).Listed
		}
		return !p.endedByLauncher(launches[p.launch()]) && !j.abortedAfterExit(p)
	})
	if len(causes) > 0 {
		j.blameFirst(causes, ranks)
	}
}

// startedWaiting returns when the proc's last wait began.
func (p *Proc) startedWaiting(now time.Time) time.Time {
	if !p.current {
		now = p.FailedAt
	}
	return now.Add(-p.WaitFor)
}

// TroubleSince returns when the job's first wait or failure began, or zero.
func (j *Job) TroubleSince() time.Time {
	switch {
	case len(j.Waiting) > 0 && !j.settled():
		return j.Waiting[0].startedWaiting(j.scene.Now)
	case len(j.Failed) > 0:
		return j.firstFailure
	}
	return time.Time{}
}

// endedByLauncher reports whether the proc got its signal after a sibling had failed, which is
// when launchers send theirs.
func (p *Proc) endedByLauncher(failedSiblings []*Proc) bool {
	return p.signalled() && !p.OOMKilled && slices.ContainsFunc(failedSiblings, func(q *Proc) bool {
		if q == p || q.EndedAt.IsZero() {
			return false
		}
		lead := p.FailedAt.Sub(q.EndedAt)
		switch victimLike := q.signalled() || q.Error == places.LostPeer; {
		case p.Signal == "SIGKILL" && victimLike:
			return lead > 2*headStart // launchers try SIGTERM first
		case p.Signal != "SIGKILL" && q.Signal != p.Signal && q.Error != places.LostPeer:
			return lead > -headStart // deaths that are close may be noticed in either order
		}
		return lead > 0
	})
}

// abortedAfterExit reports whether mpirun ended the proc because another left without finalising,
// which it does even for status 0.
func (j *Job) abortedAfterExit(p *Proc) bool {
	const grace = 5 * time.Second
	next, _ := slices.BinarySearchFunc(j.cleanExits, p.FailedAt.Add(-grace), time.Time.Compare)
	justLeft := next < len(j.cleanExits) && j.cleanExits[next].Before(p.FailedAt.Add(headStart))
	return justLeft && j.isMPI() && p.signalled() && !p.OOMKilled
}

// began returns when a failure began, as far as that is comparable with other kinds.
func (p *Proc) began() time.Time {
	switch {
	case p.Error == places.LostPeer && !p.lostChild():
		return p.FailedAt.Add(unwinding)
	case p.Exception == nil && p.ExitCode == nil && p.Signal != "SIGABRT":
		return p.FailedAt.Add(-headStart)
	}
	return p.FailedAt
}

func (j *Job) blameFirst(causes, ranks []*Proc) {
	first := slices.MinFunc(causes, func(a, b *Proc) int { return a.began().Compare(b.began()) })
	if j.weighExits(first, ranks); j.deserted || first.Doubt != "" {
		return
	}
	if first.Doubt = j.doubtAbout(first, ranks); first.Doubt != "" {
		return
	}
	// A launcher that is told to stop passes that on.
	if launchers := Those(j.Launchers, func(l *Proc) bool { return l.signalled() && first.isBelow(l) }); len(launchers) > 0 &&
		first.signalled() && !first.OOMKilled {
		launchers[0].First = true
		return
	}
	signature := first.signature()
	for _, p := range causes {
		alike := p.signature() == signature && p.FailedAt.Sub(first.FailedAt) < together
		// Ranks that exit alike with no exception may have caught the loss of a peer.
		telling := p.Error != places.LostPeer && (p.Signal == "SIGKILL" || p.Signal == "SIGSEGV" || p.Exception != nil)
		if p.First = p == first || alike && telling; p.First && (p.Error == places.ChildFailed || p.lostChild()) {
			p.blameChildren(p.FailedAt)
		}
	}
}

// weighExits asks whether the earliest failure only follows from ranks that had just left with no
// error. The exception cannot tell: a program may report a closed connection in any words.
func (j *Job) weighExits(first *Proc, ranks []*Proc) {
	ownDoing := func(p *Proc) bool { return p.Failed() && !p.signalled() && !p.FatalSignal() }
	quit := Those(ranks, func(p *Proc) bool { return p.Quit && !cmp.Or(p.FailedAt, p.EndedAt).After(first.FailedAt) })
	justLeft := Those(quit, func(p *Proc) bool { return p.EndedAt.IsZero() || first.FailedAt.Sub(p.EndedAt) < together })
	// Where most ranks have left, the job was at its end.
	if !j.Ranked || j.Hung || !ownDoing(first) || len(justLeft) == 0 || 2*len(quit) > max(len(ranks), j.World) {
		return
	}
	midway := slices.ContainsFunc(justLeft, func(p *Proc) bool { return len(p.QuitStack.Own()) > 1 })
	if j.deserted = len(Those(ranks, ownDoing)) > len(quit) || midway; !j.deserted {
		first.Doubt = justLeft[0].Name + " had just left with no error, and it may only have lost that peer: read its last output"
	}
}

// doubtAbout says why the earliest failure may not be the first cause, or returns "".
func (j *Job) doubtAbout(first *Proc, ranks []*Proc) string {
	if first.Vanished() {
		return "its exit status was gone before it could be read, as happens before Linux 6.15: look in its launcher's output"
	}
	mute := func(p *Proc) bool {
		return p.Exception == nil && p.ExitCode != nil && !get(introspect.KeyHooked, p.attrs)
	}
	const shutdown = 5 * time.Second // a survivor may take less time to exit than the culprit
	rival := func(p *Proc) bool {
		at := p.FailedAt
		if !p.Ended {
			at = j.scene.Now // it may be on its way out
		}
		if p == first || at.Sub(first.FailedAt).Abs() >= shutdown {
			return false
		}
		// Status 1 is that of any exception, the loss of a peer included.
		return *first.ExitCode == 1 && (mute(p) || !p.Ended) || mute(p) && *p.ExitCode == *first.ExitCode
	}
	if mute(first) && slices.ContainsFunc(ranks, rival) {
		return `it may only have lost a peer, for no exception was seen: start the job under "meshadmin run"`
	}
	return ""
}

// lostChild reports whether the connection that the proc lost was to a child that had just died, as
// when a loader's worker is killed while it hands over a batch. SIGTERM is how children are dismissed.
func (p *Proc) lostChild() bool {
	return p.Error == places.LostPeer && slices.ContainsFunc(p.Descendants(), func(child *Proc) bool {
		lead := p.FailedAt.Sub(child.FailedAt)
		return child.Exception == nil && child.Signal != "" && child.Signal != "SIGTERM" && lead > -headStart && lead < unwinding
	})
}

// blameChildren marks the child whose failure led to what the proc did at this time.
func (p *Proc) blameChildren(at time.Time) {
	failed := Those(p.Descendants(), func(child *Proc) bool {
		return child.Failed() && child.Error != places.LostPeer && child.FailedAt.After(at.Add(-childPoll))
	})
	if len(failed) > 0 {
		first := slices.MinFunc(failed, func(a, b *Proc) int { return a.began().Compare(b.began()) })
		for ; first != p; first = first.Parent {
			first.First = first.Failed()
		}
	}
}

// findEarlyExits marks the ranks that left with no error while others still needed them.
func (j *Job) findEarlyExits() {
	if !j.Ranked || slices.ContainsFunc(slices.Concat(j.Members, j.Launchers), func(p *Proc) bool { return p.First || p.Doubt != "" }) {
		return
	}
	lost := j.deserted || !j.Hung && slices.ContainsFunc(j.Failed, func(p *Proc) bool { return p.Error == places.LostPeer || j.abortedAfterExit(p) })
	stalled := j.WaitedFor >= j.HangAfter && len(j.Waiting) > 0 &&
		len(j.Motionless)+len(j.Pausing)+len(j.Working)+len(j.UnreadRanks) == 0
	for _, p := range j.Members {
		p.LeftEarly = p.Quit && (lost || stalled) && j.Unwatched() == 0
	}
}
