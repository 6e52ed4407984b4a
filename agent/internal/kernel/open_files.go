package kernel

import (
	"bytes"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Files sums up the regular files that a process has open.
type Files struct {
	// Logs counts its standard output and error and the files with a log's name, and LogBytes adds up their sizes.
	Logs     int
	LogBytes uint64
	// Progress changes when any other is written, or read further.
	Progress uint64
}

var logName = regexp.MustCompile(`(?i)[/._-]log(s|file)?([/._-]|$)|\.(out|err)$|/events\.out\.`)

// mostFiles bounds those that are looked at in one reading.
const mostFiles = 512

// Files asks only for what is cached, since a file system may be dead.
func (l *Listing) Files() (files Files) {
	fds, err := openFolder(l.process.path("fd"))
	if err != nil {
		return files
	}
	defer fds.close()
	seen := map[uint64]bool{}
	for _, file := range l.files[:min(len(l.files), mostFiles)] {
		var stat unix.Statx_t
		const wanted = unix.STATX_TYPE | unix.STATX_INO | unix.STATX_SIZE | unix.STATX_MTIME
		if unix.Statx(int(fds), file.fd, unix.AT_STATX_DONT_SYNC, wanted, &stat) != nil || stat.Mode&unix.S_IFMT != unix.S_IFREG || seen[stat.Ino] {
			continue
		}
		seen[stat.Ino] = true
		if name := file.path[strings.LastIndexByte(file.path, '/'):]; file.fd == "1" || file.fd == "2" || logName.MatchString(name) {
			files.Logs, files.LogBytes = files.Logs+1, files.LogBytes+stat.Size
		} else if stat.Size > 0 {
			files.Progress += field(readSmall(l.process.path("fdinfo", file.fd)), "pos:") + uint64(stat.Mtime.Sec) + uint64(stat.Mtime.Nsec)
		}
	}
	return files
}

func inodeOf(path string) uint64 {
	var stat unix.Statx_t
	_ = unix.Statx(unix.AT_FDCWD, path, unix.AT_STATX_DONT_SYNC, unix.STATX_INO, &stat)
	return stat.Ino
}

// LockHolder returns the process that holds the lock on the file with an inode, or 0. The kernel lists the one
// that took it, but a child may have inherited it since, and so each of some heirs is looked at too.
func LockHolder(inode uint64, heirs []Process) int {
	suffix := ":" + strconv.FormatUint(inode, 10)
	taker := 0
	for line := range strings.Lines(string(readAll("/proc/locks"))) {
		// "1: FLOCK ADVISORY WRITE 4121 08:01:77 0 EOF". Those who wait have "->" after the number.
		if fields := strings.Fields(line); len(fields) > 5 && strings.HasSuffix(fields[5], suffix) {
			taker = int(number([]byte(fields[4])))
		}
	}
	for _, p := range append([]Process{{PID: taker}}, heirs...) {
		for _, fd := range numbers(p.path("fdinfo")) {
			if bytes.Contains(readSmall(p.path("fdinfo", strconv.Itoa(fd))), []byte(suffix+" ")) {
				return p.PID
			}
		}
	}
	return taker
}

// Source returns a source file as the process sees it, or nil if it has changed since the process
// began. It blocks for as long as that file system does.
func (p Process) Source(path string) []byte {
	const largest = 2 << 20
	from := "root"
	if !strings.HasPrefix(path, "/") {
		from = "cwd"
	}
	path = p.path(from, path)
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() > largest {
		return nil
	}
	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY, 0)
	if err != nil {
		return nil
	}
	defer file.Close()
	// The job chooses the names in its frames, and must not read through us what it could not by itself.
	var stat unix.Stat_t
	user, err := p.User()
	if err != nil || unix.Fstat(int(file.Fd()), &stat) != nil || int(stat.Uid) != user && user != os.Geteuid() && stat.Mode&unix.S_IROTH == 0 ||
		stat.Mtim.Sec > p.StartedAt().Unix()+1 {
		return nil
	}
	text, _ := io.ReadAll(io.LimitReader(file, largest))
	return text
}
