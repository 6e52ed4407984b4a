package rpc

import (
	"crypto/tls"
	"net"
	"sync"
	"time"
)

// idleFor is how long a connection is kept unused. A server keeps its end for twice as long.
const idleFor = time.Minute

// idleConns holds one connection to each address. Its zero value is ready.
type idleConns struct {
	mu     sync.Mutex
	byAddr map[string]idleConn
	sweep  *time.Timer // nil while there is none
}

type idleConn struct {
	net.Conn
	config *tls.Config
	since  time.Time
}

// take returns nil unless there is one that was made with this configuration.
func (c *idleConns) take(addr string, config *tls.Config) net.Conn {
	c.mu.Lock()
	idle := c.byAddr[addr]
	delete(c.byAddr, addr)
	c.mu.Unlock()
	if idle.Conn != nil && idle.config != config {
		hangUp(idle.Conn)
		return nil
	}
	return idle.Conn
}

func (c *idleConns) put(addr string, config *tls.Config, conn net.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.sweep == nil {
		c.byAddr, c.sweep = map[string]idleConn{}, time.AfterFunc(idleFor, func() { c.closeOlder(idleFor) })
	}
	if other, found := c.byAddr[addr]; found {
		hangUp(other.Conn)
	}
	c.byAddr[addr] = idleConn{conn, config, time.Now()}
}

func (c *idleConns) closeOlder(age time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for addr, idle := range c.byAddr {
		if time.Since(idle.since) >= age {
			hangUp(idle.Conn)
			delete(c.byAddr, addr)
		}
	}
	if c.sweep != nil && len(c.byAddr) == 0 {
		c.sweep.Stop()
		c.sweep = nil
	} else if c.sweep != nil {
		c.sweep.Reset(idleFor / 2)
	}
}
