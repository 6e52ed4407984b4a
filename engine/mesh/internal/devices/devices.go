// Package devices finds the GPUs and ports whose errors explain a job's fault. Most errors explain nothing: they
// are older than the job, on a GPU that it does not use, or beside a rank that is stuck in its own code.
package devices

import (
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/failures"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waits"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// Event is one of a device, with its time on the gateway's clock.
type Event struct {
	evidence.Event
	Host   *jobs.Host
	Device *evidence.Device
}

// Name gives "node-b/gpu3".
func (e Event) Name() string { return e.Host.Name + "/" + e.Device.Name }

// Fault is a device that is to blame.
type Fault struct {
	Event
	// Users are the members that use a GPU. Explains are the procs that would be at fault but for the device.
	Users, Explains []*jobs.Proc
	// Proven is set if a rank's own error or wait points at this very GPU.
	Proven bool
}

// Noticed is how long after it happened an agent may find a change in a port's counters.
const Noticed = 32 * time.Second

// Since returns the events of a host from a time on, and never from before the job began.
func Since(job *jobs.Job, host *jobs.Host, from time.Time) (events []Event) {
	if len(host.Devices) == 0 {
		return nil
	}
	began := slices.MinFunc(slices.Concat(job.Launchers, job.Members[:1], jobs.Those(host.Procs, func(p *jobs.Proc) bool { return p.Job == job })),
		func(a, b *jobs.Proc) int { return a.StartedAt.Compare(b.StartedAt) }).StartedAt
	for i := range host.Devices {
		for _, event := range host.Devices[i].Events {
			if event.At = host.Ours(event.At); !event.At.Before(began) && !event.At.Before(from) {
				events = append(events, Event{event, host, &host.Devices[i]})
			}
		}
	}
	slices.SortStableFunc(events, func(a, b Event) int { return a.At.Compare(b.At) })
	return events
}

type blame struct {
	job    *jobs.Job
	faults []*Fault
	// from is the earliest time of an error that can explain the fault.
	from time.Time
}

// Blame takes the job's waits and failures.
func Blame(job *jobs.Job, w *waits.Result, f failures.Result) []*Fault {
	since := w.Since
	if since.IsZero() || !f.Hung && len(f.Failed) > 0 {
		since = f.Since
	}
	if since.IsZero() || len(f.Failed) == 0 && !w.Lasted() {
		return nil
	}
	b := blame{job: job, from: since.Add(-threshold.DeviceLead)}
	// atFault counts those that somebody blames, and cutOff has the ones that a dead link would explain.
	atFault, cutOff := len(f.Doubt), []*jobs.Proc{}
	for _, p := range jobs.Those(job.Procs, func(p *jobs.Proc) bool { return f.First[p] }) {
		lostOthers := p.Error == framework.Network || p.Error == framework.LostPeer || p.Error == framework.Timeout
		if atFault++; lostOthers {
			cutOff = append(cutOff, p)
		}
		if p.Error == framework.DeviceError || lostOthers || p.FatalSignal() && p.Error == framework.NoError {
			b.blameGPUs(p, true, p.Error == framework.DeviceError)
		}
	}
	for _, c := range w.Culprits {
		if atFault++; c.Fault != waits.Sink {
			continue
		}
		t := c.Thread
		if t.Doing == waits.Device && t.Recorded != nil {
			cutOff = append(cutOff, c.Proc)
		}
		if t.Is(waits.Device, waits.Unknown) || t.State == "disk_sleep" || t.Doing == waits.Spin && !t.Unwound {
			b.blameGPUs(c.Proc, true, t.Doing == waits.Device)
		}
	}
	ownCode := w.Split != nil || w.Disagreement != nil || w.NeverStarted || slices.ContainsFunc(w.Stuck, func(t *waits.Thread) bool {
		return !t.Is(waits.Collective, waits.Connection, waits.Device, waits.Unknown)
	})
	if atFault == 0 && !ownCode {
		for _, p := range job.Members {
			b.blameGPUs(p, false, false)
		}
	}
	if len(b.faults) == 0 && atFault == len(cutOff) && !ownCode && len(w.Unread) == 0 && len(job.Members)+job.Absent.Count() > 1 {
		b.blamePorts(cutOff)
	}
	return b.faults
}

// add returns the fault of an event's device, which keeps its first event.
func (b *blame) add(event Event) *Fault {
	i := slices.IndexFunc(b.faults, func(f *Fault) bool { return f.Device == event.Device })
	if i < 0 {
		i, b.faults = len(b.faults), append(b.faults, &Fault{Event: event})
	}
	return b.faults[i]
}

func (b *blame) blameGPUs(p *jobs.Proc, explains, pointsAtIt bool) {
	if len(p.GPUs) == 0 {
		return
	}
	for _, event := range Since(b.job, p.Host, b.from) {
		if !event.Class.Breaks() || !slices.Contains(p.GPUs, event.Device.Name) {
			continue
		}
		if fault := b.add(event); !slices.Contains(fault.Users, p) {
			fault.Users, fault.Proven = append(fault.Users, p), fault.Proven || pointsAtIt && !p.GPUsGuessed
			if explains {
				fault.Explains = append(fault.Explains, p)
			}
		}
	}
}

// blamePorts cannot know which ports the job used, so it takes any on its hosts.
func (b *blame) blamePorts(cutOff []*jobs.Proc) {
	for _, members := range jobs.GroupBy(b.job.Members, func(p *jobs.Proc) *jobs.Host { return p.Host }) {
		for _, event := range Since(b.job, members[0].Host, b.from) {
			if event.Class == evidence.LinkDown {
				b.add(event).Explains = cutOff
			}
		}
	}
}
