package collectives

import (
	"cmp"
	"slices"
)

// Mismatch is a sequence number at which the members of a group entered different things.
type Mismatch struct {
	*Call
	// Odd are the variants that a true majority of the group is against. With no such majority it is empty.
	Odd []*Variant
}

// Mismatches returns the first of each group. Aborted holds the ranks that gloo may have aborted for a peer's
// message, and says of each whether its last words confirm that.
func (j *Job) Mismatches(aborted map[int]bool) (found []*Mismatch) {
	for _, g := range j.Groups {
		var first *Call
		seen := map[int64]bool{}
		for _, member := range g.Members {
			if g.standings.Of(member) == nil {
				continue
			}
			for _, op := range g.standings.Of(member).Ops {
				if op.HasPeer() || seen[op.Seq] || first != nil && first.Seq < op.Seq {
					continue
				}
				seen[op.Seq] = true
				if c := j.CallOf(op).with(aborted); len(c.Variants) > 1 {
					first = c
				}
			}
		}
		if first != nil {
			m := &Mismatch{Call: first}
			if 2*len(first.Variants[0].Ranks()) > len(g.Members) {
				m.Odd = first.Variants[1:]
			}
			found = append(found, m)
		}
	}
	return found
}

// with returns the call with those of its members that aborted and left no record of it.
func (c *Call) with(aborted map[int]bool) *Call {
	if len(aborted) == 0 || c.Group.OnDevice() || len(c.Variants) == 0 {
		return c
	}
	told := map[int]bool{}
	for _, v := range c.Variants {
		for _, op := range v.Ops {
			told[op.Rank.Number] = true
		}
	}
	var silent []int
	confirmed, rest := false, 0
	for _, member := range c.Group.Members {
		if sure, died := aborted[member]; told[member] {
			continue
		} else if died {
			silent, confirmed = append(silent, member), confirmed || sure
		} else {
			rest++
		}
	}
	whole := *c
	whole.Variants = slices.Clone(c.Variants)
	smallest := slices.MinFunc(c.Variants, func(a, b *Variant) int { return cmp.Compare(a.Ops[0].Size().Elements, b.Ops[0].Size().Elements) })
	larger := func(v *Variant) bool {
		return v.Ops[0].Name == smallest.Ops[0].Name && v.Ops[0].Size().Elements > smallest.Ops[0].Size().Elements
	}
	switch {
	case len(silent) == 0:
	case slices.ContainsFunc(c.Variants, larger):
		whole.Variants[slices.Index(c.Variants, smallest)] = &Variant{Ops: smallest.Ops, Aborted: silent}
	case confirmed && rest == 0 && len(c.Variants) == 1: // else the larger one may be among the rest
		whole.Variants = append(whole.Variants, &Variant{Aborted: silent})
	}
	slices.SortStableFunc(whole.Variants, commonestFirst)
	return &whole
}
