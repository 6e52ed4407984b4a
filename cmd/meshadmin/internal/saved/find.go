// Package saved opens what --from names: a snapshot, or a data folder with its snapshots and incidents.
package saved

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/internal/datadir"
	"github.com/meshadmin/meshadmin/internal/quote"
)

// ErrNoSnapshot is wrapped by the error for a data folder that has none.
var ErrNoSnapshot = errors.New("holds no snapshot")

// Snapshot is one, with the file that it came from.
type Snapshot struct {
	Path string
	Data []byte
	// others counts the rest of its data folder.
	others int
	picked bool
}

// IsOtherFolder reports whether a path is a folder, but none of ours.
func IsOtherFolder(from string) bool { return isFolder(from) && len(datadir.Find(from)) == 0 }

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// Find reads a snapshot or, from a data folder, the newest that has the job. With no job, any will do.
func Find(ctx context.Context, from, job string) (Snapshot, error) {
	if !isFolder(from) {
		data, err := readSnapshot(from)
		return Snapshot{Path: from, Data: data}, err
	}
	if IsOtherFolder(from) {
		return Snapshot{}, fmt.Errorf("%s is no --data-dir of meshadmin's: give that, or a snapshot", from)
	}
	paths := datadir.Snapshots(datadir.Find(from)...)
	var newest error
	for _, path := range paths {
		data, err := readSnapshot(path)
		if err == nil && job != "" {
			if _, err = mesh.ReplayWith(ctx, data, mesh.Options{Job: job}); errors.Is(err, mesh.ErrNoSuchJob) {
				if newest == nil {
					newest = fmt.Errorf("no snapshot in %s has that job; in the newest there is %w", from, err)
				}
				continue
			}
		}
		// An older one is not taken for a damaged one, since it may be of another fault.
		return Snapshot{Path: path, Data: data, others: len(paths) - 1, picked: true}, err
	}
	if newest != nil {
		return Snapshot{}, newest
	}
	return Snapshot{}, fmt.Errorf("%s %w: one is saved when a job hangs or fails", from, ErrNoSnapshot)
}

// Explain says which snapshot of a folder was picked, since it may be older than the reader thinks.
func (s Snapshot) Explain(w io.Writer) {
	if !s.picked {
		return
	}
	line := "meshadmin: reading " + s.Path
	if seen, err := mesh.SavedEvidence(s.Data); err == nil {
		line += ", of " + seen.At.Local().Format(time.DateTime)
	}
	if s.others > 0 {
		line += fmt.Sprintf("; the folder has %d more", s.others)
	}
	fmt.Fprintln(w, quote.Line(line))
}
