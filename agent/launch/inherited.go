package launch

import (
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

const firstInherited = 3

// inherited holds the descriptors that our caller meant for the job, such as MPI's PMI_FD, in order
// from firstInherited, with nil for each gap.
//
// They are handed over by name. Left alone, they would reach our helpers too, and Go's start of a
// process may overwrite one that it was not told of.
type inherited []*os.File

func takeInherited() (files inherited) {
	entries, _ := os.ReadDir("/proc/self/fd")
	for _, entry := range entries {
		fd, _ := strconv.Atoi(entry.Name())
		flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)
		if fd < firstInherited || err != nil || flags&unix.FD_CLOEXEC != 0 {
			continue
		}
		unix.CloseOnExec(fd)
		for len(files) <= fd-firstInherited {
			files = append(files, nil)
		}
		files[fd-firstInherited] = os.NewFile(uintptr(fd), "inherited")
	}
	return files
}

// close lets go of them: whoever waits for the job to close one must not wait for us.
func (files inherited) close() {
	for _, file := range files {
		if file != nil {
			_ = file.Close()
		}
	}
}
