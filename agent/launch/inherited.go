package launch

import (
	"os"
	"slices"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"
)

const firstInherited = 3

// inherited holds the descriptors that our caller meant for the job, such as MPI's PMI_FD. They are
// kept from our helpers, and reach the job where they lie: one may be at or above the limit on descriptors.
type inherited []int

// handingOver keeps a keeper from starting while they are open to any child.
var handingOver sync.Mutex

func takeInherited() (fds inherited) {
	for _, fd := range openDescriptors() {
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); fd >= firstInherited && err == nil && flags&unix.FD_CLOEXEC == 0 {
			unix.CloseOnExec(fd)
			fds = append(fds, fd)
		}
	}
	return fds
}

func openDescriptors() (fds []int) {
	entries, _ := os.ReadDir("/proc/self/fd")
	for _, entry := range entries {
		fd, _ := strconv.Atoi(entry.Name())
		fds = append(fds, fd)
	}
	return fds
}

// handOver lets the program that start executes inherit them.
func (fds inherited) handOver(start func() error) error {
	handingOver.Lock()
	defer handingOver.Unlock()
	for _, fd := range fds {
		_, _ = unix.FcntlInt(uintptr(fd), unix.F_SETFD, 0)
		defer unix.CloseOnExec(fd)
	}
	return start()
}

// after returns the descriptors to name for a child, beginning with its standard streams. Go's start of
// a process borrows the number above all that it was told of, so the list is made to end below a free one.
func (fds inherited) after(streams []*os.File) (named []uintptr) {
	highest := 0
	for _, stream := range streams {
		named, highest = append(named, stream.Fd()), max(highest, int(stream.Fd()))
	}
	for slices.Contains(fds, max(highest, len(named))+1) {
		const closed = ^uintptr(0)
		if named = append(named, closed); slices.Contains(fds, len(named)-1) {
			named[len(named)-1] = uintptr(len(named) - 1)
		}
	}
	return named
}

// close lets go of them: whoever waits for the job to close one must not wait for us.
func (fds inherited) close() {
	for _, fd := range fds {
		_ = unix.Close(fd)
	}
}
