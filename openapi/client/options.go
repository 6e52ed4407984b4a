package client

import (
	"crypto/tls"
	"net"
	"net/http"
	"time"
)

// Option changes how a client made by [New] reaches its gateway.
type Option func(*Client)

// WithToken sends the mesh's token with every call.
func WithToken(token string) Option { return func(c *Client) { c.token = token } }

// WithTLS sets the authorities to trust and the certificate to show, for an https address.
func WithTLS(config *tls.Config) Option {
	return func(c *Client) {
		c.http.Transport = &http.Transport{
			Proxy: http.ProxyFromEnvironment, TLSClientConfig: config,
			DialContext:         (&net.Dialer{Timeout: 30 * time.Second}).DialContext,
			TLSHandshakeTimeout: 10 * time.Second, IdleConnTimeout: 90 * time.Second,
		}
	}
}
