// Package failures finds the first cause among the ends of a job's procs, which is often not the first exit.
package failures

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waits"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// Result is what the ends of a job's procs say.
type Result struct {
	Failed []*jobs.Proc
	// Since is the time of the first failure.
	Since time.Time
	// Hung is set if the job had stalled before that, so that the failures only follow.
	Hung bool
	// Unfolding is set while a rank that seems alive may yet turn out to have failed earlier.
	Unfolding bool
	// First holds the procs whose failure nothing earlier accounts for, and the parents that it brought down.
	First map[*jobs.Proc]bool
	// Doubt says why that is not known of the proc that ended first.
	Doubt map[*jobs.Proc]string
	// Deserted is set if the failures follow from an exit with no error.
	Deserted bool
}

type order struct {
	Result
	job   *jobs.Job
	procs []*jobs.Proc
	now   time.Time
	// cleanExits are the times, in order, at which ranks ended with no error.
	cleanExits []time.Time
}

// Order takes the waits of the job as they were before it failed.
func Order(job *jobs.Job, before *waits.Result, places *waits.Places, now time.Time) Result {
	o := order{Result: Result{First: map[*jobs.Proc]bool{}, Doubt: map[*jobs.Proc]string{}}, job: job, procs: slices.Concat(job.Members, before.Starting), now: now}
	for _, p := range jobs.Those(job.Members, func(p *jobs.Proc) bool { return p.End.Quit && p.End.ExitCode != nil }) {
		o.cleanExits = append(o.cleanExits, p.End.At)
	}
	slices.SortFunc(o.cleanExits, time.Time.Compare)
	if o.Failed = jobs.Those(o.procs, (*jobs.Proc).Failed); len(o.Failed) > 0 {
		o.Since = slices.MinFunc(o.Failed, func(a, b *jobs.Proc) int { return a.End.FailedAt.Compare(b.End.FailedAt) }).End.FailedAt
		atOdds := before.Split != nil || len(before.Culprits) > 0 && (before.Culprits[0].Fault == waits.AtOdds || before.Culprits[0].Fault == waits.OtherCall)
		o.Hung = atOdds || len(before.TimedOut) > 0 || before.Lasted() && before.Since.Add(before.HangAfter).Before(o.Since.Add(threshold.Together))
		if o.Unfolding = slices.ContainsFunc(o.procs, o.mayHaveFailed); atOdds {
			return o.Result
		}
	}

	launches := map[string][]*jobs.Proc{}
	for _, p := range o.Failed {
		launches[p.LaunchKey()] = append(launches[p.LaunchKey()], p)
	}
	waited := map[*jobs.Proc]bool{}
	for _, t := range slices.Concat(before.Waiting, before.TimedOut) {
		waited[t.Proc] = true
	}
	accounted := o.Unfolding || len(job.Absent)+len(job.Unseen()) > 0 || slices.ContainsFunc(o.procs, func(p *jobs.Proc) bool { return p.End.Quit })
	causes := jobs.Those(o.procs, func(p *jobs.Proc) bool {
		switch {
		case !p.Failed():
			return p.Vanished() && !o.Hung
		case p.Error == framework.BadMessage, p.Dismissed:
			return false
		case o.Hung && (waited[p] || p.Signalled() || p.Watchdogged() || p.Error == framework.LostPeer):
			return false
		case p.Error == framework.LostPeer && !lostChild(p):
			// The connection may have been to a server, but only if no rank's end can account for it.
			return !accounted && !places.Find(p.RaisedAt(), "", "").ForRanks()
		}
		return !endedByLauncher(p, launches[p.LaunchKey()]) && !o.abortedAfterExit(p)
	})
	if len(causes) > 0 {
		o.blameFirst(causes)
	}
	if len(o.First)+len(o.Doubt) == 0 && !o.Hung && job.Ranked {
		o.Deserted = o.Deserted || slices.ContainsFunc(o.Failed, func(p *jobs.Proc) bool { return p.Error == framework.LostPeer || o.abortedAfterExit(p) })
	}
	return o.Result
}

func (o *order) mayHaveFailed(p *jobs.Proc) bool {
	return p.Live() && !p.Ended() && (p.Activity == nil || p.Host.Ours(p.Activity.At).Before(o.Since.Add(threshold.Unwinding)))
}

// endedByLauncher reports whether the proc got its signal after a sibling had failed, which is
// when launchers send theirs.
func endedByLauncher(p *jobs.Proc, failedSiblings []*jobs.Proc) bool {
	return p.Signalled() && !p.End.OOMKilled && slices.ContainsFunc(failedSiblings, func(q *jobs.Proc) bool {
		if q == p || q.End.At.IsZero() {
			return false
		}
		lead := p.End.FailedAt.Sub(q.End.At)
		switch victimLike := q.Signalled() || q.Error == framework.LostPeer; {
		case p.End.Signal == "SIGKILL" && victimLike:
			return lead > 2*threshold.HeadStart // launchers try SIGTERM first
		case p.End.Signal != "SIGKILL" && q.End.Signal != p.End.Signal && q.Error != framework.LostPeer:
			return lead > -threshold.HeadStart // deaths that are close may be noticed in either order
		}
		return lead > 0
	})
}

func (o *order) abortedAfterExit(p *jobs.Proc) bool {
	next, _ := slices.BinarySearchFunc(o.cleanExits, p.End.FailedAt.Add(-threshold.Shutdown), time.Time.Compare)
	justLeft := next < len(o.cleanExits) && o.cleanExits[next].Before(p.End.FailedAt.Add(threshold.HeadStart))
	return justLeft && o.job.Ranked && framework.IsMPI(o.job.FormerName) && p.Signalled() && !p.End.OOMKilled
}

// earlier orders failures by when they began, as far as that is comparable between kinds.
func earlier(a, b *jobs.Proc) int {
	began := func(p *jobs.Proc) time.Time {
		switch {
		case p.Error == framework.LostPeer && !lostChild(p):
			return p.End.FailedAt.Add(threshold.Unwinding)
		case p.End.Exception == nil && p.End.ExitCode == nil && p.End.Signal != "SIGABRT":
			return p.End.FailedAt.Add(-threshold.HeadStart)
		}
		return p.End.FailedAt
	}
	return began(a).Compare(began(b))
}

// signature is equal for failures that are alike.
func signature(p *jobs.Proc) string {
	switch {
	case p.End.Exception != nil:
		return p.End.Exception.Type + evidence.Stack(p.End.Exception.Frames).Key()
	case p.End.ExitCode != nil:
		return fmt.Sprint("exit ", *p.End.ExitCode)
	}
	return p.End.Signal
}

func (o *order) blameFirst(causes []*jobs.Proc) {
	first := slices.MinFunc(causes, earlier)
	doubt := o.weighExits(first)
	if doubt = cmp.Or(doubt, o.doubtAbout(first)); o.Deserted {
		return
	} else if doubt != "" {
		o.Doubt[first] = doubt
		return
	}
	// A launcher that is told to stop passes that on.
	if i := slices.IndexFunc(o.job.Launchers, func(l *jobs.Proc) bool { return l.Signalled() && first.IsBelow(l) }); i >= 0 && first.Signalled() && !first.End.OOMKilled {
		o.First[o.job.Launchers[i]] = true
		return
	}
	its := signature(first)
	for _, p := range causes {
		alike := signature(p) == its && p.End.FailedAt.Sub(first.End.FailedAt) < threshold.Together
		// Ranks that exit alike with no exception may have caught the loss of a peer.
		telling := p.Error != framework.LostPeer && (p.End.Signal == "SIGKILL" || p.End.Signal == "SIGSEGV" || p.End.Exception != nil)
		if p == first || alike && telling {
			if p.RaisedAgain != nil {
				o.First[p.RaisedAgain] = true
			} else if o.First[p] = true; p.Error == framework.ChildFailed || lostChild(p) {
				o.blameChildren(p)
			}
		}
	}
}

// weighExits asks whether the earliest failure only follows from ranks that had just left with no
// error. The exception cannot tell: a program may report a closed connection in any words.
func (o *order) weighExits(first *jobs.Proc) (doubt string) {
	ownDoing := func(p *jobs.Proc) bool { return p.Failed() && !p.Signalled() && !p.FatalSignal() }
	quit := jobs.Those(o.procs, func(p *jobs.Proc) bool {
		return p.End.Quit && !cmp.Or(p.End.FailedAt, p.End.At).After(first.End.FailedAt)
	})
	justLeft := jobs.Those(quit, func(p *jobs.Proc) bool {
		return p.End.At.IsZero() || first.End.FailedAt.Sub(p.End.At) < threshold.Together
	})
	// Where most ranks have left, the job was at its end.
	if !o.job.Ranked || o.Hung || !ownDoing(first) || len(justLeft) == 0 || 2*len(quit) > max(len(o.procs), o.job.World) {
		return ""
	}
	midway := slices.ContainsFunc(justLeft, func(p *jobs.Proc) bool { return len(p.End.QuitStack.Own()) > 1 })
	o.Deserted = len(jobs.Those(o.procs, ownDoing)) > len(quit) || midway
	return justLeft[0].Name + " had just left with no error, and it may only have lost that peer: read its last output"
}

// doubtAbout says why the earliest failure may not be the first cause, or returns "".
func (o *order) doubtAbout(first *jobs.Proc) string {
	if first.Vanished() {
		return "its exit status was gone before it could be read, as happens before Linux 6.15: look in its launcher's output"
	}
	mute := func(p *jobs.Proc) bool { return p.End.Exception == nil && p.End.ExitCode != nil && !p.Hooked }
	rival := func(p *jobs.Proc) bool {
		at := p.End.FailedAt
		if !p.Ended() {
			at = o.now // it may be on its way out
		}
		// Status 1 is that of any exception, the loss of a peer included.
		return p != first && at.Sub(first.End.FailedAt).Abs() < threshold.Shutdown &&
			(*first.End.ExitCode == 1 && (mute(p) || !p.Ended()) || mute(p) && *p.End.ExitCode == *first.End.ExitCode)
	}
	if mute(first) && slices.ContainsFunc(o.procs, rival) {
		return `it may only have lost a peer, for no exception was seen: start the job under "meshadmin run"`
	}
	return ""
}

// lostChild reports whether the connection that the proc lost was to a child that had just died, as
// when a loader's worker is killed while it hands over a batch. SIGTERM is how children are dismissed.
func lostChild(p *jobs.Proc) bool {
	return p.Error == framework.LostPeer && slices.ContainsFunc(p.Descendants(), func(child *jobs.Proc) bool {
		lead := p.End.FailedAt.Sub(child.End.FailedAt)
		return child.End.Exception == nil && child.End.Signal != "" && child.End.Signal != "SIGTERM" && lead > -threshold.HeadStart && lead < threshold.Unwinding
	})
}

// blameChildren marks the child whose failure led to the proc's.
func (o *order) blameChildren(p *jobs.Proc) {
	failed := jobs.Those(p.Descendants(), func(child *jobs.Proc) bool {
		return child.Failed() && child.Error != framework.LostPeer && child.End.FailedAt.After(p.End.FailedAt.Add(-threshold.ChildPoll))
	})
	// A pool that breaks ends its other workers with SIGTERM at once.
	if others := jobs.Those(failed, func(child *jobs.Proc) bool { return child.End.Signal != "SIGTERM" }); len(others) > 0 {
		failed = others
	}
	if len(failed) > 0 {
		for first := slices.MinFunc(failed, earlier); first != p; first = first.Above {
			o.First[first] = first.Failed()
		}
	}
}
