package launch

import (
	"fmt"
	"slices"

	"github.com/meshadmin/meshadmin/agent/internal/control"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// compareSecrets warns if the run's secret is not in force, because another's agent was there first.
func (l *link) compareSecrets(agent *control.Welcome) {
	ring, _ := l.values.Secrets()
	if ring == nil {
		return
	}
	_, _ = ring.Reload() // a restarted agent may welcome us long after a rotation
	if !slices.ContainsFunc(ring.Fingerprints(), func(name string) bool { return slices.Contains(agent.Secrets, name) }) {
		l.notice(fmt.Sprintf("sharing the agent %s at %s, which lacks the secret in %s; for one that has it, give another --bind",
			agent.Name, settings.Bind.Get(l.values), settings.SecretFile.Get(l.values)))
	}
}
