package evidence

import (
	"hash/crc32"
	"iter"
	"slices"
	"strconv"
	"time"

	"github.com/meshadmin/meshadmin/introspect"
)

// Digest shortens the token of a connection's end, for Activity.Holds.
func Digest(token string) string {
	return strconv.FormatUint(uint64(crc32.ChecksumIEEE([]byte(token))), 36)
}

// OwnChannels gives the mesh its own copy of each channel, for the gateway to fill in.
func (m *Mesh) OwnChannels() {
	hasChannels := func(p Proc) bool { return len(p.Activity.channels()) > 0 }
	for i := range m.Hosts {
		if host := &m.Hosts[i]; slices.ContainsFunc(host.Procs, hasChannels) {
			host.Procs = slices.Clone(host.Procs)
			for j, p := range host.Procs {
				if hasChannels(p) {
					host.Procs[j].Activity = p.Activity.Clone()
				}
			}
		}
	}
}

// Channels yields every channel of the mesh that has a far end, for whoever is still building it.
func (m *Mesh) Channels() iter.Seq2[*Proc, *Channel] {
	return func(yield func(*Proc, *Channel) bool) {
		for _, host := range m.Hosts {
			for i := range host.Procs {
				for _, c := range host.Procs[i].Activity.channels() {
					if c.Far != "" && !yield(&host.Procs[i], c) {
						return
					}
				}
			}
		}
	}
}

func (a *Activity) channels() (all []*Channel) {
	if a == nil {
		return nil
	}
	add := func(t Thread) {
		for i := range t.Channels {
			all = append(all, &t.Channels[i])
		}
	}
	for _, t := range a.Threads {
		add(t)
	}
	for _, program := range a.Programs {
		add(program.Thread)
	}
	for i := range a.Messages {
		all = append(all, &a.Messages[i].Channel)
	}
	return all
}

// Link names the holders of the far ends that no live proc holds any more, by what procs last held.
func (m *Mesh) Link() {
	var holders map[string][]string
	for _, c := range m.Channels() {
		if len(c.Holders) > 0 {
			continue
		} else if holders == nil {
			holders = m.holders()
		}
		c.Holders = slices.Concat(holders[Digest(c.Far)], holders[c.Far])
	}
}

// holders returns references by the digest of a connection's end.
func (m *Mesh) holders() map[string][]string {
	holders := map[string][]string{}
	for _, host := range m.Hosts {
		for i := range host.Procs {
			if p := &host.Procs[i]; p.Activity != nil {
				for _, digest := range p.Activity.Holds {
					holders[digest] = append(holders[digest], p.Reference)
				}
			}
		}
	}
	return holders
}

// FromStandstill returns the little that gossip, and the first release, keep of a proc's last activity.
func FromStandstill(last introspect.Standstill, pid int, at time.Time) *Activity {
	quiet := time.Duration(last.WaitForMS) * time.Millisecond
	main := Thread{
		ID: int64(pid), State: last.State, Call: last.Call, Spinning: last.Spinning, Sampled: true, Work: Data,
		Still: time.Duration(last.StillForMS) * time.Millisecond, Quiet: quiet, Unwoken: quiet, Asleep: quiet,
	}
	for _, frame := range last.Stack {
		main.Stack = append(main.Stack, Line(frame.File, frame.Line, frame.Function))
	}
	for _, digest := range last.WaitsOn {
		main.Channels = append(main.Channels, Channel{Kind: TCP, Far: digest, Owed: MaybeOwed})
	}
	return &Activity{At: at, Detailed: true, Threads: []Thread{main}, Holds: last.Connections}
}
