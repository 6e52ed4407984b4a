package procs

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/collect/ras"
	"github.com/meshadmin/meshadmin/agent/internal/collect/threads"
	"github.com/meshadmin/meshadmin/agent/internal/roles"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// recorder is a [collectives.Collector], or that of a simulation.
type recorder interface {
	Observe()
	Steps(hangAfter time.Duration) (last map[uint64]threads.Step, hookThread uint64)
	Evidence(at time.Time, ended, whole bool) *evidence.Collectives
	AskIfDrifted(window time.Duration)
	Refresh(context.Context)
}

// readCollectives takes in what the hook has copied from the Flight Recorder, and tells the threads' clocks.
func (p *Proc) readCollectives() {
	p.mu.Lock()
	joined, known := p.joined, p.hookThread
	p.mu.Unlock()
	if !joined || p.collectives == nil {
		return
	}
	p.collectives.Observe()
	p.collectives.AskIfDrifted(p.HangAfter())
	steps, own := p.collectives.Steps(p.HangAfter())
	newThread := 0
	if own != known {
		newThread = p.process.ThreadIDs()[own]
		p.mu.Lock()
		p.hookThread = own
		p.mu.Unlock()
	}
	p.threads.Heed(steps, newThread)
}

// Collectives returns the records of a live proc, or nil if it has no process group that we know of. Whole ones are read anew.
func (p *Proc) Collectives(whole bool) *evidence.Collectives {
	p.mu.Lock()
	joined := p.joined
	p.mu.Unlock()
	if !joined {
		return nil
	} else if p.collectives == nil {
		return &evidence.Collectives{Unread: &evidence.Gap{Code: evidence.NoRecords, Message: "collectives are not seen, since run was given --collectives=false"}}
	}
	if whole {
		p.collectives.Observe()
	}
	return p.collectives.Evidence(time.Now(), false, whole)
}

// Retime brings the history of a live proc's pace up to date.
func (p *Proc) Retime(ctx context.Context) {
	if p.collectives != nil && p.Record().End == nil {
		p.collectives.Refresh(ctx)
	}
}

// History returns the pace of a rank from some time ago, or nil.
func (p *Proc) History(back, step time.Duration) *evidence.History { return p.pace.Since(back, step) }

// lastCollectives returns the records of a proc that has ended.
func (p *Proc) lastCollectives(end time.Time) *evidence.Collectives {
	if p.collectives == nil || p.notes.Joined == nil {
		return p.Collectives(true)
	}
	p.collectives.Observe()
	return p.collectives.Evidence(end, true, true)
}

var errNoListener = errors.New("it does not listen")

// rasListener returns where the proc listens for NCCL's RAS. The port is shared, and the kernel may hand a
// connection to any of its listeners, so all must be those of watched procs.
func (p *Proc) rasListener() (address netip.AddrPort, err error) {
	if p.table.cfg.Machine != nil || !p.Record().HasStacks() {
		return address, errNoListener
	}
	listeners := p.table.sockets().Listeners(ras.Port(p.Environment()[ras.Variable]))
	for inode, local := range listeners {
		if p.lister.List(p.process).HasSocket(inode) {
			address = local
		}
	}
	if !address.IsValid() {
		return address, errNoListener
	}
	for _, other := range p.table.All() {
		for inode := range listeners {
			if other.Record().End == nil && other.lister.List(other.process).HasSocket(inode) {
				delete(listeners, inode)
			}
		}
	}
	if len(listeners) > 0 {
		return address, errors.New("a process that no agent watches shares its port: give the job its own " + ras.Variable)
	}
	if address.Addr().IsUnspecified() && address.Addr().Is6() {
		return netip.AddrPortFrom(netip.IPv6Loopback(), address.Port()), nil
	} else if address.Addr().IsUnspecified() {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), address.Port()), nil
	}
	return address, nil
}

// HasRAS reports whether the proc listens on the port of NCCL's RAS.
func (p *Proc) HasRAS() bool {
	_, err := p.rasListener()
	return !errors.Is(err, errNoListener)
}

// RAS returns NCCL's report on the proc's job, or nil if the proc has none to give.
func (p *Proc) RAS(ctx context.Context, settle bool) *evidence.RAS {
	address, err := p.rasListener()
	if errors.Is(err, errNoListener) {
		return nil
	} else if err != nil {
		return ras.Unread(err)
	}
	return p.ras.Ask(ctx, address, p.OwnPID(), settle)
}

// OwnPID returns the pid by which the proc knows itself.
func (p *Proc) OwnPID() int {
	if p.table.cfg.Machine != nil {
		return p.process.PID
	} else if own := p.process.OwnID(p.process.PID); own != 0 {
		return int(own)
	}
	return p.process.PID
}

// wantsRAS reports whether to ask unbidden, so that a diagnosis can tell for how long the counts have stood
// still. Each question goes round the whole job, so only its first rank does that, and only while it seems to stand still.
func (p *Proc) wantsRAS() bool {
	record, every := p.Record(), p.HangAfter()/3
	if record.Role != roles.Rank || record.Rank != 0 || p.threads.Status().Main.Still < every/2 {
		return false
	}
	recorded := p.Collectives(false)
	return (recorded == nil || recorded.Unread != nil) && p.ras.Due(every)
}
