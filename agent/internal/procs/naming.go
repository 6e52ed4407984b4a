package procs

import (
	"cmp"
	"os/user"
	"strconv"

	"github.com/meshadmin/meshadmin/agent/internal/roles"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/introspect"
)

// namingOf prefers the proc's own environment to its launch's: one attached daemon may start many jobs.
func (t *Table) namingOf(p *Proc, role roles.Role) evidence.Naming {
	env, naming := p.Environment(), p.launch.Naming
	if own := roles.Scheduled(func(name string) string { return env[name] }); own != (evidence.Naming{}) {
		naming.Scheduled, naming.SchedulerID = own.Scheduled, own.SchedulerID
	}
	naming.Script = introspect.Label(role.Script)
	// A static binary cannot ask LDAP, where the users of most clusters are.
	naming.Owner = clip(cmp.Or(t.userName(p.user), env["USER"], naming.Owner, strconv.Itoa(p.user)), evidence.MaxJobName)
	return naming
}

// userName returns "" for a user that the machine's own list lacks.
func (t *Table) userName(id int) string {
	name, known := t.users[id]
	if !known {
		if found, err := user.LookupId(strconv.Itoa(id)); err == nil {
			name = found.Username
		}
		t.users[id] = name
	}
	return name
}
