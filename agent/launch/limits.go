package launch

import (
	"fmt"
	"os"
	"runtime"
	"slices"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/meshadmin/meshadmin/agent/internal/kernel"
)

// What must be free for us to watch a job. Our own processes take about a third of it, and the rest is the job's.
const (
	neededThreads     = 128
	neededDescriptors = 64
)

// shortage says why the job is better off without us, or returns "".
func shortage() string {
	if free := kernel.FreeThreads(neededThreads); free < neededThreads {
		return fmt.Sprintf("only %d more processes and threads may start (ulimit -u, or the cgroup's pids.max), and watching needs %d", free, neededThreads)
	}
	var files unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &files) == nil {
		used := slices.DeleteFunc(openDescriptors(), func(fd int) bool { return uint64(fd) >= files.Cur })
		if free := files.Cur - uint64(len(used)); free < neededDescriptors {
			return fmt.Sprintf("only %d more files may be opened (ulimit -n), and watching needs %d", free, neededDescriptors)
		}
	}
	return ""
}

// reserveThreads starts all that we will ever need. The job may use up the limit later, and a Go program
// that cannot start a thread dies, which would lose the job's status. Go keeps the threads that it has.
func reserveThreads() {
	const cores, blockedAtOnce = 2, 10
	runtime.GOMAXPROCS(min(runtime.GOMAXPROCS(0), cores))
	var started sync.WaitGroup
	started.Add(cores + blockedAtOnce)
	for range cores + blockedAtOnce {
		go func() {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			started.Done()
			started.Wait()
		}()
	}
	started.Wait()
}

// runUnwatched replaces this process with the command, and returns only if that cannot be executed.
func runUnwatched(why, path string, command []string, descriptors inherited) int {
	say("%s: the job runs unwatched", why)
	return cannotStart(command[0], descriptors.handOver(func() error {
		return orInShell(path, command, func(path string, args []string) error { return syscall.Exec(path, args, os.Environ()) })
	}))
}
