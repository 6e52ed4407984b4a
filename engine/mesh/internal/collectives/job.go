// Package collectives compares what a job's ranks have recorded of their operations. It knows nothing of
// processes or threads, and does no I/O.
//
// All that it says holds for a moment in a healthy job too. That it has lasted is for the caller to know.
package collectives

import (
	"cmp"
	"slices"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/byrank"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// Job holds the records of all ranks that have any.
type Job struct {
	Groups []*Group

	ranks byrank.Map[Rank]
	order []*Rank
	calls map[callKey]*Call
}

// Rank is one that has records.
type Rank struct {
	*evidence.Collectives
	Number int
	// Ops are its pending ones, oldest first.
	Ops []*Op
	// Final is set if it will record nothing more. Launches is set if the records do not say what has finished.
	Final, Launches bool
}

// Op is an operation of one rank.
type Op struct {
	*evidence.Operation
	Rank  *Rank
	Group *Group
}

// Group is a process group, with where each member stands.
type Group struct {
	Name, Description, Backend string
	Members                    []int

	standings     byrank.Map[Standing]
	mixed, skewed bool
}

// Standing is one member's part of a group.
type Standing struct {
	*evidence.Group
	Rank *Rank
	Ops  []*Op
}

// OnDevice reports whether its operations are queued on a GPU, so that a call returns before they run.
func (g *Group) OnDevice() bool { return g.Backend != evidence.Gloo }

// New takes the ranks in order.
func New(world int, ranks []*Rank) *Job {
	j := &Job{ranks: byrank.New[Rank](len(ranks)), order: ranks, calls: map[callKey]*Call{}}
	// Ranks that disagree can give one name to different groups.
	type key struct {
		name, backend string
		members       evidence.Members
	}
	groups := map[key]*Group{}
	for _, r := range ranks {
		j.ranks.Set(r.Number, r)
		own := make([]*Group, len(r.Groups))
		for i := range r.Groups {
			its := &r.Groups[i]
			k := key{its.Name, its.Backend, its.Members}
			if groups[k] == nil {
				groups[k] = &Group{Name: its.Name, Description: its.Description, Backend: its.Backend, Members: its.Members.List()}
				if its.Description == evidence.DefaultGroup && len(j.Groups) < 8 { // others have few of the ranks
					groups[k].standings = byrank.New[Standing](len(ranks))
				}
				j.Groups = append(j.Groups, groups[k])
			}
			g := groups[k]
			g.standings.Set(r.Number, &Standing{Group: its, Rank: r})
			own[i], g.mixed, g.skewed = g, g.mixed || its.Mixed, g.skewed || its.Skewed
		}
		for i := range r.Pending {
			if op := &r.Pending[i]; op.Group >= 0 && op.Group < len(own) {
				r.add(op, own[op.Group])
			}
		}
	}
	for _, g := range j.Groups {
		if g.Members == nil && g.Description == evidence.DefaultGroup {
			for rank := range min(world, evidence.MostMembers) {
				g.Members = append(g.Members, rank)
			}
		}
		if g.Members == nil {
			for member := range g.standings.All() {
				g.Members = append(g.Members, member)
			}
		}
		j.reopen(g)
	}
	return j
}

func (r *Rank) add(operation *evidence.Operation, g *Group) {
	op, s := &Op{operation, r, g}, g.standings.Of(r.Number)
	r.Ops, s.Ops = append(r.Ops, op), append(s.Ops, op)
}

// reopen finds the operations that failed, which some releases record as finished. One cannot have finished if
// a member has yet to enter it.
func (j *Job) reopen(g *Group) {
	var suspects []*Standing
	for _, member := range g.Members {
		if s := g.standings.Of(member); s != nil && s.Rank.Final && len(s.Ops) == 0 && s.Last != nil && s.Last.Synchronizes() {
			suspects = append(suspects, s)
		}
	}
	if len(suspects) == 0 {
		return
	}
	last := slices.MaxFunc(suspects, func(a, b *Standing) int { return cmp.Compare(a.Last.Seq, b.Last.Seq) }).Last.Seq
	if !slices.ContainsFunc(g.Members, func(member int) bool { stage, _ := j.stage(g, member, last); return stage == notEntered }) {
		return
	}
	for _, s := range suspects {
		if s.Last.Seq == last {
			s.Rank.add(s.Last, g)
		}
	}
}

// Rank returns nil for one that has no records.
func (j *Job) Rank(number int) *Rank {
	if j == nil {
		return nil
	}
	return j.ranks.Of(number)
}

// Standing returns nil for a member that has not told of the group.
func (g *Group) Standing(member int) *Standing { return g.standings.Of(member) }

// Trusted reports whether a member's numbers can be compared with the others'.
func (g *Group) Trusted(s *Standing) bool {
	return s.Entered != evidence.Unknown && !g.skewed && (!s.Estimated || !g.mixed)
}

// Idle reports whether the rank is known to have nothing pending.
func (r *Rank) Idle() bool {
	return !r.Stale && len(r.Ops) == 0 && !slices.ContainsFunc(r.Groups, func(g evidence.Group) bool { return g.Unlisted })
}

// OnDevice reports whether any of its groups is.
func (r *Rank) OnDevice() bool {
	return slices.ContainsFunc(r.Groups, func(g evidence.Group) bool { return g.Backend != evidence.Gloo })
}

// Ends returns, of its pending operations, the first and the last collective of each group, and those with a peer.
func (r *Rank) Ends() (ends []*Op) {
	if len(r.Ops) < 3 {
		return r.Ops
	}
	for _, op := range r.Ops {
		collectives := slices.DeleteFunc(slices.Clone(op.Group.standings.Of(r.Number).Ops), func(other *Op) bool { return other.HasPeer() })
		if op.HasPeer() || op == collectives[0] || op == collectives[len(collectives)-1] {
			ends = append(ends, op)
		}
	}
	return ends
}
