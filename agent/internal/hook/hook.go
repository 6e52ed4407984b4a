// Package hook holds the start-up hook that `run` puts in every interpreter's way, and reads the
// notes that it leaves.
package hook

import (
	"cmp"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/meshadmin/meshadmin/agent/internal/kernel"
)

//go:embed *.py
var sources embed.FS

// sourceNames end with the one that starts the other.
var sourceNames = []string{"_meshadmin_hook.py", "sitecustomize.py"}

// Folder holds the hook's sources and its notes. It belongs to one `run`, and goes with it.
type Folder string

// FolderPrefix begins the name of every Folder.
const FolderPrefix = "meshadmin-run-"

// Install writes the hook into a folder, or what is missing of it. The hook reports the named environment variables.
func (f Folder) Install(variables []string) error {
	err := f.claim()
	if err == nil {
		err = cmp.Or(os.MkdirAll(f.Notes(), 0o700), os.MkdirAll(filepath.Join(string(f), tasksFolder), 0o700),
			f.write("variables", []byte(strings.Join(variables, "\n"))))
	}
	for _, name := range watcherNames {
		if err == nil {
			source, _ := sources.ReadFile("_meshadmin_" + name + ".py")
			err = f.write(tasksFolder+"/"+name, source)
		}
	}
	for _, name := range sourceNames {
		if err == nil {
			source, _ := sources.ReadFile(name)
			err = f.write(name, source)
		}
	}
	if err != nil {
		return fmt.Errorf("writing the start-up hook: %w", err)
	}
	return nil
}

// claim makes the folder again if it is gone. Its name is no secret, so what stands there may be a stranger's.
func (f Folder) claim() error {
	if err := os.Mkdir(string(f), 0o700); !errors.Is(err, fs.ErrExist) {
		return err
	}
	info, err := os.Lstat(string(f))
	if err == nil && (!info.IsDir() || int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid()) {
		return fmt.Errorf("%s is not our own folder", f)
	}
	return err
}

// write never lets an interpreter see half a file.
func (f Folder) write(name string, data []byte) error {
	draft := filepath.Join(string(f), fmt.Sprint(".draft-", os.Getpid()))
	if err := os.WriteFile(draft, data, 0o600); err != nil {
		return err
	}
	return os.Rename(draft, filepath.Join(string(f), name))
}

// Installed reports whether all that Install wrote is still there.
func (f Folder) Installed() bool {
	return !slices.ContainsFunc(append([]string{"notes", "variables"}, sourceNames...), func(name string) bool {
		return errors.Is(syscall.Access(filepath.Join(string(f), name), 0), fs.ErrNotExist)
	})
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

// IsInheritedBy reports whether a process was started with the environment of Environ.
func (f Folder) IsInheritedBy(p kernel.Process) bool {
	first, _, _ := strings.Cut(p.Environment([]string{"PYTHONPATH"})["PYTHONPATH"], ":")
	return first == string(f)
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
