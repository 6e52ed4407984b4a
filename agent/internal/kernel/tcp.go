package kernel

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"
)

// The layout of sock_diag(7) for TCP.
const (
	byFamily    = 20 // SOCK_DIAG_BY_FAMILY
	requestSize = 56 // struct inet_diag_req_v2
	answerSize  = 72 // struct inet_diag_msg
	infoAttr    = 2  // INET_DIAG_INFO, a struct tcp_info

	stateTimeWait = 6
	stateListen   = 10
)

// tcpID is what the kernel finds one socket by.
type tcpID struct {
	family uint8
	sockID [48]byte // struct inet_diag_sockid, whose cookie tells it from any later one at these addresses
}

// tcpSocket is the kernel's answer about one socket.
type tcpSocket struct {
	id        tcpID
	inode     uint32
	listening bool
	bytes     uint64 // received and acknowledged
}

func (s tcpSocket) describe() Socket {
	end := func(port, address int) netip.AddrPort {
		ip := netip.AddrFrom16([16]byte(s.id.sockID[address:])).Unmap()
		if s.id.family == unix.AF_INET {
			ip = netip.AddrFrom4([4]byte(s.id.sockID[address:]))
		}
		return netip.AddrPortFrom(ip, binary.BigEndian.Uint16(s.id.sockID[port:]))
	}
	local, remote := end(0, 4), end(2, 20)
	return Socket{Listening: s.listening, Near: tcpToken(local, remote), Far: tcpToken(remote, local)}
}

func tcpToken(from, to netip.AddrPort) string {
	token := "tcp:" + from.String() + ">" + to.String()
	if from.Addr().IsLoopback() {
		return token + "@" + BootID()
	}
	return token
}

// allTCP lists the sockets of our network namespace. That walks the kernel's whole table, which is
// sized by the machine's memory, however few sockets there are.
func allTCP() map[uint32]tcpSocket {
	sockets := map[uint32]tcpSocket{}
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		askTCP([]tcpID{{family: family}}, unix.NLM_F_DUMP, func(s tcpSocket) { sockets[s.inode] = s })
	}
	return sockets
}

// askTCP passes on the answers to some requests. A socket that has gone gives none.
func askTCP(ids []tcpID, flags uint16, answer func(tcpSocket)) {
	if len(ids) == 0 {
		return
	}
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return
	}
	defer unix.Close(fd)
	buffer := scratches.Get().(*scratch)
	defer scratches.Put(buffer)

	const batch = 32 // their answers must fit in the socket's buffer
	for some := range slices.Chunk(ids, batch) {
		requests := buffer[:0]
		for _, id := range some {
			requests = appendRequest(requests, id, flags)
		}
		if _, err := unix.Write(fd, requests); err != nil {
			return
		}
		// The kernel answers within the write, and goes on with a list within each read. So there
		// is never anything to wait for.
		for {
			n, _, err := unix.Recvfrom(fd, buffer[:], unix.MSG_DONTWAIT)
			if err != nil {
				break
			}
			messages, _ := syscall.ParseNetlinkMessage(buffer[:n])
			for _, message := range messages {
				if message.Header.Type == byFamily && len(message.Data) >= answerSize {
					answer(parseTCP(message.Data))
				}
			}
		}
	}
}

func appendRequest(to []byte, id tcpID, flags uint16) []byte {
	order := binary.NativeEndian
	to = order.AppendUint32(to, unix.SizeofNlMsghdr+requestSize)
	to = order.AppendUint16(to, byFamily)
	to = order.AppendUint16(to, unix.NLM_F_REQUEST|flags)
	to = order.AppendUint64(to, 0) // sequence and port
	to = append(to, id.family, unix.IPPROTO_TCP, 1<<(infoAttr-1), 0)
	// A connection in TIME_WAIT is nobody's, and a busy machine has thousands. The states above
	// 11 are not those of a connection either.
	const states = (1<<12 - 1) &^ (1 << stateTimeWait)
	to = order.AppendUint32(to, states)
	return append(to, id.sockID[:]...)
}

func parseTCP(data []byte) tcpSocket {
	order := binary.NativeEndian
	s := tcpSocket{id: tcpID{data[0], [48]byte(data[4:])}, listening: data[1] == stateListen, inode: order.Uint32(data[68:])}
	for attrs := data[answerSize:]; len(attrs) >= unix.SizeofRtAttr; {
		size := int(order.Uint16(attrs))
		if size < unix.SizeofRtAttr || size > len(attrs) {
			break
		}
		const acked, received, end = 120, 128, 136
		if info := attrs[unix.SizeofRtAttr:size]; order.Uint16(attrs[2:]) == infoAttr && len(info) >= end {
			s.bytes = order.Uint64(info[acked:]) + order.Uint64(info[received:])
		}
		attrs = attrs[min((size+3)&^3, len(attrs)):]
	}
	return s
}
