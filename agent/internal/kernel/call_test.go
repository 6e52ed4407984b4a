package kernel

import (
	"fmt"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/internal/testing/testenv"
)

const channels = `
import os, select, socket, threading, time
server = socket.socket(); server.bind(("127.0.0.1", 0)); server.listen()
tcp = socket.create_connection(server.getsockname())
accepted, _ = server.accept()
tcp.sendall(b"x" * 1000); accepted.recv(1000)
unix, other = socket.socketpair()
pipe, writer = os.pipe()
print()
`

func awaitCall(t *testing.T, p Process, name string, descriptors int) (call Call) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if call = p.call(p.PID, new(largeSet)); call.Name != name || len(call.On) != descriptors {
			raw, _ := os.ReadFile(p.path("syscall"))
			return fmt.Errorf("got %+v from %q", call, raw)
		}
		return nil
	})
	return call
}

func TestCalls(t *testing.T) {
	for _, c := range []struct {
		source, name string
		descriptors  int
	}{
		{"tcp.recv(1)", "recv", 1},
		{"unix.sendall(bytes(1 << 24))", "send", 1},
		{"os.read(pipe, 1)", "read", 1},
		{"server.accept()", "accept", 1},
		{"tcp.settimeout(1000); tcp.recv(1)", "poll", 1},
		{"select.select([tcp, pipe], [], [])", "select", 2},
		{"e = select.epoll(); e.register(tcp, 1); e.register(unix, 1); e.poll()", "epoll", 2},
		{"threading.Event().wait(1000)", "futex", 0},
		{"time.sleep(1000)", "sleep", 0},
		{"os.system('sleep 1000')", "wait", 0},
	} {
		t.Run(c.source, func(t *testing.T) {
			t.Parallel()
			p := startPython(t, channels+c.source).Process
			awaitCall(t, p, c.name, c.descriptors)
			if where, _ := os.ReadFile(p.path("wchan")); len(where) < 2 {
				t.Skip("this kernel does not say where a process sleeps")
			}
			// A stop interrupts the call, as a stack dump does.
			_ = syscall.Kill(p.PID, syscall.SIGSTOP)
			awaitState(t, p, "T")
			_ = syscall.Kill(p.PID, syscall.SIGCONT)
			awaitState(t, p, "S")
			awaitCall(t, p, c.name, c.descriptors)
		})
	}
}

func TestTheTimeLimitOfACallIsRead(t *testing.T) {
	for _, c := range []struct {
		source, name string
		descriptors  int
		want         time.Duration
	}{
		{"unix.settimeout(1000); unix.recv(1)", "poll", 1, 1000 * time.Second},
		{"e = select.epoll(); e.register(unix, 1); e.poll()", "epoll", 1, Forever},
		{"threading.Event().wait()", "futex", 0, Forever},
		{"threading.Event().wait(1000)", "futex", 0, 1000 * time.Second},
		{"time.sleep(1000)", "sleep", 0, 1000 * time.Second},
	} {
		p := startPython(t, channels+c.source).Process
		if got := awaitCall(t, p, c.name, c.descriptors).Limit; got > c.want || got < c.want/2 {
			t.Errorf("%s: got %v, want %v", c.source, got, c.want)
		}
	}
}

func TestAFIFOIsAPipe(t *testing.T) {
	p := startPython(t, fmt.Sprintf(`
import os
path = %q
os.mkfifo(path)
both, reader = os.open(path, os.O_RDWR), os.open(path, os.O_RDONLY)
print()
os.read(reader, 1)`, t.TempDir()+"/fifo")).Process
	if d := awaitCall(t, p, "read", 1).On[0]; !d.Pipe || !d.Reads || d.Writes {
		t.Errorf("got %+v", d)
	}
}

func TestTheFarEndOfAChannelIsAnothersNearEnd(t *testing.T) {
	p := startPython(t, channels+"select.select([tcp, unix, pipe, server], [], [])").Process
	waited := awaitCall(t, p, "select", 4).On
	sockets, listeners := NewSockets(), 0
	for _, d := range waited {
		socket, ok := sockets.Lookup(d)
		if socket.Listening {
			listeners++
			continue
		}
		holds := func(other Descriptor) bool {
			end, _ := sockets.Lookup(other)
			return end.Near == socket.Far && other != d
		}
		if !ok || socket.Far == "" || !slices.ContainsFunc(p.list().Descriptors(), holds) {
			t.Errorf("nobody holds the far end of %+v: %+v", d, socket)
		}
	}
	if listeners != 1 {
		t.Errorf("got %d listeners", listeners)
	}
	testenv.Eventually(t, func() error { // the acknowledgement may be delayed
		var carried []uint64
		for _, bytes := range new(Connections).Traffic(p.list(), nil, NewSockets()) {
			carried = append(carried, bytes)
		}
		if len(carried) != 2 || slices.Min(carried) < 1000 {
			return fmt.Errorf("the two ends carried %v", carried)
		}
		return nil
	})
}

func TestEverySocketIsKnownAmongMany(t *testing.T) {
	p := startPython(t, `
import os, socket
held = [socket.socketpair() for _ in range(200)]
for length, (named, _) in enumerate(held[:80]):
    named.bind(f"\0meshadmin-test-{os.getpid()}-" + "x" * length)
with socket.socket() as server:
    server.bind(("127.0.0.1", 0)); server.listen()
    held += [(socket.create_connection(server.getsockname()), server.accept()) for _ in range(100)]
print()
input()`).Process
	testenv.Eventually(t, func() error { // the kernel's list may skip one while others come and go
		sockets := NewSockets()
		for _, d := range p.list().Descriptors() {
			if socket, ok := sockets.Lookup(d); !ok || socket.Far == "" {
				return fmt.Errorf("%+v is %+v", d, socket)
			}
		}
		return nil
	})
}
