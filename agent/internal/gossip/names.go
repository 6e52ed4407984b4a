package gossip

import (
	"fmt"
	"time"

	"github.com/meshadmin/meshadmin/introspect"
)

// doubtNamesakes takes the agents of a name, but the latest, for its former lives until they answer.
// So one that restarts on another port is never listed twice.
func (r *roster) doubtNamesakes(name string) {
	latest := r.latestAlive(name)
	for _, key := range r.named[name] {
		if e := r.entries[key]; e != nil && e.Status == introspect.HostAlive && max(e.Boot, e.rival) < latest && e.Identity != r.self {
			r.mark(e, introspect.HostUnreachable, time.Now())
		}
	}
}

func (r *roster) latestAlive(name string) (boot int64) {
	for _, key := range r.named[name] {
		if e := r.entries[key]; e.Status == introspect.HostAlive {
			boot = max(boot, e.Boot)
		}
	}
	return boot
}

// checkName takes an agent that is known to run.
func (m *Mesh) checkName(live Identity) {
	if live.Name != m.cfg.Self.Name {
		return
	}
	m.cfg.Notice(nameTaken(live))
	if live.Boot < m.cfg.Self.Boot {
		select {
		case m.elder <- live:
		default:
		}
	}
}

func nameTaken(by Identity) string {
	return fmt.Sprintf("the agent at %s is also named %s: give each its own --name", by.Gossip, by.Name)
}

// Elder delivers an agent that had our name before we started, and still answers.
func (m *Mesh) Elder() <-chan Identity { return m.elder }
