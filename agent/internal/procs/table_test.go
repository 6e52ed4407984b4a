package procs

import (
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/agent/internal/motion"
	"github.com/meshadmin/meshadmin/agent/internal/roles"
	"github.com/meshadmin/meshadmin/internal/settings"
)

func TestReadingsAreRarerOnlyWhileEveryRankMovesData(t *testing.T) {
	table := &Table{cfg: Config{Settings: settings.Defaults()}, procs: map[kernel.Process]*Proc{}}
	add := func(role roles.Kind, bytesMoved ...uint64) {
		p := &Proc{record: Record{Role: role}}
		for i, bytes := range bytesMoved {
			p.tracker.Observe(motion.Reading{At: time.Unix(int64(i), 0), Counters: kernel.Counters{State: "S", IO: bytes}})
		}
		table.procs[kernel.Process{PID: len(table.procs)}] = p
	}
	want := func(when string, interval time.Duration) {
		if got := table.interval(); got != interval {
			t.Errorf("%s: got %v, want %v", when, got, interval)
		}
	}
	want("with no procs", time.Second)
	add(roles.Rank, 0, 1<<20, 2<<20)
	add(roles.Launcher, 0, 0, 0)
	want("with a rank at work", 2*time.Second)
	table.launches = []*Launch{{HangAfter: 4 * time.Second}}
	want("with a short --hang-after", 400*time.Millisecond)
	table.launches = nil
	add(roles.Rank, 0, 1<<20, 1<<20)
	want("with a rank that has stopped", time.Second)
}
