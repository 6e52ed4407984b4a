package gossip

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/hashicorp/memberlist"
)

// Transport is memberlist's network transport, with outgoing connections that we can cut: its own
// take no context, and a peer that never answers would hold up our exit.
type Transport struct {
	memberlist.NodeAwareTransport
	dial   Dial
	ctx    context.Context
	hangUp context.CancelFunc
}

// Dial opens a stream, as net.Dialer.DialContext does.
type Dial = func(ctx context.Context, network, addr string) (net.Conn, error)

// Listen binds the gossip port, for TCP and UDP.
func Listen(addr netip.AddrPort, log *slog.Logger) (*Transport, error) {
	inner, err := memberlist.NewNetTransport(&memberlist.NetTransportConfig{
		BindAddrs: []string{addr.Addr().String()},
		BindPort:  int(addr.Port()),
		Logger:    logger(log),
	})
	if err != nil {
		return nil, err
	}
	return Over(inner, new(net.Dialer).DialContext), nil
}

// Over returns a transport that listens and sends packets with inner, and opens streams with dial.
func Over(inner memberlist.NodeAwareTransport, dial Dial) *Transport {
	t := &Transport{NodeAwareTransport: inner, dial: dial}
	t.ctx, t.hangUp = context.WithCancel(context.Background())
	return t
}

// DialTimeout implements memberlist.Transport.
func (t *Transport) DialTimeout(addr string, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(t.ctx, timeout)
	defer cancel()
	conn, err := t.dial(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	return cutConn{conn, context.AfterFunc(t.ctx, func() { _ = conn.Close() })}, nil
}

// DialAddressTimeout implements memberlist.NodeAwareTransport.
func (t *Transport) DialAddressTimeout(addr memberlist.Address, timeout time.Duration) (net.Conn, error) {
	return t.DialTimeout(addr.Addr, timeout)
}

// List is for a test that stands in for the network.
func (m *Mesh) List() *memberlist.Memberlist { return m.list }

type cutConn struct {
	net.Conn
	forget func() bool
}

func (c cutConn) Close() error {
	c.forget()
	return c.Conn.Close()
}
