package kernel

import (
	"bytes"
	"encoding/binary"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Call is the system call in which a thread sleeps.
type Call struct {
	Name string // "running" if it is awake, "" if that cannot be read or the call is none that waits
	On   []Descriptor
	// Limit is a time that must pass, from the call's start, before it can time out; 0 if unknown.
	Limit time.Duration
	// Sending is set if it waits for room to write, and for nothing to read.
	Sending bool
	// Shared is set for a futex that another process can wake.
	Shared bool
	// Signalled is set for a poll of nothing but eventfds.
	Signalled bool
	// File is the path of a file, terminal or FIFO that the call names, and Inode that of a file to be locked.
	File  string
	Inode uint64
}

// operand says how a call names the descriptors that it waits on.
type operand int

const (
	noDescriptor operand = iota
	firstArgument
	pollArray
	selectSets
	epollSet
)

type signature struct {
	name    string
	operand operand
}

// maxWaited bounds the descriptors read from one call; a server may poll a hundred thousand.
const maxWaited = 256

var waitingCalls = map[uint64]signature{
	unix.SYS_READ:            {"read", firstArgument},
	unix.SYS_READV:           {"read", firstArgument},
	unix.SYS_RECVFROM:        {"recv", firstArgument},
	unix.SYS_RECVMSG:         {"recv", firstArgument},
	unix.SYS_WRITE:           {"write", firstArgument},
	unix.SYS_WRITEV:          {"write", firstArgument},
	unix.SYS_SENDTO:          {"send", firstArgument},
	unix.SYS_SENDMSG:         {"send", firstArgument},
	unix.SYS_ACCEPT:          {"accept", firstArgument},
	unix.SYS_ACCEPT4:         {"accept", firstArgument},
	unix.SYS_CONNECT:         {"connect", firstArgument},
	unix.SYS_PPOLL:           {"poll", pollArray},
	unix.SYS_PSELECT6:        {"select", selectSets},
	unix.SYS_EPOLL_PWAIT:     {"epoll", epollSet},
	unix.SYS_EPOLL_PWAIT2:    {"epoll", epollSet},
	unix.SYS_FUTEX:           {"futex", noDescriptor},
	unix.SYS_WAIT4:           {"wait", noDescriptor},
	unix.SYS_WAITID:          {"wait", noDescriptor},
	unix.SYS_NANOSLEEP:       {"sleep", noDescriptor},
	unix.SYS_CLOCK_NANOSLEEP: {"sleep", noDescriptor},
	unix.SYS_FLOCK:           {"flock", firstArgument},
	unix.SYS_OPENAT:          {"open", noDescriptor},
	unix.SYS_RT_SIGSUSPEND:   {"pause", noDescriptor},
	unix.SYS_RT_SIGTIMEDWAIT: {"pause", noDescriptor},
}

// largeSet is what was last read of an epoll set with very many descriptors. The kernel prints all of them
// or none, so it serves for as long as a listing of that many does.
type largeSet struct {
	fd    uint64
	on    []Descriptor
	until time.Time
}

// call returns where a thread sleeps. It takes the same permission as a stack dump.
func (p Process) call(tid int, last *largeSet) Call {
	task := "task/" + strconv.Itoa(tid)
	fields := strings.Fields(string(readSmall(p.path(task, "syscall"))))
	if len(fields) == 1 && fields[0] == "running" {
		return Call{Name: "running"}
	}
	if len(fields) < 6 {
		return Call{}
	}
	var words arguments
	for i := range words {
		words[i], _ = strconv.ParseUint(fields[i], 0, 64)
	}
	if words[0] == unix.SYS_RESTART_SYSCALL {
		words[0] = restarted(readSmall(p.path(task, "wchan")), words)
	}
	sig, ok := waitingCalls[words[0]]
	if words[0] == unix.SYS_FCNTL && (words[2] == unix.F_SETLKW || words[2] == unix.F_OFD_SETLKW) {
		sig = waitingCalls[unix.SYS_FLOCK]
	} else if !ok {
		sig = legacyCalls[words[0]]
	}

	const private = 0x80 // FUTEX_PRIVATE_FLAG
	call := Call{Name: sig.name, Limit: p.limit(sig, words), Shared: sig.name == "futex" && words[2]&private == 0}
	if sig.operand == epollSet && words[1] == last.fd && time.Now().Before(last.until) {
		call.On = last.on
		return call
	}
	fds, reading := p.waitedOn(sig, words)
	call.Sending = len(fds) > 0 && !reading
	for _, fd := range fds[:min(len(fds), maxWaited)] {
		if d, ok := p.descriptor(fd); ok {
			call.On = append(call.On, d)
		}
	}
	if sig.operand == epollSet && len(fds) > manyDescriptors {
		*last = largeSet{words[1], call.On, time.Now().Add(time.Duration(len(fds)) * listingLasts)}
	}
	call.Signalled = sig.operand == pollArray && len(fds) > 0 && len(call.On) == 0 && !slices.ContainsFunc(fds, func(fd int) bool {
		target, _ := os.Readlink(p.path("fd", strconv.Itoa(fd)))
		return target != "anon_inode:[eventfd]"
	})
	if len(fds) == 1 {
		if target, _ := os.Readlink(p.path("fd", strconv.Itoa(fds[0]))); strings.HasPrefix(target, "/") {
			call.File = target
		}
	}
	switch {
	case sig.name == "flock":
		call.Inode = inodeOf(p.path("fd", strconv.Itoa(fds[0])))
	case sig.name == "open":
		name, _, _ := bytes.Cut(p.memory(words[2], 512), []byte{0})
		call.File = string(name)
	case sig.operand == selectSets && words[1] == 0, sig.operand == pollArray && words[2] == 0:
		if call.Name = "sleep"; call.Limit == Forever { // time.sleep before Python 3.11, and pause on arm64
			call.Name = "pause"
		}
	}
	return call
}

// arguments are a call's number and its first five arguments.
type arguments [6]uint64

// restarted names a call with a time limit that was interrupted, as by a stack dump, and resumed.
// The kernel then shows its arguments but not its number, so we go by where it sleeps.
func restarted(where []byte, words arguments) (number uint64) {
	switch {
	case bytes.Contains(where, []byte("poll")):
		return restartedPoll
	case bytes.Contains(where, []byte("futex")):
		return unix.SYS_FUTEX
	case bytes.Contains(where, []byte("nanosleep")) && words[1] <= unix.CLOCK_TAI:
		return unix.SYS_CLOCK_NANOSLEEP
	case bytes.Contains(where, []byte("nanosleep")):
		return unix.SYS_NANOSLEEP
	}
	return words[0]
}

// waitedOn returns the descriptors that a call names, and whether it waits to read from any.
func (p Process) waitedOn(sig signature, words arguments) (fds []int, reading bool) {
	switch sig.operand {
	case firstArgument:
		return []int{int(words[1])}, sig.name != "write" && sig.name != "send"
	case pollArray:
		const size = 8 // struct pollfd
		for data := p.memory(words[1], min(words[2], maxWaited)*size); len(data) >= size; data = data[size:] {
			fds = append(fds, int(int32(binary.NativeEndian.Uint32(data))))
			reading = reading || binary.NativeEndian.Uint16(data[4:])&unix.POLLOUT == 0
		}
	case selectSets:
		for i, set := range words[2:4] {
			bits := p.memory(set, (min(words[1], 1024)+7)/8)
			for fd := range len(bits) * 8 {
				if bits[fd/8]&(1<<(fd%8)) != 0 {
					fds, reading = append(fds, fd), reading || i == 0
				}
			}
		}
	case epollSet:
		info, _ := os.ReadFile(p.path("fdinfo", strconv.FormatUint(words[1], 10)))
		for line := range bytes.Lines(info) {
			if f := bytes.Fields(line); len(f) > 1 && string(f[0]) == "tfd:" {
				fds = append(fds, int(number(f[1])))
			}
		}
		reading = true
	}
	return fds, reading
}

func (p Process) memory(address, size uint64) []byte {
	return unlessBlocked(p, func() []byte { return p.readMemory(address, size) })
}

// readMemory may block for ever.
func (p Process) readMemory(address, size uint64) []byte {
	mem, err := open(p.path("mem"), 0)
	if err != nil {
		return nil
	}
	defer unix.Close(mem)
	data := make([]byte, size)
	n, _ := unix.Pread(mem, data, int64(address))
	return data[:max(n, 0)]
}
