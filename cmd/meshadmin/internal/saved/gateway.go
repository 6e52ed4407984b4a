package saved

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/meshadmin/meshadmin/admin"
	"github.com/meshadmin/meshadmin/agent"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/internal/datadir"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// Need says what a command reads.
type Need int

// The needs. With any but Mesh, a data folder will do that has incidents and no snapshot.
const (
	Mesh Need = iota
	Incidents
	All
)

// Gateway answers as a live one would have. It works on copies, so what was saved stays as it is, and may be read-only.
type Gateway struct {
	*admin.Gateway
	Snapshot Snapshot
	scratch  string
}

// Open returns a gateway, which the caller must close. It takes over the settings.
func Open(ctx context.Context, from, job string, need Need, values *settings.Values) (_ *Gateway, err error) {
	g, dir := new(Gateway), ""
	if need == Incidents { // the store may have a job of which no snapshot is left
		job = ""
	}
	if need != Mesh {
		dir = withIncidents(datadir.Find(from))
	}
	seen := dto.MeshEvidence{Version: evidence.Version, At: lastWritten(dir), Hosts: []evidence.Host{}}
	var missing error
	if need != Incidents || dir == "" {
		if g.Snapshot, missing = Find(ctx, from, job); missing == nil {
			if seen, err = mesh.SavedEvidence(g.Snapshot.Data); err != nil {
				return nil, fmt.Errorf("%s: %w", g.Snapshot.Path, err)
			}
		} else if !errors.Is(missing, ErrNoSnapshot) || need == Mesh || need == All && dir == "" {
			return nil, missing
		}
	}
	hosts, err := agent.NewSaved(evidence.Mesh(seen))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", g.Snapshot.Path, err)
	}
	if need != Mesh {
		if err := g.copyStores(dir, need); err != nil {
			return nil, err
		}
		settings.DataDir.Set(values, g.scratch)
	}
	g.Gateway = admin.New(admin.Config{Mesh: hosts, Settings: values, Logger: slog.New(slog.DiscardHandler), Diagnose: g.replay})
	if need != Mesh && dir == "" && g.Snapshot.Data != nil {
		g.Settle(ctx)
	}
	return g, nil
}

func (g *Gateway) replay(ctx context.Context, _ *client.Client, options mesh.Options) (*engine.Report, error) {
	if g.Snapshot.Data == nil {
		const why = "only incidents were saved, and no snapshot of the mesh"
		return &engine.Report{Verdict: engine.Inconclusive, Summary: why, Reason: why}, nil
	}
	return mesh.ReplayWith(ctx, g.Snapshot.Data, options)
}

const incidentsFile, dumpsFile = "incidents.db", "meshadmin.db"

// withIncidents picks the folder whose store was written last. Of the hosts of a job, mostly one has any.
func withIncidents(dirs []string) (picked string) {
	for _, dir := range dirs {
		if lastWritten(dir).After(lastWritten(picked)) {
			picked = dir
		}
	}
	return picked
}

func lastWritten(dir string) (at time.Time) {
	for _, name := range []string{incidentsFile, incidentsFile + "-wal"} {
		if info, err := os.Stat(filepath.Join(dir, name)); err == nil && dir != "" && info.ModTime().After(at) {
			at = info.ModTime()
		}
	}
	return at
}

// copyStores takes SQLite's logs too: an agent that was killed left its last writes there.
func (g *Gateway) copyStores(dir string, need Need) (err error) {
	if g.scratch, err = os.MkdirTemp("", "meshadmin-view-"); err != nil {
		return fmt.Errorf("no room for a copy of the incidents: %w; point TMPDIR at a writable folder", err)
	}
	stores := []string{incidentsFile}
	if need == All {
		stores = append(stores, dumpsFile)
	}
	for _, store := range stores {
		for _, name := range []string{store, store + "-wal", store + "-journal"} {
			if dir != "" {
				err = cmp.Or(err, copyFile(filepath.Join(dir, name), filepath.Join(g.scratch, name)))
			}
		}
	}
	if err != nil {
		_ = os.RemoveAll(g.scratch)
	}
	return err
}

func copyFile(from, to string) error {
	source, err := os.Open(from)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer source.Close()
	copied, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(copied, source)
	return errors.Join(err, copied.Close())
}

// Close removes the copies.
func (g *Gateway) Close() {
	if _ = g.Gateway.Close(); g.scratch != "" {
		_ = os.RemoveAll(g.scratch)
	}
}
