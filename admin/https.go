package admin

import (
	"context"
	"crypto/tls"
	"net"
	"sync/atomic"
	"time"
)

// renewEvery is how often certificates are read again. A job can outlast them.
const renewEvery = 10 * time.Second

// secured returns the listener to serve, which speaks TLS if there is a certificate.
func (g *Gateway) secured(ctx context.Context, listener net.Listener) (net.Listener, error) {
	first, err := g.settings.HTTPS()
	if first == nil {
		return envelopeListener{listener}, err
	}
	var current atomic.Pointer[tls.Config]
	current.Store(first)
	go g.renew(ctx, &current) // not waited for: a dead file server must not hold up our exit
	return tls.NewListener(listener, &tls.Config{
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return current.Load(), nil },
	}), nil
}

func (g *Gateway) renew(ctx context.Context, current *atomic.Pointer[tls.Config]) {
	for failing := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(renewEvery):
		}
		config, err := g.settings.HTTPS()
		if config != nil {
			current.Store(config)
		} else if !failing {
			g.log.Warn("the certificates stay as they were", "error", err)
		}
		failing = config == nil
	}
}
