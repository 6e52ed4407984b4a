package gossip

import (
	"encoding/json"
	"fmt"
	"log"
	"log/slog"
	"strconv"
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
	var r report
	if json.Unmarshal(data, &r) == nil && r.Identity != d.cfg.Self {
		if r.Status == introspect.HostLeft && len(r.Notes) > 0 { // a handover, which was sent this moment
			r.Skew, r.DownAt = time.Until(r.DownAt), time.Now()
		}
		d.learn(r)
	}
}

func (d *delegate) GetBroadcasts(overhead, limit int) [][]byte {
	return d.queue.GetBroadcasts(overhead, limit)
}

func (d *delegate) LocalState(bool) []byte {
	data, _ := json.Marshal(d.roster.reports())
	return data
}

func (d *delegate) MergeRemoteState(data []byte, _ bool) {
	var reports []report
	if err := json.Unmarshal(data, &reports); err != nil {
		d.cfg.Log.Warn("reading a peer's state", "error", err)
	}
	for _, r := range reports {
		if r.key() != d.cfg.Self.key() {
			d.roster.merge(r)
		}
	}
}

func (d *delegate) NotifyJoin(node *memberlist.Node) {
	d.size.Add(1)
	d.NotifyUpdate(node)
}

func (d *delegate) NotifyUpdate(node *memberlist.Node) {
	var id Identity
	if json.Unmarshal(node.Meta, &id) != nil {
		return
	}
	d.roster.alive(id)
	d.cfg.Log.Info("host is "+string(introspect.HostAlive), "host", id.Name, "at", id.Gossip)
	if id.Boot > d.cfg.Self.Boot { // an older one may be our own former self, not yet found dead
		d.checkName(id)
	}
}

func (d *delegate) checkName(live Identity) {
	if live.Name == d.cfg.Self.Name {
		d.cfg.Notice(fmt.Sprintf("the agent at %s is also named %s: give each its own --name", live.Gossip, live.Name))
	}
}

func (d *delegate) AckPayload() []byte { return strconv.AppendInt(nil, d.cfg.Self.Boot, 10) }

// NotifyPingComplete catches a peer that restarted too quickly to be missed. It answers our probes,
// but unless it has a --join of its own it knows nobody.
func (d *delegate) NotifyPingComplete(node *memberlist.Node, _ time.Duration, boot []byte) {
	var id Identity
	if json.Unmarshal(node.Meta, &id) != nil {
		return
	}
	d.checkName(id)
	if string(boot) != strconv.FormatInt(id.Boot, 10) {
		select {
		case d.reborn <- id.Gossip:
		default: // the next probe will tell again
		}
	}
}

func (d *delegate) NotifyLeave(node *memberlist.Node) {
	d.size.Add(-1)
	var id Identity
	if json.Unmarshal(node.Meta, &id) == nil && id != d.cfg.Self {
		d.roster.silent(id)
		d.cfg.Log.Info("host is gone", "host", id.Name)
	}
}

// message is a broadcast that replaces an earlier one of the same name.
type message struct {
	name string
	data []byte
}

func (m *message) Name() string    { return m.name }
func (m *message) Message() []byte { return m.data }
func (m *message) Finished()       {}

func (m *message) Invalidates(other memberlist.Broadcast) bool {
	named, ok := other.(memberlist.NamedBroadcast)
	return ok && named.Name() == m.name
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
