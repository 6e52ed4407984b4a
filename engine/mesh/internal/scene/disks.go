package scene

import (
	"slices"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/places"
)

// LacksRoom reports whether the proc is at fault, and a full file system that it writes to may be why.
// An exception about something else, or a signal from outside, speaks against that.
func (p *Proc) LacksRoom() bool {
	if len(p.FullDisks) == 0 || p.Job == nil {
		return false
	}
	if p.First {
		return p.Error == places.NoRoom || p.Exception == nil && !p.signalled()
	}
	return p.Active() && !p.Waits() && min(p.StillFor, p.AwaitedFor) >= p.Job.HangAfter
}

// FullDisks returns the mount points that the host's procs at fault cannot write to.
func (h *Host) FullDisks() (mounts []string) {
	for _, p := range Those(h.Procs, (*Proc).LacksRoom) {
		mounts = append(mounts, p.FullDisks...)
	}
	slices.Sort(mounts)
	return slices.Compact(mounts)
}
