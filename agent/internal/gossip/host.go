package gossip

import (
	"encoding/json"
	"net/netip"
	"time"

	"github.com/meshadmin/meshadmin/introspect"
)

// Identity is what an agent says of itself. It must stay within memberlist's 512 bytes.
type Identity struct {
	Name    string         `json:"name"`
	Boot    int64          `json:"boot"` // when the agent started, in Unix nanoseconds
	Gossip  netip.AddrPort `json:"gossip"`
	RPC     netip.AddrPort `json:"rpc"`
	Gateway string         `json:"gateway,omitempty"`
	User    string         `json:"user,omitempty"`
	Data    int64          `json:"data,omitempty"`  // when its --data-dir was first used, in Unix nanoseconds
	Stays   bool           `json:"stays,omitempty"` // it does not end with a job
}

// key is the agent's name in memberlist, which refuses a known name at a new address.
func (id Identity) key() string { return id.Name + "@" + id.Gossip.String() }

// Host is an agent, and what we believe of it.
type Host struct {
	Identity
	Status introspect.HostStatus `json:"status,omitempty"`
	DownAt time.Time             `json:"down_at,omitzero"`
	// Skew is how far its clock was ahead when it left, by the clock of the peer that it told.
	Skew time.Duration `json:"skew,omitempty"`
}

// Note is what a host announces about one of its procs. The highest revision wins.
type Note struct {
	ID     uint64          `json:"id"`
	Rev    int64           `json:"rev"`
	Ended  bool            `json:"ended,omitempty"`
	Failed bool            `json:"failed,omitempty"`
	Brief  json.RawMessage `json:"brief"`          // fits in a packet
	Full   json.RawMessage `json:"full,omitempty"` // travels only over TCP
}

// report is news of one host. Its status is set only if the host is down: that a host is alive,
// we take from memberlist or from the host itself.
type report struct {
	Host
	Notes []Note `json:"notes,omitempty"`
	// Final says that these are all the notes of a host that has left.
	Final bool `json:"final,omitempty"`
}
