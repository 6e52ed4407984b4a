package gossip

import (
	"encoding/binary"
	"encoding/json"
	"log"
	"log/slog"
	"strings"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/meshadmin/meshadmin/introspect"
)

// delegate receives memberlist's callbacks. Those about nodes run under its lock, so none of them
// may call it.
type delegate struct {
	*Mesh
	meta []byte
}

func (d *delegate) NodeMeta(int) []byte { return d.meta }

func (d *delegate) NotifyMsg(data []byte) {
	<-d.started
	var in message
	if json.Unmarshal(data, &in) == nil {
		d.receive(in)
	}
}

func (d *delegate) GetBroadcasts(overhead, limit int) [][]byte {
	return d.queue.GetBroadcasts(overhead, limit)
}

func (d *delegate) LocalState(bool) []byte {
	data, _ := json.Marshal(d.roster.downReports())
	return data
}

func (d *delegate) MergeRemoteState(data []byte, _ bool) {
	var reports []report
	if err := json.Unmarshal(data, &reports); err != nil {
		d.cfg.Log.Warn("reading a peer's state", "error", err)
	}
	for _, r := range reports {
		d.learn(r)
	}
}

func (d *delegate) NotifyJoin(node *memberlist.Node) { d.NotifyUpdate(node) }

func (d *delegate) NotifyUpdate(node *memberlist.Node) {
	var id Identity
	if json.Unmarshal(node.Meta, &id) != nil || !d.roster.joined(id) {
		return
	}
	d.logStatus(id, introspect.HostAlive)
	if id.Boot > d.cfg.Self.Boot { // an older one may be our own former self, not yet found dead
		d.checkName(id)
	}
}

func (d *delegate) NotifyLeave(node *memberlist.Node) {
	if node.Name != d.cfg.Self.key() {
		d.roster.dropped(node.Name)
	}
}

// ack rides on the answer to each probe.
type ack struct {
	Boot   int64
	Digest uint64
}

func (d *delegate) AckPayload() []byte {
	digest, _ := d.roster.membership()
	data, _ := binary.Append(nil, binary.BigEndian, ack{d.cfg.Self.Boot, digest})
	return data
}

func (d *delegate) NotifyPingComplete(node *memberlist.Node, _ time.Duration, payload []byte) {
	var id Identity
	var theirs ack
	// An answer that came by way of another peer has no payload.
	if _, err := binary.Decode(payload, binary.BigEndian, &theirs); err != nil || json.Unmarshal(node.Meta, &id) != nil {
		return
	}
	if theirs.Boot != id.Boot {
		// It restarted too quickly to be missed, and unless it has a --join of its own it knows nobody.
		d.syncs.want(id.Gossip)
	} else if ours, _ := d.roster.membership(); theirs.Digest == ours {
		d.syncs.agreed()
	}
}

// logger turns memberlist's "[WARN] ..." lines into records of that level.
func logger(to *slog.Logger) *log.Logger { return log.New(logWriter{to}, "", 0) }

type logWriter struct{ *slog.Logger }

func (w logWriter) Write(line []byte) (int, error) {
	level, text, _ := strings.Cut(strings.TrimSpace(string(line)), " ")
	if level == "[WARN]" || level == "[ERR]" {
		w.Warn(text)
	} else {
		w.Debug(text)
	}
	return len(line), nil
}
