package procs

import (
	"encoding/json"
	"math"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/motion"
	"github.com/meshadmin/meshadmin/introspect"
)

// digest is what has been worked out from the history as of one reading. The history changes only
// with a reading, and is the dearest part of an answer.
type digest struct {
	readAt  time.Time
	window  time.Duration
	pace    motion.Pace
	history json.RawMessage // nil until somebody asks
}

// digested brings the digest up to date. The caller holds mu.
func (p *Proc) digested() *digest {
	readAt, window := p.tracker.Last().At, p.table.hangAfter(p.launch)
	if !p.digest.readAt.Equal(readAt) || p.digest.window != window {
		p.digest = digest{readAt: readAt, window: window, pace: p.tracker.Pace(window)}
	}
	return &p.digest
}

func (p *Proc) vitals() (state string, memory introspect.Memory) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if reading := p.tracker.Last(); !reading.At.IsZero() {
		memory = introspect.Memory{RSSBytes: new(reading.RSS), VMSizeBytes: new(reading.VMSize)}
	}
	return p.state(), memory
}

func (p *Proc) addActivity(attrs introspect.Attrs) {
	p.mu.Lock()
	reading, status, pace := p.tracker.Last(), p.tracker.Status(), p.digested().pace
	full, connections := p.around.full, p.connections
	p.mu.Unlock()

	if reading.At.IsZero() {
		return
	}
	introspect.KeyCPU.Set(attrs, hundredths(status.CPU))
	introspect.KeyReadAt.Set(attrs, reading.At.UTC().Truncate(time.Millisecond))
	introspect.KeyThreads.Set(attrs, reading.Threads)
	introspect.KeyIOBytes.Set(attrs, reading.IO)
	setIfAny(attrs, introspect.KeyLastWork, status.Work)
	setIfAny(attrs, introspect.KeyUsualCall, pace.UsualCall)
	introspect.KeySteadyFor.Set(attrs, pace.SteadyFor.Milliseconds())
	if connections != nil {
		introspect.KeyConnections.Set(attrs, connections)
	}
	if full != nil {
		introspect.KeyFullDisks.Set(attrs, full)
	}
	introspect.KeyStillFor.Set(attrs, status.StillFor.Milliseconds())
	introspect.KeyWaitFor.Set(attrs, status.WaitFor.Milliseconds())
	introspect.KeyAtPlaceFor.Set(attrs, status.AtPlaceFor.Milliseconds())
	introspect.KeySpinning.Set(attrs, status.Spinning)
}

func (p *Proc) addHistory(attrs introspect.Attrs) {
	p.mu.Lock()
	defer p.mu.Unlock()
	digest := p.digested()
	if digest.history == nil {
		digest.history, _ = json.Marshal(usageOf(p.tracker.History()))
	}
	attrs[introspect.KeyHistory.Name()] = digest.history
}

func usageOf(points []motion.Point) (history []introspect.Usage) {
	const shown = 30 // enough for a small plot
	for chunk := range slices.Chunk(points, max((len(points)+shown-1)/shown, 1)) {
		var cpu float64
		for _, point := range chunk {
			cpu += point.CPU / float64(len(chunk))
		}
		last := chunk[len(chunk)-1]
		history = append(history, introspect.Usage{At: last.At.UTC().Truncate(time.Millisecond), CPU: hundredths(cpu), RSS: last.RSS})
	}
	return history
}

func hundredths(x float64) float64 { return math.Round(x*100) / 100 }
