// Package hook holds the start-up hook that `run` puts in every interpreter's way, and reads the
// notes that it leaves.
package hook

import (
	"cmp"
	"embed"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

//go:embed sitecustomize.py _meshadmin_hook.py
var sources embed.FS

// Folder holds the hook's sources and its notes. It belongs to one `run`, and goes with it.
type Folder string

// FolderPrefix begins the name of every Folder.
const FolderPrefix = "meshadmin-run-"

// Install writes the hook into a folder. The hook reports the named environment variables.
func (f Folder) Install(variables []string) error {
	err := cmp.Or(
		os.CopyFS(string(f), sources),
		os.Mkdir(f.Notes(), 0o700),
		os.WriteFile(filepath.Join(string(f), "variables"), []byte(strings.Join(variables, "\n")), 0o600),
	)
	if err != nil {
		return fmt.Errorf("writing the start-up hook: %w", err)
	}
	return nil
}

// Grant names the process whose descendants may read interpreters that start from now on.
func (f Folder) Grant(pid int) error {
	return os.WriteFile(filepath.Join(string(f), "tracer"), []byte(strconv.Itoa(pid)), 0o600)
}

// Notes returns the folder in which each process keeps its file.
func (f Folder) Notes() string { return filepath.Join(string(f), "notes") }

// Environ returns env with the hook first on Python's path.
func (f Folder) Environ(env []string) []string {
	const prefix = "PYTHONPATH="
	path := string(f)
	env = slices.DeleteFunc(slices.Clone(env), func(entry string) bool {
		own, ok := strings.CutPrefix(entry, prefix)
		if ok && own != "" { // an empty entry would put the working directory on the path
			path = string(f) + ":" + own
		}
		return ok
	})
	return append(env, prefix+path)
}

// Remove deletes the folder, if it is a run's.
func (f Folder) Remove() {
	// The agent may be writing a last record, and a daemon its notes, until the folder is gone.
	for range 10 {
		if !strings.HasPrefix(filepath.Base(string(f)), FolderPrefix) || os.RemoveAll(string(f)) == nil {
			return
		}
	}
}
