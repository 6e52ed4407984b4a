package procs

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/collect/pace"
	"github.com/meshadmin/meshadmin/agent/internal/collect/threads"
	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/agent/internal/roles"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// reader is a process that has read some bytes.
type reader struct {
	threads.Process
	bytes uint64
}

func (r *reader) Counters() (kernel.Counters, error) {
	return kernel.Counters{State: "S", RSS: 1, IO: kernel.IO{Read: r.bytes}}, nil
}

func (r *reader) Thread(int, kernel.Thread) (kernel.Thread, bool) {
	return kernel.Thread{State: "S", IO: kernel.IO{Read: r.bytes}}, true
}

func (*reader) Surroundings(*threads.Reading, threads.Reading) {}

func TestReadingsAreRarerOnlyWhileEveryRankMovesData(t *testing.T) { synctest.Test(t, testReadings) }

func testReadings(t *testing.T) {
	table := &Table{cfg: Config{Settings: settings.Defaults()}, procs: map[kernel.Process]*Proc{}}
	add := func(role roles.Kind, bytesMoved ...uint64) {
		process := new(reader)
		p := &Proc{record: Record{Role: role}, threads: threads.New(process, 1, time.Time{}, func() time.Duration { return time.Minute }, new(pace.History))}
		for _, process.bytes = range bytesMoved {
			time.Sleep(time.Second)
			p.threads.Observe()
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
	want("with a rank at work", 3*time.Second)
	table.launches = []*Launch{{Settings: evidence.Settings{HangAfter: 4 * time.Second}}}
	want("with a short --hang-after", 400*time.Millisecond)
	table.launches = nil
	add(roles.Rank, 0, 1<<20, 1<<20)
	want("with a rank that has stopped", time.Second)
}
