package checkup

import (
	"fmt"
	"net/netip"
	"os/user"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/procfs"

	"github.com/meshadmin/meshadmin/internal/reach"
)

// holder is whoever has a port. It is found as ss finds it, by reading /proc, so nothing is sent to it.
type holder struct {
	user    string // "" if not even that is known
	pid     int    // 0 if we may not see it
	program string
	// bind is valid if it is an agent of our own user, and is the --bind with which a run shares it.
	bind netip.AddrPort
}

func (h holder) String() string {
	switch {
	case h.bind.IsValid():
		return fmt.Sprintf("your own agent (pid %d)", h.pid)
	case h.pid != 0:
		return fmt.Sprintf("%s (pid %d, user %s)", h.program, h.pid, h.user)
	case h.user != "":
		return "a process of the user " + h.user
	}
	return "another process"
}

func findHolder(network string, address netip.AddrPort) (h holder) {
	proc, err := procfs.NewDefaultFS()
	if err != nil {
		return h
	}
	inode, uid, found := findSocket(proc, network, address)
	if !found {
		return h
	}
	h.user = strconv.FormatUint(uid, 10)
	if account, err := user.LookupId(h.user); err == nil {
		h.user = account.Username
	}
	processes, _ := proc.AllProcs()
	for _, process := range processes {
		if open, _ := process.FileDescriptorTargets(); slices.Contains(open, socketLink(inode)) {
			h.pid, h.bind = process.PID, bindOf(proc, open)
			h.program, _ = process.Comm()
			break
		}
	}
	return h
}

func socketLink(inode uint64) string { return fmt.Sprintf("socket:[%d]", inode) }

// findSocket returns the socket that is in the way of a bind to this address.
func findSocket(proc procfs.FS, network string, address netip.AddrPort) (inode, uid uint64, found bool) {
	const listening = 10
	var sockets procfs.NetIPSocket
	if network == "tcp" {
		v4, _ := proc.NetTCP()  //nolint:staticcheck // it points to netlink, which a seccomp profile may forbid
		v6, _ := proc.NetTCP6() //nolint:staticcheck // likewise
		sockets = procfs.NetIPSocket(append(v4, v6...))
	} else {
		v4, _ := proc.NetUDP()
		v6, _ := proc.NetUDP6()
		sockets = procfs.NetIPSocket(append(v4, v6...))
	}
	for _, socket := range sockets {
		ip, _ := netip.AddrFromSlice(socket.LocalAddr)
		overlaps := ip.IsUnspecified() || address.Addr().IsUnspecified() || ip.Unmap() == address.Addr()
		if overlaps && socket.LocalPort == uint64(address.Port()) && (network != "tcp" || socket.St == listening) {
			return socket.Inode, socket.UID, true
		}
	}
	return 0, 0, false
}

// bindOf looks among a process's open files for a socket at which our user's runs arrive.
func bindOf(proc procfs.FS, open []string) netip.AddrPort {
	sockets, err := proc.NetUNIX()
	if err != nil {
		return netip.AddrPort{}
	}
	prefix := reach.ControlPrefix()
	for _, socket := range sockets.Rows {
		if name, ours := strings.CutPrefix(socket.Path, prefix); ours && slices.Contains(open, socketLink(socket.Inode)) {
			name, _, _ = strings.Cut(name, "/")
			bind, _ := netip.ParseAddrPort(name)
			return bind
		}
	}
	return netip.AddrPort{}
}
