package checkup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"github.com/meshadmin/meshadmin/internal/reach"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// port is what came of asking for a port.
type port struct {
	network string
	address netip.AddrPort
	err     error
	holder  holder
}

func tryPort(network string, address netip.AddrPort) port {
	p := port{network: network, address: address}
	var socket io.Closer
	if network == "tcp" {
		socket, p.err = net.Listen(network, address.String())
	} else {
		socket, p.err = net.ListenPacket(network, address.String())
	}
	if p.err == nil {
		_ = socket.Close()
	} else if errors.Is(p.err, syscall.EADDRINUSE) {
		p.holder = findHolder(network, address)
	}
	return p
}

// tryBind returns the first of an agent's three sockets that cannot be had, or else the last.
func tryBind(bind netip.AddrPort) (p port) {
	if p = tryPort("tcp", bind); p.err != nil || bind.Port() == 0 {
		return p
	}
	if p = tryPort("udp", bind); p.err != nil {
		return p
	}
	return tryPort("tcp", rpcAddress(bind))
}

func rpcAddress(gossip netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(gossip.Addr(), gossip.Port()+1)
}

// fromHere returns the address at which we reach a listener on this host.
func fromHere(bound netip.AddrPort) netip.AddrPort {
	if bound.Addr().IsUnspecified() {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), bound.Port())
	}
	return bound
}

// refused explains a port that cannot be had. flag is the setting that names it.
func (p port) refused(flag string) Finding {
	switch {
	case errors.Is(p.err, syscall.EADDRINUSE):
		return ofPorts.problem(fmt.Sprintf("%s (%s) is held by %s, so agent would exit, and run would take another port", p.address, p.network, p.holder),
			"give another "+flag+", or end that process")
	case errors.Is(p.err, syscall.EADDRNOTAVAIL):
		return ofPorts.problem(fmt.Sprintf("%s is no address of this host", p.address.Addr()), "give "+flag+" one that is, or 0.0.0.0")
	}
	remedy := "give another " + flag + ", or allow it in the seccomp, AppArmor or SELinux profile"
	if port := p.address.Port(); port > 0 && port < 1024 {
		remedy = "give " + flag + " a port above 1023"
	}
	return ofPorts.problem(fmt.Sprintf("cannot listen on %s (%s)", p.address, cause(p.err)), remedy)
}

// checkNetwork checks the ports, and then the peers and members, whose meaning depends on who has them.
func checkNetwork(ctx context.Context, values *settings.Values) []Finding {
	bind := settings.Bind.Get(values)
	gossip := tryBind(bind)
	findings := []Finding{judgeBind(gossip, bind)}

	own := bind.Addr()
	if advertise := settings.Advertise.Get(values); advertise.IsValid() {
		own = advertise.Addr()
	} else if own.IsUnspecified() {
		own = reach.Own(settings.Join.Get(values))
	}
	if own != bind.Addr() {
		findings = append(findings, judgeAdvertised(own, bind))
	}

	var members []Finding
	if address := settings.HTTP.Get(values); address.IsValid() {
		http := tryPort("tcp", address)
		findings = append(findings, judgeHTTP(http, gossip))
		if http.holder.bind.IsValid() { // the token goes to no other
			members = checkMembers(ctx, values)
		}
	}
	return slices.Concat(findings, checkPeers(ctx, values, own, gossip), members)
}

func judgeBind(gossip port, bind netip.AddrPort) Finding {
	theirs := gossip.holder.bind
	switch {
	case gossip.err == nil && bind.Port() == 0:
		return ofPorts.ok(fmt.Sprintf("gossip and RPC take any free pair on %s", bind.Addr()))
	case gossip.err == nil:
		return ofPorts.ok(fmt.Sprintf("%s and the next port are free", bind))
	case theirs == bind:
		return ofPorts.ok(fmt.Sprintf("%s is held by %s, which a run will share", bind, gossip.holder))
	case theirs.IsValid() && theirs.Port() == bind.Port():
		return secondAgent(gossip, "--bind")
	}
	return gossip.refused("--bind")
}

// secondAgent is no problem, since the doctor is most often called without the flags that the job had.
func secondAgent(p port, flag string) Finding {
	return ofPorts.warning(fmt.Sprintf("%s is held by %s, which has another --bind, so a run would start a second on other ports", p.address, p.holder),
		fmt.Sprintf("give --bind %s to share it, or another %s", p.holder.bind, flag))
}

func judgeHTTP(http, gossip port) Finding {
	switch {
	case http.err == nil && http.address.Port() == 0:
		return ofPorts.ok(fmt.Sprintf("the gateway takes any free port on %s", http.address.Addr()))
	case http.err == nil:
		return ofPorts.ok(fmt.Sprintf("%s is free for the gateway", http.address))
	case http.holder.bind.IsValid() && http.holder == gossip.holder:
		return ofPorts.ok(fmt.Sprintf("%s is that agent's gateway", http.address))
	case http.holder.bind.IsValid():
		return secondAgent(http, "--http")
	}
	return http.refused("--http")
}

func judgeAdvertised(own netip.Addr, bind netip.AddrPort) Finding {
	detail := fmt.Sprintf("peers are told to call %s", own)
	switch {
	case own.IsLoopback():
		return ofPorts.warning(detail+", which no other host can", "give --advertise an address of this host on the cluster's network")
	case bind.Addr().IsLoopback():
		return ofPorts.warning(detail+", but the agent listens only on loopback", "give --bind 0.0.0.0, unless something forwards the ports")
	case !isLocal(own):
		return ofPorts.warning(detail+", which is no address of this host", "correct --advertise, unless something forwards the ports")
	}
	return ofPorts.ok(detail)
}

// isLocal reports whether an address is this host's own.
func isLocal(ip netip.Addr) bool {
	addrs, _ := net.InterfaceAddrs()
	return ip.IsLoopback() || slices.ContainsFunc(addrs, func(addr net.Addr) bool {
		prefix, err := netip.ParsePrefix(addr.String())
		return err == nil && prefix.Addr() == ip
	})
}
