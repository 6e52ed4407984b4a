package checkup

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/meshadmin/meshadmin/internal/secret"
)

const sameSecret = "give every agent the same --secret-file; meshadmin doctor shows its fingerprint on each host"

// knock tries a peer's three sockets, and says nothing from which it could take us for a member.
func (v visitor) knock(ctx context.Context, gossip netip.AddrPort) Finding {
	rpc := rpcAddress(gossip)
	firewall := fmt.Sprintf("let TCP and UDP %d and TCP %d through the firewall, both ways", gossip.Port(), rpc.Port())
	dialer := net.Dialer{Timeout: v.patience}

	conn, err := dialer.DialContext(ctx, "tcp", gossip.String())
	if errors.Is(err, syscall.ECONNREFUSED) {
		return ofPeers.problem("refuses connections: no agent listens there yet",
			"start one there with that port and a --bind that we can reach, such as 0.0.0.0; agents wait for each other")
	} else if err != nil {
		return ofPeers.problem(fmt.Sprintf("does not answer (%s)", cause(err)), "check that the host is up, and "+firewall)
	}
	_ = conn.Close()

	if conn, err = dialer.DialContext(ctx, "tcp", rpc.String()); err != nil {
		return ofPeers.problem(fmt.Sprintf("answers, but not on the next port, which is for RPC (%s)", cause(err)),
			"see that --join has the port of its --bind, and "+firewall)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(v.patience))
	secured, shared, err := handshake(conn, v.ring)
	switch {
	case err != nil:
		return ofPeers.problem(fmt.Sprintf("takes connections but does not speak (%s)", cause(err)),
			"see whether its agent is stopped, or another program has the ports")
	case secured && v.ring == nil:
		return ofPeers.problem("has a secret, and these settings have none", sameSecret)
	case !secured && v.ring != nil:
		return ofPeers.problem("has no secret, and these settings have one", sameSecret)
	case secured && !shared:
		return ofPeers.problem("has another secret", sameSecret)
	}

	if v.answersPing(gossip, 0) {
		if secured {
			return ofPeers.ok("answers on both ports, and has our secret")
		}
		return ofPeers.ok("answers on both ports")
	}
	for key := 1; secured && key < len(v.ring.GossipKeys()); key++ {
		if v.answersPing(gossip, key) {
			return ofPeers.problem("lacks the secret on the first line of our file", "add that secret on every host before any host puts it first")
		}
	}
	return ofPeers.problem("answers over TCP, but not to gossip over UDP", firewall+", and see that it is a meshadmin agent")
}

// handshake learns from a peer's RPC port whether it has a secret, and whether that is one of ours.
func handshake(conn net.Conn, ring *secret.Ring) (secured, shared bool, err error) {
	config := &tls.Config{InsecureSkipVerify: true} // the peer's key is judged below
	if ring != nil {
		config = ring.TLS()
	}
	config.VerifyConnection = func(state tls.ConnectionState) error {
		secured, shared = true, ring != nil && ring.Verify(state) == nil
		if !shared {
			return errors.New("a stranger")
		}
		return nil
	}
	err = tls.Client(conn, config).Handshake()
	if _, plain := errors.AsType[tls.RecordHeaderError](err); plain || secured {
		err = nil
	}
	return secured, shared, err
}

// answersPing sends memberlist's ping under one of our keys. An agent answers only what it can read.
func (v visitor) answersPing(gossip netip.AddrPort, key int) bool {
	// Not connected: a host with several addresses may answer from another.
	conn, err := net.ListenUDP("udp", nil)
	if err != nil {
		return false
	}
	defer conn.Close()
	const tries = 3
	for range tries {
		_, _ = conn.WriteToUDPAddrPort(v.ping(key), gossip)
		_ = conn.SetReadDeadline(time.Now().Add(v.patience / tries))
		if _, err := conn.Read(make([]byte, 1)); err == nil {
			return true
		}
	}
	return false
}

// ping is written out here because memberlist's own Ping carries news of its sender, and so joins.
func (v visitor) ping(key int) []byte {
	const (
		label                            = "meshadmin"
		labelMessage, pingMessage, aesV1 = 244, 0, 1
	)
	header := append([]byte{labelMessage, byte(len(label))}, label...)
	message := append([]byte{pingMessage}, "\x81\xa5SeqNo\x01"...) // MessagePack for {"SeqNo": 1}
	if v.ring == nil {
		return slices.Concat(header, message)
	}
	block, _ := aes.NewCipher(v.ring.GossipKeys()[key]) // neither fails for a key of this size
	gcm, _ := cipher.NewGCMWithRandomNonce(block)
	return gcm.Seal(append(header, aesV1), nil, message, []byte(label))
}
