package kernel

import (
	"maps"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// mostFollowed bounds the sockets that are asked for at each reading.
const mostFollowed = manyDescriptors

// Connections follows the TCP connections of one process from reading to reading. It needs the
// list of all sockets only when the process has a new one, and otherwise asks for each by itself.
//
// Of a process with very many it asks for all only with each new listing. In between it follows those
// that had carried something by then, and those that a thread waits on. The zero value is ready.
type Connections struct {
	listing  *Listing
	held     map[uint32]*held
	followed map[uint32]*held
}

// held is a socket of the process.
type held struct {
	// quiet is set for one that never has traffic to count: a listener, or one that is not TCP.
	quiet bool
	// misses counts the readings in a row at which the kernel did not know it. It may not be connected
	// yet, or no longer, or be in another network namespace.
	misses int
	found  bool
	id     tcpID
	ends   Socket
	// Of its bytes, those that came while it was not followed are uncounted: they would pass for a burst.
	bytes, uncounted uint64
	// listedWith is its bytes as of the last listing.
	listedWith uint64
}

// Traffic returns the bytes that each of the followed connections has carried, by inode.
func (c *Connections) Traffic(listing *Listing, awaited []Descriptor, all *Sockets) map[uint32]uint64 {
	if listing != c.listing {
		c.update(listing, all)
	} else {
		ask(c.followed, all)
	}
	for _, d := range awaited {
		if h := c.held[d.Inode]; h != nil && !d.Pipe && c.followed[d.Inode] == nil && len(c.followed) < mostFollowed {
			ask(map[uint32]*held{d.Inode: h}, all)
			c.followed[d.Inode], h.uncounted = h, h.bytes
		}
	}
	traffic := make(map[uint32]uint64, len(c.followed))
	for inode, h := range c.followed {
		if h.found {
			traffic[inode] = h.bytes - h.uncounted
		}
	}
	return traffic
}

// Known describes the TCP sockets of the last call of Traffic, by inode.
func (c *Connections) Known() map[uint32]Socket {
	known := map[uint32]Socket{}
	for inode, h := range c.followed {
		if h.found || h.ends.Listening {
			known[inode] = h.ends
		}
	}
	return known
}

// update takes a new listing, and chooses what to follow until the next.
func (c *Connections) update(listing *Listing, all *Sockets) {
	before, followed := c.held, c.followed
	c.listing, c.held, c.followed = listing, make(map[uint32]*held, len(listing.sockets)), map[uint32]*held{}
	for inode, fd := range listing.sockets {
		if c.held[inode] = before[inode]; before[inode] == nil {
			c.held[inode] = &held{quiet: isOtherProtocol(listing.process.path("fd", fd))}
		}
	}
	ask(c.held, all)

	inodes, few := maps.Keys(c.held), len(c.held) <= mostFollowed
	if !few { // the order decides which get a place
		inodes = slices.Values(slices.Sorted(inodes))
	}
	for inode := range inodes {
		h := c.held[inode]
		if few || before[inode] != nil && h.bytes != h.listedWith && len(c.followed) < mostFollowed/2 {
			if c.followed[inode] = h; followed[inode] == nil && before[inode] != nil {
				h.uncounted = h.bytes
			}
		}
		h.listedWith = h.bytes
	}
}

// ask brings some sockets up to date.
func ask(sockets map[uint32]*held, all *Sockets) {
	var ids []tcpID
	for _, h := range sockets {
		if h.found {
			ids, h.found = append(ids, h.id), false
		}
	}
	askTCP(ids, 0, func(s tcpSocket) {
		if h := sockets[s.inode]; h != nil {
			if h.found, h.bytes, h.ends.Sent, h.ends.Unanswered = true, s.bytes, s.sent, s.unanswered; s.turn != Silent || h.ends.Turn != Asked {
				h.ends.Turn = s.turn // only the list of all sockets shows that one was never accepted
			}
		}
	})
	for inode, h := range sockets {
		if h.found || h.quiet {
			continue
		}
		const eagerLooks, laterEvery = 5, 5
		if h.misses++; h.misses > eagerLooks && h.misses%laterEvery != 0 {
			continue
		}
		if s, ok := all.tcp()[inode]; ok && s.listening {
			h.quiet, h.ends = true, s.describe()
		} else if ok {
			*h = held{found: true, id: s.id, ends: s.describe(), bytes: s.bytes}
		}
	}
}

// isOtherProtocol reports whether a socket is known not to be TCP.
func isOtherProtocol(link string) bool {
	name := make([]byte, 32)
	n, err := unix.Getxattr(link, "system.sockprotoname", name)
	return err == nil && !strings.Contains(string(name[:n]), "TCP")
}
