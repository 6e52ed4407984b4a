package collectives

import (
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/internal/evidence"
)

// Call is one operation, as all who take part in it stand.
type Call struct {
	*Op
	// Each member is in one of these.
	Entered, Missing, Unknown, Finished []int
	// Variants has what the members entered, the commonest first. More than one is a mismatch.
	Variants []*Variant

	started     []*Op
	finishedFor time.Duration
}

// Variant is what some members entered at one sequence number.
type Variant struct {
	Ops []*Op
	// Aborted are those that died of a message too large for their buffer, before they could tell of it. So their
	// operation had the same name as the sender's, and a smaller size.
	Aborted []int
}

// Ranks returns all of them.
func (v *Variant) Ranks() []int {
	ranks := slices.Clone(v.Aborted)
	for _, op := range v.Ops {
		ranks = append(ranks, op.Rank.Number)
	}
	return ranks
}

func commonestFirst(a, b *Variant) int {
	return len(b.Ops) + len(b.Aborted) - len(a.Ops) - len(a.Aborted)
}

type stage int

const (
	unknown stage = iota
	notEntered
	entered
	finished
)

// stage also returns the member's own record of the collective, if that was kept.
func (j *Job) stage(g *Group, member int, seq int64) (stage, *Op) {
	r, s := j.ranks.Of(member), g.standings.Of(member)
	if r == nil || g.skewed || s == nil && r.Stale {
		return unknown, nil
	} else if s == nil {
		return notEntered, nil
	}
	if i := slices.IndexFunc(s.Ops, func(op *Op) bool { return !op.HasPeer() && op.Seq == seq }); i >= 0 && r.Stale {
		return unknown, s.Ops[i]
	} else if i >= 0 {
		return entered, s.Ops[i]
	}
	switch {
	case !g.Trusted(s):
	case s.Finished >= seq && s.Last != nil && s.Last.Seq == seq:
		return finished, &Op{s.Last, r, g}
	case s.Finished >= seq:
		return finished, nil
	case r.Stale:
	case s.Entered < seq:
		return notEntered, nil
	default:
		return entered, nil
	}
	return unknown, nil
}

// callKey has either a send or a receive, or the place of a collective.
type callKey struct {
	exchange *Op
	group    *Group
	seq      int64
}

// CallOf returns one Call for all members' records of a collective.
func (j *Job) CallOf(op *Op) *Call {
	key := callKey{exchange: op}
	if !op.HasPeer() {
		key = callKey{group: op.Group, seq: op.Seq}
	}
	if j.calls[key] == nil && op.HasPeer() {
		j.calls[key] = j.exchange(op)
	} else if j.calls[key] == nil {
		j.calls[key] = j.collective(op)
	}
	return j.calls[key]
}

func (j *Job) collective(op *Op) *Call {
	c := &Call{Op: op}
	lists := [...]*[]int{unknown: &c.Unknown, notEntered: &c.Missing, entered: &c.Entered, finished: &c.Finished}
	for _, member := range op.Group.Members {
		stage, its := j.stage(op.Group, member, op.Seq)
		if *lists[stage] = append(*lists[stage], member); its == nil {
			continue
		}
		if its.Started {
			c.started = append(c.started, its)
		}
		// Members that each bring another size are no majority, however many of them are told apart.
		const most = 16
		if i := slices.IndexFunc(c.Variants, func(v *Variant) bool { return agree(v.Ops[0], its) }); i >= 0 {
			c.Variants[i].Ops = append(c.Variants[i].Ops, its)
		} else if len(c.Variants) < most {
			c.Variants = append(c.Variants, &Variant{Ops: []*Op{its}})
		}
	}
	if slices.SortStableFunc(c.Variants, commonestFirst); len(c.Variants) > 0 {
		c.Op = c.Variants[0].Ops[0]
	}
	return c
}

// Size returns the tensors on which all members of a collective must agree.
func (op *Op) Size() evidence.Tensors {
	switch op.Name {
	case "all_reduce", "broadcast", "reduce", "reduce_scatter", "gather", evidence.Send:
		return op.Input
	case "all_gather":
		// Members may bring unequal parts of one whole, but mostly the parts are what the user will know.
		if op.Output.Elements != op.Input.Elements*int64(len(op.Group.Members)) && op.Output.Count > 0 {
			return op.Output
		}
		return op.Input
	case "scatter", evidence.Recv:
		return op.Output
	}
	return evidence.Tensors{}
}

func agree(a, b *Op) bool {
	x, y := a.Size(), b.Size()
	if a.Name == "all_gather" && a.Output.Count > 0 && b.Output.Count > 0 {
		x.Elements, y.Elements = a.Output.Elements, b.Output.Elements
	}
	sized, typed := x.Count > 0 && y.Count > 0, a.Name != "barrier" && a.Input.Type != "" && b.Input.Type != ""
	return a.Name == b.Name && (!sized || x.Elements == y.Elements) && (!typed || a.Input.Type == b.Input.Type)
}

// exchange looks for the other half of a send or a receive. Each rank numbers these by itself, so the peer is
// known to be there only while its half is pending too.
func (j *Job) exchange(op *Op) *Call {
	self := op.Rank.Number
	c := &Call{Op: op, Entered: []int{self}}
	if op.Peer == evidence.Unknown {
		c.Unknown = slices.DeleteFunc(slices.Clone(op.Group.Members), func(member int) bool { return member == self })
		return c
	}
	peer, s := j.ranks.Of(op.Peer), op.Group.standings.Of(op.Peer)
	matches := func(its *Op) bool {
		return its.HasPeer() && its.Name != op.Name && (its.Peer == self || its.Peer == evidence.Unknown)
	}
	switch {
	case peer == nil || peer.Stale || s != nil && s.Unlisted:
		c.Unknown = []int{op.Peer}
	case s != nil && slices.ContainsFunc(s.Ops, matches):
		c.Entered = append(c.Entered, op.Peer)
	default:
		c.Missing = []int{op.Peer}
	}
	return c
}

// Awaited returns, by rank, a call that others have entered and it has not.
func (j *Job) Awaited() map[int]*Call {
	awaited, seen := map[int]*Call{}, map[*Call]bool{}
	for _, r := range j.order {
		if r.Stale {
			continue
		}
		for _, op := range r.Ends() {
			c := j.CallOf(op)
			if seen[c] {
				continue
			}
			seen[c] = true
			for _, missing := range c.Missing {
				if before := awaited[missing]; before == nil || before.HasPeer() && !c.HasPeer() || before.Group == c.Group && !c.HasPeer() && c.Seq < before.Seq {
					awaited[missing] = c
				}
			}
		}
	}
	return awaited
}

// Stopped returns a call that shows the rank's GPU to have stopped, or nil: one that its peers have finished,
// which they could not without it, or that their GPUs have begun while nothing else holds up its own.
func (j *Job) Stopped(r *Rank) *Call {
	if r.Stale {
		return nil
	}
	for _, op := range r.Ends() {
		c := j.CallOf(op)
		if !op.Group.OnDevice() || !op.Synchronizes() || len(c.Variants) > 1 || len(c.Missing) > 0 {
			continue
		}
		// Where most have not finished, one that stopped midway is holding up the rest.
		if len(c.Finished) > 0 && len(c.Entered) <= max(len(c.Finished), 2) {
			return c
		}
		if !op.Started && 2*len(c.started) >= len(op.Group.Members) && len(c.Finished) == 0 && isFree(op, c.started) {
			return c
		}
	}
	return nil
}

// isFree reports whether nothing that its rank entered earlier can be holding up an operation. Records name no
// streams. But if a peer has begun it with the same still pending, that is on another.
func isFree(op *Op, begun []*Op) bool {
	return !slices.ContainsFunc(op.Rank.Ops[:slices.Index(op.Rank.Ops, op)], func(earlier *Op) bool {
		return !slices.ContainsFunc(begun[0].Rank.Ops, func(its *Op) bool {
			return its.Name == earlier.Name && its.Seq == earlier.Seq && its.Group.Description == earlier.Group.Description
		})
	})
}

// FinishedFor returns for how long some member is known to have had a call finished.
func (j *Job) FinishedFor(c *Call) time.Duration {
	if c.finishedFor == 0 {
		for _, member := range c.Finished {
			c.finishedFor = max(c.finishedFor, j.ranks.Of(member).Still)
		}
	}
	return c.finishedFor
}
