package gossip

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/meshadmin/meshadmin/introspect"
)

const (
	// maxNotes bounds what is remembered of one host. Ended procs go first, oldest first.
	maxNotes = 512
	// maxDown bounds the hosts that are remembered after they left or died.
	maxDown = 4096
)

// Identity is what an agent says of itself. It must stay within memberlist's 512 bytes.
type Identity struct {
	Name    string         `json:"name"`
	Boot    int64          `json:"boot"` // when the agent started, in Unix nanoseconds
	Gossip  netip.AddrPort `json:"gossip"`
	RPC     netip.AddrPort `json:"rpc"`
	Gateway string         `json:"gateway,omitempty"`
	User    string         `json:"user,omitempty"`
	Data    int64          `json:"data,omitempty"` // when its --data-dir was first used, in Unix nanoseconds
}

// key is the agent's name in memberlist, which refuses a known name at a new address.
func (id Identity) key() string { return id.Name + "@" + id.Gossip.String() }

// Host is an agent, and what we believe of it.
type Host struct {
	Identity
	Status introspect.HostStatus `json:"status,omitempty"`
	DownAt time.Time             `json:"down_at,omitzero"`
	// Skew is how far its clock was ahead when it left, by the clock of the peer that it told.
	Skew time.Duration `json:"skew,omitempty"`
}

// Note is what a host announces about one of its procs. The highest revision wins.
type Note struct {
	ID    uint64          `json:"id"`
	Rev   int64           `json:"rev"`
	Ended bool            `json:"ended,omitempty"`
	Brief json.RawMessage `json:"brief"`          // fits in a packet
	Full  json.RawMessage `json:"full,omitempty"` // travels only over TCP
}

// report is news of one host. Its status is set only if the host is down: that a host is alive,
// we take from memberlist alone.
type report struct {
	Host
	Notes []Note `json:"notes,omitempty"`
}

type entry struct {
	Host
	notes map[uint64]Note
}

// roster is our own table of hosts. Memberlist forgets the dead, and cannot tell them from those
// that left.
type roster struct {
	mu      sync.Mutex
	entries map[string]*entry
	sorted  []Host          // nil when stale
	byRPC   map[string]Host // made with sorted
}

// entryFor returns the entry of this boot of an agent, or nil if a later boot is known.
func (r *roster) entryFor(id Identity) *entry {
	e := r.entries[id.key()]
	switch {
	case e != nil && e.Boot == id.Boot:
		return e
	case e != nil && e.Boot > id.Boot:
		return nil
	}
	fresh := &entry{Host: Host{Identity: id}, notes: map[uint64]Note{}}
	if e != nil && e.Status == introspect.HostAlive {
		fresh.Status = e.Status // a quick restart, which memberlist does not notice
	}
	r.entries[id.key()], r.sorted = fresh, nil
	return fresh
}

func (r *roster) alive(id Identity) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if e := r.entries[id.key()]; e != nil && e.Boot > id.Boot && e.Status != introspect.HostAlive {
		delete(r.entries, id.key()) // its clock was set back between two starts
	}
	if e := r.entryFor(id); e != nil && e.Status != introspect.HostLeft {
		e.Status, e.DownAt, r.sorted = introspect.HostAlive, time.Time{}, nil
	}
}

func (r *roster) silent(id Identity) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if e := r.entries[id.key()]; e != nil && e.Status != introspect.HostLeft {
		r.markDown(e, introspect.HostUnreachable, time.Now())
	}
}

func (r *roster) markDown(e *entry, status introspect.HostStatus, at time.Time) {
	e.Status, e.DownAt, r.sorted = status, at, nil
	if len(r.entries) <= maxDown {
		return
	}
	down := slices.DeleteFunc(slices.Collect(maps.Values(r.entries)), func(e *entry) bool { return e.DownAt.IsZero() })
	if len(down) > maxDown {
		delete(r.entries, slices.MinFunc(down, func(a, b *entry) int { return a.DownAt.Compare(b.DownAt) }).key())
	}
}

// merge takes in a report, and returns the part of it that was news.
func (r *roster) merge(in report) (news report, isNews bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	e := r.entryFor(in.Identity)
	if e == nil {
		return report{}, false
	}
	news.Identity = in.Identity
	left := in.Status == introspect.HostLeft && e.Status != introspect.HostLeft
	if left || in.Status == introspect.HostUnreachable && e.Status == "" {
		r.markDown(e, in.Status, in.DownAt)
		news.Host, isNews = e.Host, left
	}
	if in.Skew != 0 && (e.Skew == 0 || len(in.Notes) > 0) {
		e.Skew, e.DownAt, r.sorted = in.Skew, in.DownAt, nil
		news.Host = e.Host
	}
	for _, note := range in.Notes {
		old, known := e.notes[note.ID]
		if note.Rev > old.Rev || note.Rev == old.Rev && note.Full != nil {
			e.notes[note.ID] = note
		}
		if len(e.notes) > maxNotes {
			delete(e.notes, slices.MinFunc(slices.Collect(maps.Values(e.notes)), leastWanted).ID)
		}
		if _, kept := e.notes[note.ID]; kept && (!known || note.Rev > old.Rev) {
			news.Notes, isNews = append(news.Notes, note), true
		}
	}
	return news, isNews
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

// hosts lists the hosts by name. One that is down gives way to a later one with its name or address.
// The caller must not change the list.
func (r *roster) hosts() []Host {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.refresh()
}

func (r *roster) hostAt(rpc string) (Host, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.refresh()
	host, ok := r.byRPC[rpc]
	return host, ok
}

func (r *roster) refresh() []Host {
	if r.sorted != nil {
		return r.sorted
	}
	r.byRPC = map[string]Host{}
	latest := map[string]int64{}
	for _, e := range r.entries {
		for _, claim := range []string{e.Name, e.RPC.String()} {
			if e.Status != "" {
				latest[claim] = max(latest[claim], e.Boot)
			}
		}
	}
	for _, e := range r.entries {
		replaced := latest[e.RPC.String()] > e.Boot || e.Status != introspect.HostAlive && latest[e.Name] > e.Boot
		if e.Status != "" && !replaced {
			r.sorted, r.byRPC[e.RPC.String()] = append(r.sorted, e.Host), e.Host
		}
	}
	slices.SortFunc(r.sorted, func(a, b Host) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Boot, b.Boot)) })
	return r.sorted
}

func (r *roster) notesOf(id Identity) []Note {
	r.mu.Lock()
	defer r.mu.Unlock()
	if e := r.entries[id.key()]; e != nil {
		return slices.Collect(maps.Values(e.notes))
	}
	return nil
}

// reports returns all that we know, for a peer's full sync.
func (r *roster) reports() []report {
	budget := 4 << 20 // for full notes; memberlist refuses a state above 20 MiB
	var all []report
	for _, host := range r.hosts() {
		notes := r.notesOf(host.Identity)
		for i := range notes {
			if budget -= len(notes[i].Full); budget < 0 {
				notes[i].Full = nil
			}
		}
		if host.Status == introspect.HostAlive {
			host.Status = ""
		}
		all = append(all, report{host, notes})
	}
	return all
}
