package agent

import (
	"context"
	"os"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/rpc"
	"github.com/meshadmin/meshadmin/internal/secret"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// rereadEvery is how often --secret-file is read. NFS tells nobody of a change.
const rereadEvery = time.Second

func gossipKeys(ring *secret.Ring) [][]byte {
	if ring == nil {
		return nil
	}
	return ring.GossipKeys()
}

// secure puts TLS on both ends of RPC, before it is served, and follows the file of secrets until
// the agent stops.
func (a *Agent) secure(ring *secret.Ring) {
	a.client.Secure(ring)
	a.ports.rpc = rpc.Protect(a.server, a.ports.rpc, ring)
	a.logSecrets(ring)
	file := settings.SecretFile.Get(a.values)
	if info, err := os.Stat(file); err == nil && info.Mode()&0o004 != 0 {
		a.log.Warn("every user of this machine may read the secret: chmod 600 it", "file", file)
	}

	ctx, cancel := context.WithCancel(context.Background())
	a.unfollow = cancel
	go a.followSecrets(ctx, ring) // not waited for: a dead file server must not hold up our exit
}

func (a *Agent) followSecrets(ctx context.Context, ring *secret.Ring) {
	var complaint string
	for failures := 0; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(rereadEvery):
		}
		changed, err := ring.Reload()
		if err != nil {
			if failures++; failures == 2 { // one may be a file that is being written
				complaint = "the secrets stay as they were: " + err.Error()
				a.notice(complaint)
			}
			continue
		}
		a.retract(complaint)
		if failures = 0; changed {
			a.mesh.SetKeys(ring.GossipKeys())
			a.client.Secure(ring)
			a.logSecrets(ring)
		}
	}
}

func (a *Agent) logSecrets(ring *secret.Ring) {
	names := ring.Fingerprints()
	a.log.Info("secrets are loaded", "using", names[0], "accepting", names)
}
