package agent

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/gossip"
	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/internal/bounded"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// knownPeers is the file by which an agent that restarts on another port finds its mesh, although its
// --join names nobody, or only its old address.
type knownPeers struct {
	Version int `json:"version"`
	// Two meshes on one machine share a --data-dir by default. These tell our former life from the other.
	Writer kernel.Process `json:"writer"`
	Name   string         `json:"name"`
	Join   []string       `json:"join"`

	Peers []gossip.Identity `json:"peers"`
}

// rememberPeers rejoins the peers of the agent's former life, and notes its own until ctx ends. It
// also notices the loss of the folder.
func (a *Agent) rememberPeers(ctx context.Context) {
	path := filepath.Join(settings.DataDir.Get(a.values), "peers.json")
	ours := knownPeers{Version: 1, Name: a.self.Name, Join: settings.Join.Get(a.values)}
	ours.Writer, _ = kernel.Find(os.Getpid())

	var former knownPeers
	data, _ := bounded.ReadFile(path, maxNoteFile)
	if json.Unmarshal(data, &former) == nil && former.Version == ours.Version &&
		former.Name == ours.Name && slices.Equal(former.Join, ours.Join) && !former.Writer.Alive() {
		a.mesh.Rejoin(former.Peers)
	}

	for pause := 250 * time.Millisecond; ; pause = min(2*pause, 5*time.Second) {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		if ctx.Err() == nil && a.restoreDataDir() {
			ours.Peers = nil // that file has gone too
		}
		if peers := a.mesh.Keepers(); len(peers) > 0 && !slices.Equal(peers, ours.Peers) && ctx.Err() == nil {
			ours.Peers = peers
			data, _ := json.Marshal(ours)
			_ = os.WriteFile(path, data, 0o600) // a full disk costs only this safeguard
		}
	}
}

// nameCheckTime is how long after its start an agent gives way to another with its name. One that
// turns up later was stopped or cut off, and we may be its replacement.
const nameCheckTime = 15 * time.Second

// CheckName returns an error if an agent of the mesh had this one's name first, and still answers. It
// returns nil some seconds after the start, or when ctx ends.
func (a *Agent) CheckName(ctx context.Context) error {
	select {
	case elder := <-a.mesh.Elder():
		return fmt.Errorf("the name %s is taken by the agent at %s: give this one another --name, or stop that one", elder.Name, elder.Gossip)
	case <-time.After(time.Until(time.Unix(0, a.self.Boot).Add(nameCheckTime))):
	case <-ctx.Done():
	}
	return nil
}
