package waits

import (
	"cmp"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// endedFromOutside reports whether a proc was cut short where it stood, alone or with the proc above it.
func endedFromOutside(p *jobs.Proc) bool {
	if top := topOf(p); top != p && !p.Dismissed {
		return endedFromOutside(top) && (!p.Failed() || p.End.FailedAt.After(top.End.FailedAt.Add(-threshold.Together)) && endedBy(p)) &&
			(p.End.At.IsZero() || p.End.At.After(top.Host.Ours(cmp.Or(top.Activity, new(evidence.Activity)).At)))
	}
	return endedBy(p)
}

func endedBy(p *jobs.Proc) bool {
	return p.Signalled() || p.Error == framework.Timeout || p.Error == framework.LostPeer || p.Error == framework.BadMessage
}

// findTimeOuts returns the last activity of the members that gave up a wait for other procs. Their own
// time-out is then the measure of a hang, if that is the shorter.
func (g *graph) findTimeOuts() map[*jobs.Proc]*evidence.Activity {
	gaveUp := map[*jobs.Proc]*evidence.Activity{}
	for _, p := range jobs.Those(g.job.Members, func(p *jobs.Proc) bool { return p.Error == framework.Timeout }) {
		activity := cmp.Or(p.Activity, &evidence.Activity{At: p.End.FailedAt.Add(p.Host.Skew), Threads: make([]evidence.Thread, 1)}).Clone()
		main, place := &activity.Threads[0], g.places.Find(p.RaisedAt(), "", "")
		if p.Watchdogged() && p.Activity != nil && main.Quiet == 0 && main.Still == 0 && !main.Stepping {
			continue // it was at work, so that was no time-out of a wait
		} else if !p.Watchdogged() && !place.ForRanks() && place.WaitsFor != framework.Workers && (place.Through == "" || len(p.Children) == 0) && !slices.ContainsFunc(main.Channels, func(c evidence.Channel) bool { return len(c.Holders) > 0 }) {
			continue
		}
		if waited := max(main.Quiet, main.AtPlace); waited > 0 {
			g.hangAfter = min(g.hangAfter, max(waited/2, threshold.Together))
		}
		if main.Stepping, gaveUp[p] = false, activity; !p.Watchdogged() {
			main.Stack = p.RaisedAt()
		}
		if at := p.Host.Ours(activity.At); g.gaveUpAt.IsZero() || at.Before(g.gaveUpAt) {
			g.gaveUpAt = at
		}
	}
	for _, activity := range gaveUp {
		main := &activity.Threads[0]
		main.Quiet, main.Unwoken = max(main.Quiet, g.hangAfter), max(main.Unwoken, g.hangAfter)
	}
	return gaveUp
}

// wentOn reports whether the standstill that was kept of a thread had ended before others gave up waiting. A long
// computation that ended well before its proc did, such as an import on a crowded host, was no hang either.
func (g *graph) wentOn(t *Thread) bool {
	endedBefore := func(at time.Time) bool { return g.lastSeen(t).Before(at.Add(-2 * g.recent)) }
	return !t.Proc.Live() && (endedBefore(g.gaveUpAt) || t.Spinning && !t.Place.ForRanks() && !t.Unwound && endedBefore(t.Proc.End.FailedAt))
}
