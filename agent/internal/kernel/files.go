package kernel

import (
	"strconv"
	"sync"

	"golang.org/x/sys/unix"
)

// An agent spends most of its life in these few functions. Package os would make ten system calls
// for a file where they make three.

// scratch holds any file of a reading, and a folder's entries some hundreds at a time.
type scratch [8 << 10]byte

var scratches = sync.Pool{New: func() any { return new(scratch) }}

// readSmall returns a file that the kernel writes in one piece, as it does a file of counters, or
// nil. A list that may be long, such as maps or children, comes in parts: use readAll for that.
func readSmall(path string) []byte { return read(path, false) }

// readAll returns a file, or as much of it as could be read.
func readAll(path string) []byte { return read(path, true) }

func read(path string, inParts bool) (data []byte) {
	fd, err := open(path, 0)
	if err != nil {
		return nil
	}
	defer unix.Close(fd)
	buffer := scratches.Get().(*scratch)
	defer scratches.Put(buffer)
	for {
		n, err := unix.Read(fd, buffer[:])
		if err == unix.EINTR {
			continue
		}
		if n <= 0 {
			return data
		}
		if data = append(data, buffer[:n]...); !inParts && n < len(buffer) {
			return data
		}
	}
}

func open(path string, flags int) (fd int, err error) {
	for {
		if fd, err = unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC|flags, 0); err != unix.EINTR {
			return fd, err
		}
	}
}

// folder is an open directory. Naming its entries from it spares the kernel the walk from the root.
type folder int

func openFolder(path string) (folder, error) {
	fd, err := open(path, unix.O_DIRECTORY)
	return folder(fd), err
}

func (f folder) close() { _ = unix.Close(int(f)) }

// names may be called once.
func (f folder) names() (found []string) {
	buffer := scratches.Get().(*scratch)
	defer scratches.Put(buffer)
	for {
		n, err := unix.Getdents(int(f), buffer[:])
		if err == unix.EINTR {
			continue
		}
		if n <= 0 {
			return found
		}
		_, _, found = unix.ParseDirent(buffer[:n], -1, found)
	}
}

func names(path string) []string {
	f, err := openFolder(path)
	if err != nil {
		return nil
	}
	defer f.close()
	return f.names()
}

func numbers(path string) []int {
	all := names(path)
	found := make([]int, 0, len(all))
	for _, name := range all {
		if number, err := strconv.Atoi(name); err == nil {
			found = append(found, number)
		}
	}
	return found
}
