package procs

import (
	"fmt"

	"github.com/meshadmin/meshadmin/agent/internal/roles"
	"github.com/meshadmin/meshadmin/internal/mask"
	"github.com/meshadmin/meshadmin/introspect"
)

// nameOf returns a proc's name, and the one that it would have without its framework if that is another.
// rank is the one above a child, and rankNumber that one's number.
func (t *Table) nameOf(p *Proc, role roles.Role, rank *Proc, rankNumber int) (name, former string) {
	script := introspect.Label(role.Script)
	switch {
	case role.Kind == roles.Rank && p.identity.Joining != nil && p.identity.Joining.Job != "":
		return fmt.Sprintf("rank%d", role.Rank), script
	case role.Kind == roles.Rank:
		return fmt.Sprintf("rank%d", role.Rank), ""
	case role.Kind == roles.Child:
		if p.childOf != rank {
			p.childOf, p.childNumber = rank, rank.children
			rank.children++
		}
		return fmt.Sprintf("rank%d-child%d", rankNumber, p.childNumber), ""
	case role.Label == "":
		return script, ""
	}
	if p.label != role.Label {
		p.label, p.labelled = role.Label, introspect.Label(mask.Name(role.Label))
		if role.Numbered {
			const room = 52 // of a label, beside the number
			stem := p.labelled[:min(len(p.labelled), room)]
			p.labelled = fmt.Sprintf("%s-%d", stem, t.numbered[stem])
			t.numbered[stem]++
		}
	}
	return p.labelled, script
}
