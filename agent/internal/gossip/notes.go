package gossip

import (
	"cmp"
	"maps"
	"slices"

	"github.com/meshadmin/meshadmin/introspect"
)

// maxNotes bounds what is remembered of one host. Ended procs go first, oldest first.
const maxNotes = 512

// merge takes in a report, and returns the part of it that was news.
func (r *roster) merge(in report) (news report) {
	r.mu.Lock()
	defer r.mu.Unlock()
	e := r.entryFor(in.Identity)
	if e == nil {
		return report{}
	}
	news.Identity = in.Identity
	left := in.Status == introspect.HostLeft && e.Status != introspect.HostLeft
	if left || in.Status == introspect.HostUnreachable && e.Status == "" {
		r.mark(e, in.Status, in.DownAt)
	}
	if in.Skew != 0 && (e.Skew == 0 || in.Final && !e.final) {
		e.Skew, e.DownAt, r.current = in.Skew, in.DownAt, nil
	}
	if left {
		news.Host = e.Host
	}
	e.final = e.final || in.Final
	for _, note := range in.Notes {
		if e.keep(note) {
			news.Notes = append(news.Notes, note)
		}
	}
	return news
}

func (e *entry) keep(note Note) (isNews bool) {
	if e.notes == nil {
		e.notes = map[uint64]Note{}
	}
	old, known := e.notes[note.ID]
	if note.Rev > old.Rev || note.Rev == old.Rev && note.Full != nil {
		e.notes[note.ID] = note
	}
	if len(e.notes) > maxNotes {
		delete(e.notes, slices.MinFunc(slices.Collect(maps.Values(e.notes)), leastWanted).ID)
	}
	_, kept := e.notes[note.ID]
	return kept && (!known || note.Rev > old.Rev)
}

func leastWanted(a, b Note) int {
	if a.Ended != b.Ended {
		if a.Ended {
			return -1
		}
		return 1
	}
	return cmp.Compare(a.Rev, b.Rev)
}

// reportOn returns all that we know of a host.
func (r *roster) reportOn(key string) (report, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	e := r.entries[key]
	if e == nil {
		return report{}, false
	}
	known := report{Host: e.Host, Notes: slices.Collect(maps.Values(e.notes)), Final: e.final}
	if known.Status == introspect.HostAlive {
		known.Status = ""
	}
	return known, true
}

// downReports is our part of a full sync: the hosts that are down, and the notes of the latest of them,
// which so outlast their keepers. A live host sees to its own.
func (r *roster) downReports() []report {
	down := slices.DeleteFunc(slices.Clone(r.view().hosts), func(h Host) bool { return h.Status == introspect.HostAlive })
	slices.SortFunc(down, func(a, b Host) int { return b.DownAt.Compare(a.DownAt) })
	budget := 1 << 20
	reports := make([]report, len(down))
	for i, host := range down {
		reports[i].Host = host
		known, found := r.reportOn(host.key())
		for _, note := range known.Notes {
			budget -= len(note.Brief) + len(note.Full)
		}
		if found && budget >= 0 {
			reports[i] = known
		}
	}
	return reports
}
