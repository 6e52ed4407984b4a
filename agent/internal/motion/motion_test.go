package motion

import (
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/kernel"
)

var connection = kernel.Descriptor{Inode: 7}

// proc feeds a tracker one reading a second.
type proc struct {
	Tracker
	now Reading
}

func newProc() *proc {
	p := &proc{now: Reading{At: time.Unix(1000, 0), Counters: kernel.Counters{State: "S"}, Traffic: map[uint32]uint64{}}}
	p.Observe(p.now)
	return p
}

// live lets seconds pass, with a reading and then a sample after each.
func (p *proc) live(seconds int, each func(*Reading, *Sample)) Status {
	for range seconds {
		p.now.At, p.now.Traffic = p.now.At.Add(time.Second), map[uint32]uint64{connection.Inode: p.now.Traffic[connection.Inode]}
		sample := Sample{At: p.now.At, Place: "main", Line: 10}
		each(&p.now, &sample)
		p.Observe(p.now)
		p.Saw(sample)
	}
	return p.Status()
}

func wake(r *Reading) {
	r.MainSleeps, r.MainCPU, r.CPU = r.MainSleeps+10, r.MainCPU+time.Millisecond, r.CPU+time.Millisecond
}

func spin(r *Reading) { r.State, r.MainCPU, r.CPU = "R", r.MainCPU+time.Second, r.CPU+time.Second }

func TestClocks(t *testing.T) {
	odd := func(r *Reading) int { return int(r.At.Unix() % 2) }
	for name, c := range map[string]struct {
		each           func(*Reading, *Sample)
		still, waiting bool
	}{
		"asleep":                    {func(*Reading, *Sample) {}, true, true},
		"asleep beside a heartbeat": {func(r *Reading, _ *Sample) { r.IO += 100; r.Traffic[connection.Inode] += 100 }, true, true},
		"polling":                   {func(r *Reading, _ *Sample) { wake(r) }, true, true},
		"polling and logging":       {func(r *Reading, _ *Sample) { wake(r); r.IO, r.MainIO = r.IO+80, r.MainIO+80 }, true, false},
		"woken by small messages":   {func(r *Reading, _ *Sample) { wake(r); r.Traffic[connection.Inode] += 16 }, true, false},
		"woken before its time-out": {func(r *Reading, _ *Sample) { wake(r); r.Call.Limit = time.Minute }, true, false},
		"woken by its time-out": {func(r *Reading, _ *Sample) {
			if r.Call.Limit = 5 * time.Second; r.At.Unix()%5 == 0 {
				wake(r)
			}
		}, true, true},
		"spinning":                  {func(r *Reading, _ *Sample) { spin(r) }, true, true},
		"spinning over two lines":   {func(r *Reading, s *Sample) { spin(r); s.Line += odd(r) }, true, false},
		"spinning between steps":    {func(r *Reading, s *Sample) { spin(r); s.Interpreter = uint32(r.At.Unix()) }, true, false},
		"computing":                 {func(r *Reading, s *Sample) { spin(r); s.Line += 20 * odd(r) }, false, false},
		"writing":                   {func(r *Reading, _ *Sample) { wake(r); r.IO, r.MainIO = r.IO+1e4, r.MainIO+1e4 }, false, false},
		"writing a mapped file":     {func(r *Reading, _ *Sample) { wake(r); r.Stored += 1e6 }, false, false},
		"syncing a log":             {func(r *Reading, _ *Sample) { wake(r); r.MainIO, r.Stored = r.MainIO+80, r.Stored+16384 }, true, false},
		"writing on another thread": {func(r *Reading, _ *Sample) { r.IO += 1e6 }, false, false},
		"computing on another thread": {func(r *Reading, s *Sample) {
			r.CPU, s.Others = r.CPU+time.Second, r.At.String()
		}, false, false},
		"downloading a trickle": {func(r *Reading, _ *Sample) {
			wake(r)
			r.Call = kernel.Call{Name: "recv", On: []kernel.Descriptor{connection}}
			r.Traffic[connection.Inode] += 10
		}, false, false},
		"waiting for a busy program": {func(r *Reading, _ *Sample) {
			r.Helpers = map[kernel.Process]kernel.Counters{{PID: 9}: {CPU: time.Duration(r.At.Unix()) * time.Second}}
		}, false, false},
	} {
		status := newProc().live(30, c.each)
		if still, waiting := status.StillFor > 25*time.Second, status.WaitFor > 25*time.Second; still != c.still || waiting != c.waiting {
			t.Errorf("%s: still for %v and waiting for %v", name, status.StillFor, status.WaitFor)
		}
	}
}

func TestSpinningIsToldFromPollingOnACrowdedMachine(t *testing.T) {
	turn := func(ran time.Duration, sleeps uint64) func(*Reading, *Sample) {
		return func(r *Reading, _ *Sample) {
			r.State, r.MainCPU, r.MainSleeps = "R", r.MainCPU+ran, r.MainSleeps+sleeps
		}
	}
	for want, each := range map[bool]func(*Reading, *Sample){true: turn(40*time.Millisecond, 2), false: turn(time.Millisecond, 20)} {
		p := newProc()
		if got := p.live(3, each).Spinning; got != want {
			t.Errorf("spinning = %v, want %v", got, want)
		}
		if got := p.live(1, turn(0, 0)).Spinning; got != want {
			t.Errorf("after a second without a core, spinning = %v, want %v", got, want)
		}
	}
}

func TestAStopStartsTheClocksAgain(t *testing.T) {
	p := newProc()
	p.live(60, func(*Reading, *Sample) {})
	if status := p.live(3, func(r *Reading, _ *Sample) { r.State = "T" }); status.StillFor != 2*time.Second {
		t.Errorf("a waiter that was just stopped counts as halted for %v", status.StillFor)
	}
}

func TestSamplesAreWantedOnlyWhereCountersCannotTell(t *testing.T) {
	for name, c := range map[string]struct {
		each func(*Reading)
		want int
	}{
		"moving data": {func(r *Reading) { wake(r); r.IO += 1e6 }, 0},
		"asleep":      {func(*Reading) {}, 1},
		"spinning":    {spin, 12},
	} {
		p, taken := newProc(), 0
		for range 60 {
			p.now.At = p.now.At.Add(time.Second)
			c.each(&p.now)
			if p.Observe(p.now); p.WantsSample(p.now.At, 5*time.Second) {
				p.Saw(Sample{At: p.now.At})
				taken++
			}
		}
		if taken != c.want {
			t.Errorf("%s: %d samples in a minute, want %d", name, taken, c.want)
		}
	}
}

func TestPaceGoesBackToTheLastChange(t *testing.T) {
	steps := func(perSecond uint64) func(*Reading, *Sample) {
		return func(r *Reading, _ *Sample) {
			r.MainSleeps, r.IO, r.Call.Name = r.MainSleeps+3*perSecond, r.IO+1e5*perSecond, "futex"
		}
	}
	p := newProc()
	p.live(60, steps(100))
	p.live(20, steps(2))
	if pace := p.Pace(30 * time.Second); pace.SteadyFor < 15*time.Second || pace.SteadyFor > 21*time.Second || pace.UsualCall != "futex" {
		t.Errorf("20 s after slowing down: %+v", pace)
	}
	p.live(20, steps(0))
	if pace := p.Pace(30 * time.Second); pace.SteadyFor != 0 {
		t.Errorf("in one long wait: %+v", pace)
	}
}
