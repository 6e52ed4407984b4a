package scene

import (
	"slices"

	"github.com/meshadmin/meshadmin/introspect"
)

// awaitedRanks returns the ranks that a rank waits for on its connections, directly or through a
// coordinator that is no rank.
func (p *Proc) awaitedRanks() (ranks []*Proc) {
	if p.Rank < 0 {
		return nil
	}
	for _, q := range p.peers {
		switch {
		case p.serving: // it waits for somebody only if a client waits for it
			if p.isPeerRank(q) && slices.Contains(q.peers, p) && !q.serving {
				if ranks = p.latecomers(q); len(ranks) > 0 {
					return ranks
				}
			}
		case p.isPeerRank(q) && !p.waitsBeside(q):
			ranks = append(ranks, q)
		case q.Rank < 0 && !q.isBelow(p):
			ranks = append(ranks, q.latecomers(p)...)
		}
	}
	return ranks
}

// Converses reports whether the proc keeps waking to messages, though too few to count as work.
func (p *Proc) Converses() bool { return p.current && len(p.holds) > 0 && p.WaitFor < p.Job.recent() }

func (p *Proc) isPeerRank(q *Proc) bool { return q != p && q.Rank >= 0 && q.Job == p.Job }

// latecomers returns the ranks that a coordinator listens to while a client waits for its answer,
// and that do not wait for it in turn. A server also listens to ranks that owe it nothing, so
// there only those count that are in the client's part of the program.
func (p *Proc) latecomers(client *Proc) []*Proc {
	return Those(p.peers, func(q *Proc) bool {
		if !client.isPeerRank(q) || q.serving || slices.Contains(q.peers, p) {
			return false
		}
		return !p.serving || slices.ContainsFunc(q.Stack.Own(), func(frame introspect.SourceLine) bool {
			return client.isIn(frame) && !p.isIn(frame)
		})
	})
}

// isIn reports whether the proc's stack passes through the function of a frame.
func (p *Proc) isIn(frame introspect.SourceLine) bool {
	return slices.ContainsFunc(p.Stack, func(f introspect.SourceLine) bool { return f.File == frame.File && f.Function == frame.Function })
}

// waitsBeside reports whether both procs wait for their parent. A forked rank holds copies of the
// parent's ends of its elder siblings' channels, which does not make it their peer.
func (p *Proc) waitsBeside(q *Proc) bool {
	return p.Parent != nil && slices.Contains(q.peers, p.Parent) &&
		!slices.ContainsFunc(q.peers, func(far *Proc) bool { return !slices.Contains(p.peers, far) })
}
