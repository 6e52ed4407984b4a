package kernel

import (
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Descriptor is an open socket or pipe.
type Descriptor struct {
	Pipe  bool
	Inode uint32
	// Writes is set for the end of a pipe that only writes, and Reads for the one that only reads.
	Reads, Writes bool
}

func (p Process) descriptor(fd int) (Descriptor, bool) {
	link := p.path("fd", strconv.Itoa(fd))
	target, _ := os.Readlink(link)
	kind, rest, _ := strings.Cut(target, ":[")
	inode, err := strconv.ParseUint(strings.TrimSuffix(rest, "]"), 10, 32)
	switch {
	case err == nil && kind == "socket":
		return Descriptor{Inode: uint32(inode)}, true
	case err == nil && kind == "pipe":
		return pipeEnd(link, inode), true
	}
	// A FIFO looks like any file. We ask only for what is cached, since its file system may be dead.
	var stat unix.Statx_t
	err = unix.Statx(unix.AT_FDCWD, link, unix.AT_STATX_DONT_SYNC, unix.STATX_TYPE|unix.STATX_INO, &stat)
	if err != nil || stat.Mode&unix.S_IFMT != unix.S_IFIFO {
		return Descriptor{}, false
	}
	return pipeEnd(link, stat.Ino), true
}

// pipeEnd tells the two ends apart by the link's own permissions, which say how it was opened.
func pipeEnd(link string, inode uint64) Descriptor {
	var stat unix.Stat_t
	_ = unix.Lstat(link, &stat)
	access := stat.Mode & (unix.S_IRUSR | unix.S_IWUSR)
	return Descriptor{Pipe: true, Inode: uint32(inode), Reads: access == unix.S_IRUSR, Writes: access == unix.S_IWUSR}
}

// Socket describes one end of a connection, or a listener.
//
// Near and Far are tokens for the two ends: what is Far here is Near for whoever holds the other
// end, on any host. A FIFO that is open both ways has one token for both.
type Socket struct {
	Near, Far string
	Listening bool
	// Unanswered is for a connection that the far end opened and spoke last on, and is the time since.
	Unanswered time.Duration
	// These are for TCP.
	Local, Remote netip.AddrPort
	Sent          uint64
	Turn          Turn
}

// Sockets is one view of the sockets of our network namespace. It asks the kernel when first
// used; where that is refused, no socket is known.
type Sockets struct {
	tcp  func() map[uint32]tcpSocket
	unix func() map[uint32]Socket
}

// NewSockets returns a view that is safe for concurrent use.
func NewSockets() *Sockets {
	return &Sockets{tcp: sync.OnceValue(allTCP), unix: sync.OnceValue(readUnix)}
}

// Lookup describes a descriptor. A pipe needs no view, so s may be nil for one.
func (s *Sockets) Lookup(d Descriptor) (Socket, bool) {
	if d.Pipe {
		near, far := "pipe", "pipe"
		if d.Reads {
			near, far = "pipe-out", "pipe-in"
		} else if d.Writes {
			near, far = "pipe-in", "pipe-out"
		}
		return Socket{Near: localToken(near, d.Inode), Far: localToken(far, d.Inode)}, true
	}
	if socket, ok := s.tcp()[d.Inode]; ok {
		return socket.describe(), true
	}
	socket, ok := s.unix()[d.Inode]
	return socket, ok
}

// Listeners returns the addresses of the TCP sockets that listen on a port, by their inodes.
func (s *Sockets) Listeners(port uint16) map[uint32]netip.AddrPort {
	found := map[uint32]netip.AddrPort{}
	for inode, socket := range s.tcp() {
		if socket.listening && binary.BigEndian.Uint16(socket.id.sockID[:]) == port {
			found[inode] = socket.describe().Local
		}
	}
	return found
}

// readUnix asks for peers alone. The netlink package's own call, which asks for names too, can
// return a fraction of the sockets and no error.
func readUnix() map[uint32]Socket {
	const showPeer, headerSize = 1 << netlink.UNIX_DIAG_PEER, 16 // struct unix_diag_msg
	query := make([]byte, 24)                                    // struct unix_diag_req
	query[0] = unix.AF_UNIX
	binary.NativeEndian.PutUint32(query[4:], math.MaxUint32) // in any state
	binary.NativeEndian.PutUint32(query[12:], showPeer)
	request := nl.NewNetlinkRequest(nl.SOCK_DIAG_BY_FAMILY, unix.NLM_F_DUMP)
	request.AddRawData(query)
	entries, _ := request.Execute(unix.NETLINK_SOCK_DIAG, nl.SOCK_DIAG_BY_FAMILY)

	sockets := map[uint32]Socket{}
	for _, entry := range entries {
		if len(entry) < headerSize {
			continue
		}
		state, inode := entry[2], binary.NativeEndian.Uint32(entry[4:])
		socket := Socket{Near: localToken("unix", inode), Listening: state == stateListen}
		attrs, _ := nl.ParseRouteAttr(entry[headerSize:])
		for _, attr := range attrs {
			if attr.Attr.Type == netlink.UNIX_DIAG_PEER && len(attr.Value) == 4 {
				socket.Far = localToken("unix", binary.NativeEndian.Uint32(attr.Value))
			}
		}
		sockets[inode] = socket
	}
	return sockets
}

func localToken(kind string, inode uint32) string {
	return fmt.Sprintf("%s:%d@%s", kind, inode, BootID())
}
