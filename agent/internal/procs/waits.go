package procs

import (
	"hash/crc32"
	"maps"
	"slices"
	"strconv"

	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/agent/internal/motion"
)

// connectionsOf returns short tokens for a proc's own ends of its TCP connections, and for the far
// ends of those that it waits on. They show who waited for whom when the connections are long gone.
func connectionsOf(reading motion.Reading, tcp *kernel.Connections) (near, far []string) {
	const most = 32 // a job with more uses a library whose waits show in its stacks
	if len(reading.Traffic) > most {
		return nil, nil
	}
	short := func(token string) string { return strconv.FormatUint(uint64(crc32.ChecksumIEEE([]byte(token))), 36) }
	for _, inode := range slices.Sorted(maps.Keys(reading.Traffic)) {
		socket := tcp.Ends(inode)
		if near = append(near, short(socket.Near)); slices.Contains(reading.Call.On, kernel.Descriptor{Inode: inode}) {
			far = append(far, short(socket.Far))
		}
	}
	return near, far
}

// Wait is the system call in which a main thread sleeps.
type Wait struct {
	Call string
	// Serving is set if it waits for a new client.
	Serving bool
	// Channels are tokens for the far ends of what it waits on; see Table.Owners.
	Channels []string
}

// Wait says where the main thread slept at the last reading.
func (p *Proc) Wait() Wait {
	p.mu.Lock()
	call := p.tracker.Last().Call
	p.mu.Unlock()

	wait := Wait{Call: call.Name}
	for _, d := range call.On {
		switch socket, ok := p.table.sockets().Lookup(d); {
		case socket.Listening:
			wait.Serving = true
		case ok && socket.Far != "":
			wait.Channels = append(wait.Channels, socket.Far)
		}
	}
	return wait
}
