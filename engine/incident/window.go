package incident

import (
	"cmp"
	"time"
)

// keptEnds bounds the record of an incident that flaps.
const keptEnds = 20

// End returns when the fault of this episode ended, or zero while it lasts.
func (i *Incident) End() time.Time {
	end := cmp.Or(i.Until, i.ResolvedAt)
	// One of an alert's severities may end while another fires on.
	if end.IsZero() || i.Source != FromWatch && i.Status != Resolved {
		return time.Time{}
	}
	return later(end, i.Since)
}

// Widen takes the times from the end of an alert, which may be the first message that has them right.
func (i *Incident) Widen(alert Alert) {
	i.Since, i.Until = earlier(i.Since, alert.Since), later(i.Until, alert.Until)
}

// Gone notes that a gateway no longer finds a fault of the watch. Only the one that has watched it
// knows that it lasted until now: another may have started days later.
func (i *Incident) Gone(watcher string, now time.Time) {
	if watcher != i.Watcher {
		now = later(i.LastFiredAt, i.ResolvedAt)
	}
	i.Until = cmp.Or(i.Until, now)
}

// Window returns the times of a report's fault by all that is known now, since a report is mostly
// written just after its fault began.
func (i *Incident) Window(r Report) (from, to time.Time) {
	switch {
	case !r.Lasting:
		return r.From, r.To
	case r.Episode != i.Episode:
		return r.From, cmp.Or(i.Ends[r.Episode], r.To)
	}
	return earlier(r.From, i.Since), cmp.Or(i.End(), later(r.To, i.LastFiredAt))
}

// endsSoFar adds the end of this episode to those of the last few.
func (i *Incident) endsSoFar() map[int]time.Time {
	ends := map[int]time.Time{i.Episode: i.End()}
	for episode, end := range i.Ends {
		if episode > i.Episode-keptEnds {
			ends[episode] = end
		}
	}
	return ends
}

// earlier takes the zero time for none.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
