// Package datadir keeps the snapshots in a --data-dir, and finds what one holds.
package datadir

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

const (
	snapshotsFolder = "snapshots"
	snapshotName    = "20060102-150405.000000.json"
	keptSnapshots   = 20
)

// SaveSnapshot adds a snapshot, drops the oldest, and returns its absolute path.
func SaveSnapshot(dir string, snapshot []byte) (string, error) {
	folder := filepath.Join(dir, snapshotsFolder)
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return "", err
	}
	path := filepath.Join(folder, time.Now().UTC().Format(snapshotName))
	if err := WriteFile(path, snapshot); err != nil {
		return "", err
	}
	ours := snapshotsIn(folder)
	for _, old := range ours[:max(len(ours)-keptSnapshots, 0)] {
		_ = os.Remove(old)
	}
	return filepath.Abs(path)
}

// snapshotsIn lists the files with names of our own making, oldest first. No other is ever removed.
func snapshotsIn(folder string) (paths []string) {
	entries, _ := os.ReadDir(folder)
	for _, entry := range entries {
		if _, err := time.Parse(snapshotName, entry.Name()); err == nil {
			paths = append(paths, filepath.Join(folder, entry.Name()))
		}
	}
	return paths
}

// Find returns the data folders that a path stands for: itself, the one whose snapshots it holds or is one of, or
// those just below it, as with a shared home that has one for each host.
func Find(path string) (dirs []string) {
	path, _ = filepath.Abs(path)
	for _, folder := range []string{path, filepath.Dir(path)} {
		if filepath.Base(folder) == snapshotsFolder && isDataDir(filepath.Dir(folder)) {
			return []string{filepath.Dir(folder)}
		}
	}
	if isDataDir(path) {
		return []string{path}
	}
	entries, _ := os.ReadDir(path)
	if slices.ContainsFunc(entries, func(entry os.DirEntry) bool { return entry.Type().IsRegular() && !strings.HasPrefix(entry.Name(), ".") }) {
		return nil // it is about something else, such as a job's dumps
	}
	for _, entry := range entries {
		if dir := filepath.Join(path, entry.Name()); entry.IsDir() && isDataDir(dir) {
			dirs = append(dirs, dir)
		}
	}
	return dirs
}

func isDataDir(dir string) bool {
	return len(Snapshots(dir)) > 0 || slices.ContainsFunc([]string{"created.json", "incidents.db"}, func(name string) bool {
		_, err := os.Stat(filepath.Join(dir, name))
		return err == nil
	})
}

// Snapshots lists those of some data folders, the newest first.
func Snapshots(dirs ...string) (paths []string) {
	for _, dir := range dirs {
		paths = append(paths, snapshotsIn(filepath.Join(dir, snapshotsFolder))...)
	}
	slices.SortFunc(paths, func(a, b string) int { return strings.Compare(filepath.Base(b), filepath.Base(a)) })
	return paths
}
