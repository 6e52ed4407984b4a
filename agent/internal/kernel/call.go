package kernel

import (
	"bytes"
	"encoding/binary"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Call is the system call in which a process's first thread sleeps.
type Call struct {
	Name string // "running" if it is awake, "" if that cannot be read or the call is none that waits
	On   []Descriptor
	// Limit is a time that must pass, from the call's start, before it can time out; 0 if unknown.
	Limit time.Duration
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
	unix.SYS_FUTEX:           {"futex", noDescriptor},
	unix.SYS_WAIT4:           {"wait", noDescriptor},
	unix.SYS_WAITID:          {"wait", noDescriptor},
	unix.SYS_NANOSLEEP:       {"sleep", noDescriptor},
	unix.SYS_CLOCK_NANOSLEEP: {"sleep", noDescriptor},
	unix.SYS_FLOCK:           {"flock", noDescriptor},
}

// Call returns where the first thread sleeps. It takes the same permission as a stack dump.
func (p Process) Call() Call {
	fields := strings.Fields(string(readSmall(p.path("syscall"))))
	if len(fields) == 1 && fields[0] == "running" {
		return Call{Name: "running"}
	}
	if len(fields) < 5 {
		return Call{}
	}
	var words [5]uint64 // the call's number and its first four arguments
	for i := range words {
		words[i], _ = strconv.ParseUint(fields[i], 0, 64)
	}
	sig, ok := waitingCalls[words[0]]
	if !ok {
		sig = legacyCalls[words[0]]
	}
	if words[0] == unix.SYS_RESTART_SYSCALL {
		sig = p.restarted()
	}
	call := Call{Name: sig.name, Limit: p.limit(words)}
	for _, fd := range p.waitedOn(sig.operand, words[1], words[2], words[3]) {
		if d, ok := p.descriptor(fd); ok && len(call.On) < maxWaited {
			call.On = append(call.On, d)
		}
	}
	if sig.operand == selectSets && words[1] == 0 {
		call.Name = "sleep" // time.sleep before Python 3.11
	}
	return call
}

// restarted names a call with a time limit that was interrupted, as by a stack dump, and resumed.
// The kernel then shows its arguments but not its number, so we go by where it sleeps.
func (p Process) restarted() signature {
	where, _ := os.ReadFile(p.path("wchan"))
	switch {
	case bytes.Contains(where, []byte("poll")):
		return signature{"poll", pollArray}
	case bytes.Contains(where, []byte("futex")):
		return signature{"futex", noDescriptor}
	case bytes.Contains(where, []byte("nanosleep")):
		return signature{"sleep", noDescriptor}
	}
	return signature{}
}

func (p Process) waitedOn(kind operand, first, second, third uint64) []int {
	var fds []int
	switch kind {
	case firstArgument:
		fds = append(fds, int(first))
	case pollArray:
		const size = 8 // struct pollfd
		for data := p.memory(first, min(second, maxWaited)*size); len(data) >= size; data = data[size:] {
			fds = append(fds, int(int32(binary.NativeEndian.Uint32(data))))
		}
	case selectSets:
		for _, set := range []uint64{second, third} {
			bits := p.memory(set, (min(first, 1024)+7)/8)
			for fd := range len(bits) * 8 {
				if bits[fd/8]&(1<<(fd%8)) != 0 {
					fds = append(fds, fd)
				}
			}
		}
	case epollSet:
		info, _ := os.ReadFile(p.path("fdinfo", strconv.FormatUint(first, 10)))
		for line := range bytes.Lines(info) {
			if f := bytes.Fields(line); len(f) > 1 && string(f[0]) == "tfd:" && len(fds) < maxWaited {
				fds = append(fds, int(number(f[1])))
			}
		}
	}
	return fds
}

func (p Process) memory(address, size uint64) []byte {
	mem, err := open(p.path("mem"), 0)
	if err != nil {
		return nil
	}
	defer unix.Close(mem)
	data := make([]byte, size)
	n, _ := unix.Pread(mem, data, int64(address))
	return data[:max(n, 0)]
}
