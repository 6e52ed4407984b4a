package kernel

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Descriptor is an open socket or pipe.
type Descriptor struct {
	Pipe  bool
	Inode uint32
}

// Descriptors returns the process's sockets and pipes.
func (p Process) Descriptors() []Descriptor {
	var found []Descriptor
	for _, fd := range numbers(p.path("fd")) {
		if d, ok := p.descriptor(fd); ok {
			found = append(found, d)
		}
	}
	return found
}

func (p Process) descriptor(fd int) (Descriptor, bool) {
	target, _ := os.Readlink(p.path("fd", strconv.Itoa(fd)))
	kind, rest, _ := strings.Cut(target, ":[")
	inode, err := strconv.ParseUint(strings.TrimSuffix(rest, "]"), 10, 32)
	if err != nil || kind != "socket" && kind != "pipe" {
		return Descriptor{}, false
	}
	return Descriptor{Pipe: kind == "pipe", Inode: uint32(inode)}, true
}

// Socket describes one end of a connection, or a listener.
//
// Near and Far are tokens for the two ends: what is Far here is Near for whoever holds the other
// end, on any host. Both ends of a pipe have the same token.
type Socket struct {
	Near, Far string
	Listening bool
	TCP       bool
	Bytes     uint64 // received and acknowledged; kept for TCP only
}

// Sockets is one view of the sockets of our network namespace. It asks the kernel when first
// used; where that is refused, no socket is known.
type Sockets struct {
	tcp, unix func() map[uint32]Socket
}

// NewSockets returns a view that is safe for concurrent use.
func NewSockets() *Sockets {
	return &Sockets{tcp: sync.OnceValue(readTCP), unix: sync.OnceValue(readUnix)}
}

// Lookup describes a descriptor.
func (s *Sockets) Lookup(d Descriptor) (Socket, bool) {
	if d.Pipe {
		token := localToken("pipe", d.Inode)
		return Socket{Near: token, Far: token}, true
	}
	if socket, ok := s.tcp()[d.Inode]; ok {
		return socket, true
	}
	socket, ok := s.unix()[d.Inode]
	return socket, ok
}

// Traffic returns the bytes that each of the process's TCP connections has carried, by inode.
func (s *Sockets) Traffic(p Process) map[uint32]uint64 {
	traffic := map[uint32]uint64{}
	for _, d := range p.Descriptors() {
		if d.Pipe {
			continue
		}
		if socket, ok := s.tcp()[d.Inode]; ok && !socket.Listening {
			traffic[d.Inode] = socket.Bytes
		}
	}
	return traffic
}

const stateListen = 10

func readTCP() map[uint32]Socket {
	sockets := map[uint32]Socket{}
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		// A dump that was interrupted by a change still returns what it had.
		entries, _ := netlink.SocketDiagTCPInfo(family)
		for _, entry := range entries {
			id := entry.InetDiagMsg.ID
			local, remote := addrPort(id.Source, id.SourcePort), addrPort(id.Destination, id.DestinationPort)
			socket := Socket{
				TCP: true, Listening: entry.InetDiagMsg.State == stateListen,
				Near: tcpToken(local, remote), Far: tcpToken(remote, local),
			}
			if entry.TCPInfo != nil {
				socket.Bytes = entry.TCPInfo.Bytes_acked + entry.TCPInfo.Bytes_received
			}
			sockets[entry.InetDiagMsg.INode] = socket
		}
	}
	return sockets
}

func readUnix() map[uint32]Socket {
	sockets := map[uint32]Socket{}
	entries, _ := netlink.UnixSocketDiagInfo()
	for _, entry := range entries {
		socket := Socket{Near: localToken("unix", entry.DiagMsg.INode), Listening: entry.DiagMsg.State == stateListen}
		if entry.Peer != nil {
			socket.Far = localToken("unix", *entry.Peer)
		}
		sockets[entry.DiagMsg.INode] = socket
	}
	return sockets
}

func addrPort(ip net.IP, port uint16) netip.AddrPort {
	addr, _ := netip.AddrFromSlice(ip)
	return netip.AddrPortFrom(addr.Unmap(), port)
}

func tcpToken(from, to netip.AddrPort) string {
	token := fmt.Sprintf("tcp:%s>%s", from, to)
	if from.Addr().IsLoopback() {
		return token + "@" + BootID()
	}
	return token
}

func localToken(kind string, inode uint32) string {
	return fmt.Sprintf("%s:%d@%s", kind, inode, BootID())
}
