package publish

import (
	"fmt"
	"os"
	"runtime"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"github.com/meshadmin/meshadmin/agent/internal/actors/board"
)

// The pause between looks at the agent starts short, since that may be starting along with us.
const (
	firstPause   = 10 * time.Millisecond
	longestPause = time.Second
)

// Linux's numbers, which package syscall lacks.
const (
	mfdCloexecAndSealing = 3
	fAddSeals            = 1033
	sealSize             = 7
)

var sysMemfdCreate = map[string]uintptr{
	"386": 356, "amd64": 319, "arm": 385, "arm64": 279, "loong64": 279, "ppc64le": 360, "riscv64": 279, "s390x": 350,
}

// link hands the board to an agent, and to the next when that one has gone.
type link struct {
	// mu is held only over system calls that do not wait.
	mu         sync.Mutex
	file       int
	connection int // -1 for none.
}

// share makes the board. Without one, publishing does nothing.
func share() ([]byte, *link) {
	file, err := memfdCreate(fmt.Sprintf("%s-%d", board.Protocol, os.Getpid()))
	if err != nil {
		return nil, nil
	}
	memory, err := mapBoard(file)
	if err != nil {
		_ = syscall.Close(file)
		return nil, nil
	}
	l := &link{file: file, connection: -1}
	l.tend()
	// This goroutine lasts as long as the process, as the board does.
	go func() {
		for pause := firstPause; ; pause = min(2*pause, longestPause) {
			time.Sleep(pause)
			l.tend()
		}
	}()
	return memory, l
}

func memfdCreate(name string) (int, error) {
	call, ok := sysMemfdCreate[runtime.GOARCH]
	if !ok {
		return 0, syscall.ENOSYS
	}
	cName := append([]byte(name), 0)
	file, _, errno := syscall.Syscall(call, uintptr(unsafe.Pointer(&cName[0])), mfdCloexecAndSealing, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(file), nil
}

func mapBoard(file int) ([]byte, error) {
	if err := syscall.Ftruncate(file, board.Size); err != nil {
		return nil, err
	}
	// If anybody could shrink the file, a publish could die of SIGBUS.
	if _, _, errno := syscall.Syscall(syscall.SYS_FCNTL, uintptr(file), fAddSeals, sealSize); errno != 0 {
		return nil, errno
	}
	return syscall.Mmap(file, 0, board.Size, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED)
}

func (l *link) tend() {
	if l == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.connection >= 0 {
		if n, err := syscall.Read(l.connection, make([]byte, 64)); n > 0 || err == syscall.EAGAIN {
			return
		}
		_ = syscall.Close(l.connection)
		l.connection = -1
	}
	for _, address := range []string{os.Getenv(board.SocketVariable), board.ProcSocket(os.Getpid())} {
		if address != "" && l.offer(address) {
			return
		}
	}
}

func (l *link) offer(address string) (sent bool) {
	socket, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_NONBLOCK|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	sent = syscall.Connect(socket, &syscall.SockaddrUnix{Name: address}) == nil && isTrusted(socket) &&
		syscall.Sendmsg(socket, []byte(board.Protocol+"\n"), syscall.UnixRights(l.file), nil, syscall.MSG_NOSIGNAL) == nil
	if !sent {
		_ = syscall.Close(socket)
		return false
	}
	l.connection = socket
	return true
}

// isTrusted checks whose the listener is, since anybody can listen on an abstract name.
func isTrusted(socket int) bool {
	peer, err := syscall.GetsockoptUcred(socket, syscall.SOL_SOCKET, syscall.SO_PEERCRED)
	return err == nil && (peer.Uid == 0 || int(peer.Uid) == os.Geteuid())
}
