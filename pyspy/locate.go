package pyspy

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
)

// Locate finds the py-spy that a dump would run (PS-3): the configured one, else the one on PATH,
// else the one beside this program, where pip puts it whether or not its environment is activated.
// A configured file that cannot run counts as found, so that its failure is reported and not papered over.
func Locate(configured string) (string, *BinaryNotFound) {
	var searched []string
	if configured != "" {
		_, err := exec.LookPath(configured)
		if !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, exec.ErrNotFound) && !errors.Is(err, syscall.ENOTDIR) {
			return configured, nil
		}
		searched = append(searched, "PYSPY_BIN="+configured)
	}
	if path, err := exec.LookPath("py-spy"); err == nil {
		return path, nil
	}
	searched = append(searched, "py-spy on PATH")
	if self, err := os.Executable(); err == nil {
		beside := filepath.Join(filepath.Dir(self), "py-spy")
		if _, err := exec.LookPath(beside); err == nil && installedWith(self, beside) {
			return beside, nil
		}
		searched = append(searched, beside)
	}
	return "", &BinaryNotFound{Searched: searched}
}

// installedWith reports whether a file belongs to the owner of program, to us or to root. The program
// may have been dropped in /tmp, where any user can put a file beside it.
func installedWith(program, file string) bool {
	var ours, theirs syscall.Stat_t
	if syscall.Stat(program, &ours) != nil || syscall.Lstat(file, &theirs) != nil {
		return false
	}
	return slices.Contains([]int{int(ours.Uid), os.Geteuid(), 0}, int(theirs.Uid))
}
