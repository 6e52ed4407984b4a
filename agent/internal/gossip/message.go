package gossip

import (
	"encoding/json"
	"net/netip"
	"time"

	"github.com/hashicorp/memberlist"
)

// message is what agents tell one another through memberlist. One field is set.
type message struct {
	Report *report `json:"report,omitempty"`
	// Handover is a host's own last report, sent this moment.
	Handover *report `json:"handover,omitempty"`

	Ping *ping     `json:"ping,omitempty"`
	Pong *Identity `json:"pong,omitempty"`

	Ask    *ask    `json:"ask,omitempty"`
	Answer *report `json:"answer,omitempty"`
}

// ping asks for a sign of life. Any other agent answers only if it knows that the host has left.
type ping struct {
	For    string         `json:"for"`
	Boot   int64          `json:"boot,omitempty"` // 0 for any
	From   netip.AddrPort `json:"from"`
	Stream bool           `json:"stream,omitempty"`
}

// ask asks for the notes of a host.
type ask struct {
	About Identity       `json:"about"`
	From  netip.AddrPort `json:"from"`
}

func (m *Mesh) receive(in message) {
	switch {
	case in.Report != nil:
		m.spread(m.learn(*in.Report))
	case in.Handover != nil:
		last := *in.Handover
		last.Skew, last.DownAt = time.Until(last.DownAt), time.Now()
		m.spread(m.learn(last))
	case in.Ping != nil:
		m.answerPing(*in.Ping)
	case in.Pong != nil:
		m.takePong(*in.Pong)
	case in.Ask != nil:
		m.answerAsk(*in.Ask)
	case in.Answer != nil:
		m.learn(*in.Answer)
		m.roster.answered(in.Answer.key())
	}
}

func nodeAt(addr netip.AddrPort) *memberlist.Node {
	return &memberlist.Node{Addr: addr.Addr().AsSlice(), Port: addr.Port()}
}

// toss sends a packet, which may be lost.
func (m *Mesh) toss(to netip.AddrPort, out message) {
	data, _ := json.Marshal(out)
	_ = m.list.SendBestEffort(nodeAt(to), data)
}

// send sends over a stream, and may take as long as a connection does to time out.
func (m *Mesh) send(to netip.AddrPort, out message) error {
	data, err := json.Marshal(out)
	if err != nil {
		return err
	}
	return m.list.SendReliable(nodeAt(to), data)
}

// post is send without the wait.
func (m *Mesh) post(to netip.AddrPort, out message) { m.spawn(func() { _ = m.send(to, out) }) }
