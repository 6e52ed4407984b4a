package flightrec

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/meshadmin/meshadmin/internal/evidence"
)

// A queue on a GPU can hold thousands of operations. Its first ones show what holds it up, and its last how far it got.
const (
	keptCollectives = 4
	keptWithPeers   = 16
)

// Numbering says how a release of PyTorch fills its counters.
type Numbering int

// The numberings.
const (
	// Unseen is for dumps with no entry, which do not tell.
	Unseen Numbering = iota
	// BySequence gives the sequence number of the last operation, be it among collectives or among sends and receives.
	BySequence
	// ByOperation counts all operations together, from 0.
	ByOperation
)

// Recorder gathers what the dumps of one of a rank's recorders have shown. Its zero value is ready.
type Recorder struct {
	Backend   string
	Numbering Numbering
	// Main is the handle of the main thread. While it is 0, every thread is taken for that.
	Main uint64

	groups  map[int64]*group
	configs map[string]described
}

type described struct {
	description string
	members     evidence.Members
}

// group is as of the last dump.
type group struct {
	name, description string
	counters          Counters
	// exact is set if entered is, since the last operation was among the entries.
	exact, skewed  bool
	entered, peers int64
	pending        []pending
	last           *evidence.Operation
	threads        []uint64
}

type pending struct {
	evidence.Operation
	at      time.Time
	timeout time.Duration
}

// Add takes a dump that is newer than those before it. It may hold the finished entries, or only the rest.
func (r *Recorder) Add(d *Dump) {
	if r.groups == nil {
		r.groups = map[int64]*group{}
	}
	r.Backend, r.configs = cmp.Or(d.Backend(), r.Backend), make(map[string]described, len(d.configs))
	for name, c := range d.configs {
		r.configs[name] = described{c.description, c.folded}
	}
	byGroup := map[int64][]*entry{}
	for id := range d.Counters {
		byGroup[id] = nil
	}
	for i := range d.entries {
		e := &d.entries[i]
		if _, known := byGroup[e.id]; known || len(byGroup) < maxGroups {
			byGroup[e.id] = append(byGroup[e.id], e)
		}
		if r.Numbering = BySequence; e.op == e.seq+e.peerSeq-1 {
			r.Numbering = ByOperation
		}
	}
	for id, entries := range byGroup {
		if r.groups[id] == nil {
			r.groups[id] = new(group)
		}
		counters, counted := d.Counters[id]
		if !counted { // the first releases have no counters
			counters = Counters{entries[len(entries)-1].op, entries[len(entries)-1].op}
		}
		r.update(r.groups[id], d, entries, counters, counted)
	}
}

func (r *Recorder) update(g *group, d *Dump, entries []*entry, counters Counters, counted bool) {
	g.exact = g.exact && g.counters.Enqueued == counters.Enqueued
	if g.counters, g.pending = counters, nil; len(entries) == 0 {
		return
	}
	newest := entries[len(entries)-1]
	g.name, g.description = clip(newest.get("process_group").at(0).text()), description(newest.get("process_group").at(1))
	if newest.seq >= g.entered {
		g.entered, g.peers = newest.seq, newest.peerSeq
		g.exact = g.exact || r.counterOf(newest) == counters.Enqueued || !counted
	}
	// Until it was recorded by a hook, gloo counted sends among its collectives, and did not list them.
	g.skewed = g.skewed || r.Numbering == BySequence && newest.backend == evidence.Gloo && newest.op != newest.seq

	var members []int
	if c, described := d.configs[g.name]; described {
		members = c.ranks
	}
	open, last := r.split(entries, counters, counted)
	for _, e := range open {
		g.pending = append(g.pending, pending{r.operation(e, members), e.createdAt(), time.Duration(e.get("timeout_ms").number()) * time.Millisecond})
	}
	if last != nil {
		g.last = new(r.operation(last, members))
	}
	for _, e := range entries {
		const most = 8
		if thread := r.threadOf(e.thread()); !slices.Contains(g.threads, thread) {
			g.threads = append(g.threads[max(len(g.threads)+1-most, 0):], thread)
		}
	}
}

func (r *Recorder) threadOf(handle uint64) uint64 {
	if handle == r.Main || r.Main == 0 {
		return 0
	}
	return handle
}

func (r *Recorder) operation(e *entry, members []int) evidence.Operation {
	op := e.operation(members)
	op.Thread = r.threadOf(op.Thread)
	return op
}

// counterOf returns what the counters hold while an entry is the last.
func (r *Recorder) counterOf(e *entry) int64 {
	switch {
	case r.Numbering == ByOperation, e.backend == evidence.Gloo:
		return e.op
	case e.hasPeer() || e.closesBatch():
		return e.peerSeq
	}
	return e.seq
}

// split returns the unfinished entries that are worth keeping, and the last collective that finished.
func (r *Recorder) split(entries []*entry, counters Counters, counted bool) (open []*entry, last *entry) {
	// The parts of a batch are never marked as finished. Only the entry that closes it is, and is then left out of most dumps.
	batched := false
	for i, e := range entries {
		batched = batched || e.closesBatch() || i > 0 && e.hasPeer() && entries[i-1].hasPeer() && e.peerSeq == entries[i-1].peerSeq && e.peerSeq > 0
	}
	idle := counted && counters.Enqueued == counters.Completed && r.Numbering == BySequence
	var collectives, withPeers []*entry
	batchOpen := false
	for i, e := range slices.Backward(entries) {
		// One that timed out is retired too, but the counter of finished ones has not reached it.
		finished := e.completed || e.retired && (!counted || counters.Completed >= r.counterOf(e) || e.peerSeq > 0 || r.Numbering == ByOperation)
		switch {
		case e.closesBatch():
			batchOpen = !finished
		case e.hasPeer():
			closer := slices.IndexFunc(entries[i:min(i+4*keptWithPeers, len(entries))], (*entry).closesBatch)
			inOpenBatch := batchOpen && closer >= 0 && entries[i+closer].peerSeq-e.peerSeq <= 1
			if !finished && (batched && inOpenBatch || !batched && !idle) {
				withPeers = append(withPeers, e)
			}
		case i+1 < len(entries) && entries[i+1].seq == e.seq && !entries[i+1].hasPeer() && !entries[i+1].closesBatch():
			// a part of the coalesced collective that follows
		case !finished:
			collectives = append(collectives, e)
		case last == nil:
			last = e
		}
	}
	for _, e := range entries {
		if slices.Contains(collectives[max(len(collectives)-keptCollectives, 0):], e) || len(collectives) > 0 && e == collectives[0] ||
			slices.Contains(withPeers[max(len(withPeers)-keptWithPeers, 0):], e) {
			open = append(open, e)
		}
	}
	return open, last
}

// Counts reports whether the counters of a group rise with its operations. Where they go by two sequences, they jump.
func (r *Recorder) Counts(id int64) bool {
	return r.Numbering != BySequence || r.Backend == evidence.Gloo || r.groups[id] == nil || r.groups[id].peers == 0
}

// Threads returns the handles of those that have used a group, with 0 for the main one.
func (r *Recorder) Threads(id int64) []uint64 {
	if g := r.groups[id]; g != nil && len(g.threads) > 0 {
		return g.threads
	}
	return []uint64{0}
}

// Standing is the moment for which Describe is to speak.
type Standing struct {
	At time.Time
	// Counters may be newer than the last dump. With nil, those of that dump apply.
	Counters map[int64]Counters
	// CompletedAt is when the rank last finished anything. What had timed out by then, it has given up.
	CompletedAt time.Time
}

// Describe adds the groups and the pending operations of this recorder to a rank's.
func (r *Recorder) Describe(to *evidence.Collectives, now Standing) {
	ids, settled := r.ids(now.Counters)
	for _, name := range slices.SortedFunc(maps.Keys(union(r.configs, ids)), byCreation) {
		c := r.configs[name]
		out := evidence.Group{Name: name, Description: c.description, Backend: r.Backend, Members: c.members}
		if id, used := ids[name]; used {
			g := r.groups[id]
			counters, newer := now.Counters[id]
			if !newer {
				counters = g.counters
			}
			out.Description = cmp.Or(out.Description, g.description)
			r.place(&out, g, counters)
			for _, p := range g.pending {
				if !out.Unlisted && counters == g.counters && (p.timeout == 0 || p.at.Add(p.timeout+time.Minute).After(now.CompletedAt)) {
					p.Group, p.Age = len(to.Groups), max(now.At.Sub(p.at), 0)
					to.Pending = append(to.Pending, p.Operation)
				}
			}
			if g.last != nil && g.last.Seq == out.Finished {
				out.Last = new(*g.last)
				out.Last.Group = len(to.Groups)
			}
		} else if !settled {
			out.Entered, out.Finished, out.Unlisted = evidence.Unknown, evidence.Unknown, now.Counters != nil
		}
		to.Groups = append(to.Groups, out)
	}
	slices.SortStableFunc(to.Pending, func(a, b evidence.Operation) int { return cmp.Compare(b.Age, a.Age) })
}

func union(configs map[string]described, ids map[string]int64) map[string]bool {
	names := map[string]bool{}
	for name := range configs {
		names[name] = true
	}
	for name := range ids {
		names[name] = true
	}
	delete(names, "")
	return names
}

// place fills in how far the rank has got.
func (r *Recorder) place(out *evidence.Group, g *group, counters Counters) {
	out.Mixed, out.Skewed = g.peers > 0, g.skewed
	out.Unlisted = counters != g.counters && counters.Enqueued != counters.Completed
	estimate := func(counter int64) int64 {
		switch {
		case r.Numbering == ByOperation:
			return max(counter+1-g.peers, 0)
		case r.Numbering == Unseen || out.Mixed:
			return evidence.Unknown
		}
		return max(counter, 0)
	}
	if out.Entered = g.entered; !g.exact || counters.Enqueued != g.counters.Enqueued {
		out.Entered, out.Estimated = estimate(counters.Enqueued), true
	}
	out.Finished = out.Entered
	if out.Unlisted {
		out.Finished = min(estimate(counters.Completed), out.Entered)
	} else if i := slices.IndexFunc(g.pending, func(p pending) bool { return !p.HasPeer() }); i >= 0 && counters == g.counters {
		out.Finished = g.pending[i].Seq - 1
	}
}

// byCreation orders the names of groups, which count up unless they are hashes.
func byCreation(a, b string) int { return cmp.Or(len(a)-len(b), cmp.Compare(a, b)) }

// ids returns the id of each group that has been used, and whether that accounts for all counters.
//
// Only an entry links the two, and a rank that waits for nobody has none in most dumps. But ids and names
// both rise as groups are made. Older releases describe just the groups that have been used, and newer ones all.
func (r *Recorder) ids(newer map[int64]Counters) (ids map[string]int64, settled bool) {
	ids = map[string]int64{}
	used := slices.Sorted(maps.Keys(r.groups))
	names := slices.SortedFunc(maps.Keys(r.configs), byCreation)
	ordered := len(used) > 0 && !slices.ContainsFunc(names, func(name string) bool { _, err := strconv.ParseUint(name, 10, 31); return err != nil })
	guess := func(i int) string {
		if len(names) == len(used) {
			return names[i]
		} else if id := used[i]; r.Numbering == ByOperation && id >= 0 && used[len(used)-1] < int64(len(names)) {
			return names[id]
		}
		return ""
	}
	for i, id := range used {
		ordered = ordered && (r.groups[id].name == "" || r.groups[id].name == guess(i))
	}
	settled = len(newer) <= len(used)
	for i, id := range used { // of two with one name, the later has replaced the earlier
		name := r.groups[id].name
		if name == "" && ordered {
			name = guess(i)
		}
		if name != "" {
			ids[name] = id
		}
		settled = settled && name != ""
	}
	return ids, settled
}
