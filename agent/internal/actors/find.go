package actors

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"github.com/meshadmin/meshadmin/agent/internal/actors/board"
)

// findBoard opens the board among a process's descriptors, or returns nil. It needs no help
// from the process, which may be stopped or spinning. Like the socket, it hears only the job's user.
func findBoard(pid, user int) *os.File {
	var process unix.Stat_t
	if unix.Stat(fmt.Sprintf("/proc/%d", pid), &process) != nil || int(process.Uid) != user {
		return nil
	}
	dir := fmt.Sprintf("/proc/%d/fd", pid)
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil
	}
	const prefix = "/memfd:" + board.Protocol + "-"
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		target, _ := os.Readlink(path)
		owner, found := strings.CutPrefix(strings.TrimSuffix(target, " (deleted)"), prefix)
		// A forked child may still hold its parent's board.
		if !found || owner != ownPID(pid) {
			continue
		}
		// By now the number may stand for a pipe or a terminal.
		file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY, 0)
		if err != nil {
			continue
		}
		// The SDK may be about to give the board its size, and will then send it.
		if isBoard(file) {
			return file
		}
		file.Close()
	}
	return nil
}

// ownPID gives the pid by which a process knows itself, which differs in a container.
func ownPID(pid int) string {
	if proc, err := procfs.NewProc(pid); err == nil {
		if status, err := proc.NewStatus(); err == nil && len(status.NSpids) > 0 {
			return strconv.FormatUint(status.NSpids[len(status.NSpids)-1], 10)
		}
	}
	return strconv.Itoa(pid)
}

// isBoard accepts only memory of the right, sealed size. Reading any other file could block.
func isBoard(file *os.File) bool {
	const sealedSize = unix.F_SEAL_SHRINK | unix.F_SEAL_GROW
	seals, err := unix.FcntlInt(file.Fd(), unix.F_GET_SEALS, 0)
	if err != nil || seals&sealedSize != sealedSize {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Size() == board.Size
}
