package analysis

import (
	"cmp"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waits"
)

// StillFor is how long the live procs of a job at fault have all stood still, or 0 if that is less than hang-after or not known.
// It goes by the ends of the waits: the others may have waited long for a rank that was at work until lately.
func (j *Job) StillFor(now time.Time) time.Duration {
	w := j.live
	ends := slices.Concat(w.Stuck, w.Pausing)
	dead := jobs.Those(j.Members, (*jobs.Proc).Failed)
	for _, c := range w.Culprits {
		if c.Thread != nil {
			ends = append(ends, c.Thread)
		} else if c.Fault == waits.Died {
			dead, ends = append(dead, c.Proc), append(ends, w.ThreadsOn(c.Path)...)
		}
	}
	for _, h := range jobs.Those(w.Handlers, func(h *waits.Handler) bool { return h.Stalled }) {
		ends = append(ends, h.Sink)
	}
	isLive := func(t *waits.Thread) bool { return t.Proc.Live() }
	if ends = jobs.Those(ends, isLive); len(ends) == 0 && len(w.Unsure) == 0 { // they wait for the dead
		ends = jobs.Those(w.Waiting, isLive)
	}
	if len(ends) == 0 || len(w.Unread) > 0 || slices.ContainsFunc(w.Advanced, j.advancesJob) {
		return 0
	}
	least := slices.MinFunc(ends, func(a, b *waits.Thread) int { return int(a.For - b.For) }).For
	for _, p := range dead { // it may have been at work until it died
		least = min(least, now.Sub(cmp.Or(p.End.FailedAt, p.End.At)))
	}
	if least < j.HangAfter {
		return 0
	}
	return least
}

// advancesJob reports whether a thread's work may be the job's. It is not in a rank that others are proven to wait for
// at another thread, or it would keep a hung job going for as long as a monitor ticks beside the hang.
func (j *Job) advancesJob(t *waits.Thread) bool {
	held := j.Links[t.Proc]
	if c := j.Culprits[t.Proc]; c != nil {
		held = c.Thread
	}
	return held == nil || held == t || t == j.live.Leads.Of(t.Proc) || len(j.live.Waiting) == 0 ||
		slices.ContainsFunc(j.live.Culprits, func(c *waits.Culprit) bool { return !c.Proven })
}
