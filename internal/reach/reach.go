// Package reach works out the addresses at which an agent and its peers find each other, for the
// agent itself and for `meshadmin doctor`.
package reach

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

const (
	defaultPort = 7946
	// lookUpTime bounds what a dead name server adds to an agent's start.
	lookUpTime = time.Second
)

// Control returns the Unix socket at which this user's runs meet the agent of a --bind.
func Control(bind netip.AddrPort) string { return ControlPrefix() + bind.String() }

// ControlPrefix is Control without the --bind.
func ControlPrefix() string {
	// Containers on the host's network share abstract sockets, but not pids or files.
	var namespace unix.Stat_t
	_ = unix.Stat("/proc/self/ns/pid", &namespace)
	return fmt.Sprintf("@meshadmin/v1/%d/%d/", os.Getuid(), namespace.Ino)
}

// Peer returns the gossip addresses of an entry of --join that are of the same family as ours.
func Peer(ctx context.Context, entry string, ours netip.Addr) ([]netip.AddrPort, error) {
	if ours.Is4() {
		return lookUp(ctx, "ip4", entry)
	}
	return lookUp(ctx, "ip6", entry)
}

func lookUp(ctx context.Context, network, entry string) ([]netip.AddrPort, error) {
	host, port := strings.Trim(entry, "[]"), defaultPort
	if h, p, err := net.SplitHostPort(entry); err == nil {
		host = h
		port, _ = strconv.Atoi(p)
	}
	ips, err := net.DefaultResolver.LookupNetIP(ctx, network, host)
	addrs := make([]netip.AddrPort, len(ips))
	for i, ip := range ips {
		addrs[i] = netip.AddrPortFrom(ip.Unmap(), uint16(port))
	}
	return addrs, err
}

// Own guesses the address at which peers reach an agent that is bound to every address. A cluster's
// hosts are on several networks, and the first may be a container bridge or a management port. So it
// is the one from which the peers are reached, else that of the host's name, else one with a default route.
func Own(join []string) netip.Addr {
	ctx, cancel := context.WithTimeout(context.Background(), lookUpTime)
	defer cancel()
	// One of two names is another host's, and ours may stand for loopback.
	names := append([]string{}, join[:min(len(join), 2)]...)
	if name, err := os.Hostname(); err == nil {
		names = append(names, name)
	}
	for _, name := range names {
		for _, network := range []string{"ip4", "ip6"} {
			peers, _ := lookUp(ctx, network, name)
			if len(peers) == 0 {
				continue
			}
			if source := sourceTowards(peers[0]); source.IsGlobalUnicast() {
				return source
			}
			break // a name that has IPv4 addresses is joined by those
		}
	}
	return firstAddress()
}

// sourceTowards asks the routing table. Connecting a UDP socket sends nothing.
func sourceTowards(peer netip.AddrPort) netip.Addr {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(peer))
	if err != nil {
		return netip.Addr{}
	}
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
}

func firstAddress() netip.Addr {
	interfaces, _ := net.Interfaces()
	if link, err := net.InterfaceByName(defaultRoute()); err == nil {
		interfaces = slices.Insert(interfaces, 0, *link)
	}
	for _, link := range interfaces {
		if link.Flags&net.FlagRunning == 0 || link.Flags&net.FlagLoopback != 0 {
			continue
		}
		addrs, _ := link.Addrs()
		for _, addr := range addrs {
			if prefix, err := netip.ParsePrefix(addr.String()); err == nil && prefix.Addr().Is4() && prefix.Addr().IsGlobalUnicast() {
				return prefix.Addr()
			}
		}
	}
	return netip.AddrFrom4([4]byte{127, 0, 0, 1})
}

// defaultRoute returns the interface of the best default route, or "".
func defaultRoute() string {
	proc, err := procfs.NewDefaultFS()
	if err != nil {
		return ""
	}
	routes, _ := proc.NetRoute()
	for _, route := range routes { // the kernel lists the best first
		if route.Mask == 0 {
			return route.Iface
		}
	}
	return ""
}
