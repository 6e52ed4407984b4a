package kernel

import (
	"bytes"
	"math"
	"os"
	"path"
	"strings"

	"golang.org/x/sys/unix"
)

// FreeThreads returns how many more threads and processes we may start, or enough if it is at least that.
func FreeThreads(enough int) int {
	free := min(Process{PID: os.Getpid()}.Cgroup().freeThreads(), enough)
	var limit unix.Rlimit
	if os.Getuid() == 0 || unix.Getrlimit(unix.RLIMIT_NPROC, &limit) != nil {
		return free
	}
	// The whole machine's count mostly spares us counting our user's.
	_, machine, _ := bytes.Cut(readSmall("/proc/loadavg"), []byte("/"))
	if machine, _, _ = bytes.Cut(machine, []byte(" ")); limit.Cur >= number(machine)+uint64(enough) {
		return free
	}
	left := int(limit.Cur)
	for _, pid := range numbers("/proc") {
		if user, err := (Process{PID: pid}).User(); err == nil && user == os.Getuid() {
			s, _ := readStat(pid)
			left -= s.threads
		}
	}
	return max(min(free, left), 0)
}

// freeThreads goes by the tightest pids.max of the group and its parents.
func (c Cgroup) freeThreads() int {
	free := math.MaxInt
	for _, own := range []string{c.pids, c.unified} {
		for folder := own; strings.HasPrefix(folder, "sys/fs/cgroup"); folder = path.Dir(folder) {
			if most := number(bytes.TrimSpace(c.read(folder, "pids.max"))); most > 0 {
				free = min(free, max(int(most)-int(number(bytes.TrimSpace(c.read(folder, "pids.current")))), 0))
			}
		}
	}
	return free
}
