package kernel

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/internal/testing/testenv"
)

func TestACensusFindsWhatIsNewAndNoThread(t *testing.T) {
	old := startShell(t, "echo; read line")
	var counted, listed Census
	for range 2 {
		counted.New()
		listed.upTo(0) // a kernel that does not show its counter
	}
	for pid := range 100_000 { // so many that trying is cheaper than listing
		counted.known[-pid] = true
	}
	young := startPython(t, "import threading; threading.Thread(target=input).start(); print()")
	threads := numbers(young.path("task"))
	for name, found := range map[string][]Process{"counted": counted.New(), "listed": listed.upTo(0)} {
		isThread := func(p Process) bool { return p != young.Process && slices.Contains(threads, p.PID) }
		if !slices.Contains(found, young.Process) || slices.Contains(found, old.Process) || slices.ContainsFunc(found, isThread) {
			t.Errorf("%s: with %v old and %v new, got %v", name, old.Process, threads, found)
		}
	}
}

func TestACensusFindsAPidThatWasUsedAgain(t *testing.T) {
	c := startShell(t, "echo; read line")
	for name, last := range map[string]int{"onward": c.PID - 1, "around": 1 << 30} {
		census := Census{known: map[int]bool{c.PID: true}, from: last, last: last, calls: 1}
		if !slices.Contains(census.upTo(c.PID), c.Process) {
			t.Errorf("%s: not found", name)
		}
	}
}

func TestKnownConnectionsNeedNoListOfSockets(t *testing.T) {
	c := startPython(t, channels+`
held = [socket.create_connection(server.getsockname()) for _ in range(40)]
input()
tcp.sendall(b"x" * 50000); accepted.recv(50000, socket.MSG_WAITALL)
for connection in held:
    connection.close()
input()`)
	var connections Connections
	await := func(all func() *Sockets, count int, most uint64) {
		testenv.Eventually(t, func() error {
			carried := slices.Collect(maps.Values(connections.Traffic(c.list(), nil, all())))
			if len(carried) != count || slices.Max(carried) < most {
				return fmt.Errorf("the connections carried %v", carried)
			}
			return nil
		})
	}
	await(NewSockets, 42, 1000)
	if _, err := c.input.(io.Writer).Write([]byte("\n")); err != nil {
		t.Fatal(err)
	}
	await(func() *Sockets { return &Sockets{tcp: func() map[uint32]tcpSocket { return nil }} }, 2, 51000)
}

func TestOfVeryManyConnectionsOnlyTheBusyAndTheAwaitedAreFollowed(t *testing.T) {
	c := startPython(t, channels+`
held = [(socket.create_connection(server.getsockname()), server.accept()) for _ in range(300)]
while True:
    input()
    tcp.sendall(b"x" * 5000); accepted.recv(5000, socket.MSG_WAITALL)`)
	var listing *Listing
	testenv.Eventually(t, func() error {
		if listing = c.list(); len(listing.sockets) < 600 {
			return fmt.Errorf("%d sockets", len(listing.sockets))
		}
		return nil
	})
	if lister := (Lister{last: listing}); listing.until.IsZero() || time.Now().Before(listing.until.Add(-time.Second)) && lister.List(c.Process) != listing {
		t.Error("the listing does not last")
	}
	if lister := (Lister{last: &Listing{count: listing.count - 1, until: time.Now().Add(time.Hour)}}); len(lister.Current(c.Process).Descriptors()) < 600 {
		t.Error("a listing that lacks a descriptor passes for current")
	}
	var connections Connections
	if traffic := connections.Traffic(listing, nil, NewSockets()); len(traffic) != 0 {
		t.Errorf("%d idle connections are followed", len(traffic))
	}
	await := func(listing func() *Listing, done func(carried []uint64) bool) {
		testenv.Eventually(t, func() error {
			_, _ = c.input.(io.Writer).Write([]byte("\n"))
			if carried := slices.Collect(maps.Values(connections.Traffic(listing(), nil, NewSockets()))); !done(carried) {
				return fmt.Errorf("the connections carried %v", carried)
			}
			return nil
		})
	}
	await(func() *Listing { listing = c.list(); return listing }, func(carried []uint64) bool { return len(carried) == 2 })
	await(func() *Listing { return listing }, func(carried []uint64) bool { return len(carried) == 2 && slices.Min(carried) >= 10_000 })

	var idle Descriptor
	for inode, h := range connections.held {
		if h.found && connections.followed[inode] == nil {
			idle.Inode = inode
		}
	}
	if carried, followed := connections.Traffic(listing, []Descriptor{idle}, NewSockets())[idle.Inode]; !followed || carried != 0 {
		t.Errorf("the awaited one carried %d, followed: %t", carried, followed)
	}
}
