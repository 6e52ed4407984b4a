package rpc

import (
	"crypto/tls"
	"net"
	"net/http"

	"github.com/meshadmin/meshadmin/internal/secret"
)

// Secure makes the client call only holders of the ring's secrets. Call it again when those have
// changed: no connection that was made before is used after.
func (c *Client) Secure(ring *secret.Ring) {
	c.transport.Swap(c.newTransport(ring.TLS())).CloseIdleConnections()
}

// Protect makes a server answer only holders of the ring's secrets, and returns the listener to serve.
func Protect(server *http.Server, listener net.Listener, ring *secret.Ring) net.Listener {
	routes := server.Handler
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// A kept connection may be older than a rotation. Hanging up makes an honest caller dial again.
		if ring.Verify(*r.TLS) != nil {
			panic(http.ErrAbortHandler)
		}
		routes.ServeHTTP(w, r)
	})
	return tls.NewListener(listener, ring.TLS())
}
