package kernel

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// The layout of sock_diag(7) for TCP.
const (
	byFamily    = 20 // SOCK_DIAG_BY_FAMILY
	requestSize = 56 // struct inet_diag_req_v2
	answerSize  = 72 // struct inet_diag_msg
	infoAttr    = 2  // INET_DIAG_INFO, a struct tcp_info

	// Offsets in struct tcp_info. The last two came with Linux 4.19.
	infoSentAgo, infoReceivedAgo = 44, 52
	infoAcked, infoReceived      = 120, 128
	infoSent, infoResent         = 200, 208

	stateSynSent  = 2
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
	id         tcpID
	inode      uint32
	listening  bool
	bytes      uint64 // received and acknowledged
	sent       uint64
	turn       Turn
	unanswered time.Duration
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
	return Socket{Listening: s.listening, Near: tcpToken(local, remote), Far: tcpToken(remote, local), Local: local, Remote: remote, Sent: s.sent, Turn: s.turn,
		Unanswered: s.unanswered}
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
	sockets, unaccepted := map[uint32]tcpSocket{}, map[string]bool{}
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		askTCP([]tcpID{{family: family}}, unix.NLM_F_DUMP, func(s tcpSocket) {
			if sockets[s.inode] = s; s.inode == 0 {
				unaccepted[s.describe().Near] = true
			}
		})
	}
	for inode, s := range sockets {
		if len(unaccepted) > 0 && s.turn == Silent && unaccepted[s.describe().Far] {
			s.turn = Asked
			sockets[inode] = s
		}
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
		if info := attrs[unix.SizeofRtAttr:size]; order.Uint16(attrs[2:]) == infoAttr && len(info) >= infoReceived+8 {
			s.sent, s.turn = order.Uint64(info[infoAcked:]), turnOf(info, s.id)
			s.bytes = s.sent + order.Uint64(info[infoReceived:])
			if heard := order.Uint32(info[infoReceivedAgo:]); s.turn == Accepted && s.bytes > s.sent+1 && (s.sent == 0 || heard < order.Uint32(info[infoSentAgo:])) {
				s.unanswered = time.Duration(heard) * time.Millisecond
			}
		}
		attrs = attrs[min((size+3)&^3, len(attrs)):]
	}
	return s
}

// Turn says whose turn it is to speak on a TCP connection.
type Turn int

// All but the first are for a connection that this end opened.
const (
	Accepted Turn = iota // the far end opened it, and speaks when it likes
	Fed                  // only the far end has ever spoken
	Silent               // nobody has
	Answered             // the far end spoke last
	Asked                // this end spoke last, or has not been let in yet
)

func turnOf(info []byte, id tcpID) Turn {
	order := binary.NativeEndian
	acked, received := order.Uint64(info[infoAcked:]), order.Uint64(info[infoReceived:])
	// The end that opened a connection counts its SYN as a byte. Older kernels leave only the ports to go by.
	opened := binary.BigEndian.Uint16(id.sockID[0:]) > binary.BigEndian.Uint16(id.sockID[2:])
	if len(info) >= infoResent+8 {
		opened = acked > order.Uint64(info[infoSent:])-order.Uint64(info[infoResent:])
	}
	switch {
	case info[0] == stateSynSent:
		return Asked
	case !opened:
		return Accepted
	case acked <= 1 && received > 0:
		return Fed
	case acked <= 1:
		return Silent
	case received == 0 || order.Uint32(info[infoSentAgo:]) < order.Uint32(info[infoReceivedAgo:]):
		return Asked
	}
	return Answered
}
