// Package collectives reads what a rank's hook copies from PyTorch's Flight Recorder.
package collectives

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/collect/pace"
	"github.com/meshadmin/meshadmin/internal/bounded"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/flightrec"
)

const (
	// grace is how late a look may be before the records count as stale. The hook has to get the GIL, and a core.
	grace = 1500 * time.Millisecond
	// The job can write anything to these files.
	maxState    = 1 << 20
	maxFinished = 1 << 32
	maxSources  = 8
)

// state is what the hook writes at each look.
type state struct {
	Torch  string `json:"torch"`
	Unread string `json:"unread"`
	AtNs   int64  `json:"at_ns"`
	// Pause is the time until the next look, or 0 if none will come. Tick is the shortest.
	Pause time.Duration `json:"pause_ns"`
	Tick  time.Duration `json:"tick_ns"`
	// Epoch changes with each init_process_group, when the dumps are numbered anew.
	Epoch   int64  `json:"epoch"`
	Thread  uint64 `json:"thread"`
	Main    uint64 `json:"main"`
	Sources map[string]struct {
		Counters          map[int64][2]int64
		Unfinished, Whole int
	} `json:"sources"`
	Created []evidence.Creation `json:"created"`
	Timed   timing              `json:"timed"`
}

func (s *state) at() time.Time { return time.Unix(0, s.AtNs) }

// source is the recorder of one backend.
type source struct {
	flightrec.Recorder
	counters map[int64]flightrec.Counters
	// dumps is the number of the last that was read.
	dumps int
}

// Collector follows one rank. It is safe for concurrent use.
type Collector struct {
	path    string
	history *pace.History

	mu                     sync.Mutex
	state                  state
	sources                map[string]*source
	unread                 error
	changedAt, completedAt time.Time
	askedFor               time.Time         // the time of a dump
	steps                  map[uint64]*steps // by the handle of a thread
}

// New takes the file of hook.Folder.Collectives, and the history to add to.
func New(path string, history *pace.History) *Collector {
	return &Collector{path: path, history: history, sources: map[string]*source{}, steps: map[uint64]*steps{}}
}

// Observe takes in the hook's latest look.
func (c *Collector) Observe() {
	var now state
	if data, err := readFile(c.path, maxState); err != nil || json.Unmarshal(data, &now) != nil || len(now.Sources) > maxSources {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if now.AtNs <= c.state.AtNs && now.Unread == "" {
		return
	}
	var finished int64
	for name, its := range now.Sources {
		s := c.sources[name]
		if s == nil && len(c.sources) < maxSources && filepath.Base(name) == name {
			s = new(source)
			c.sources[name] = s
		} else if s == nil {
			continue
		}
		if s.Main = now.Main; now.Epoch != c.state.Epoch {
			s.dumps = 0
		}
		kinds := map[int]string{its.Unfinished: "unfinished", its.Whole: "whole"}
		for _, number := range slices.Sorted(maps.Keys(kinds)) {
			if number > s.dumps {
				s.dumps, c.unread = number, s.load(c.path+"."+name+"."+kinds[number])
			}
		}
		finished += c.count(s, its.Counters, now.at())
	}
	if len(c.state.Sources) > 0 && now.AtNs > c.state.AtNs {
		c.history.Count(c.state.at(), now.at(), finished)
	}
	c.readTimes(&now)
	c.state = now
}

// readFile refuses a pipe, which could block for ever.
func readFile(path string, limit int64) ([]byte, error) {
	if info, err := os.Lstat(path); err != nil || !info.Mode().IsRegular() {
		return nil, cmp.Or(err, fmt.Errorf("%s is no plain file", path))
	}
	return bounded.ReadFile(path, limit)
}

func (s *source) load(path string) error {
	data, err := readFile(path, flightrec.MaxBytes)
	if err != nil {
		return err
	}
	dump, err := flightrec.Parse(data)
	if err == nil {
		s.Add(dump)
	}
	return err
}

// count notes which threads have seen an operation finish, and returns how many have.
func (c *Collector) count(s *source, counters map[int64][2]int64, at time.Time) (finished int64) {
	before := s.counters
	s.counters = make(map[int64]flightrec.Counters, len(counters))
	for id, pair := range counters {
		now := flightrec.Counters{Enqueued: pair[0], Completed: pair[1]}
		if s.counters[id] = now; before == nil || now != before[id] {
			c.changedAt = at
		}
		if old, known := before[id]; known && now.Completed != old.Completed {
			for _, thread := range s.Threads(id) {
				c.step(thread, at)
			}
			if c.completedAt = at; s.Counts(id) {
				finished += min(max(now.Completed-old.Completed, 0), maxFinished)
			}
		}
	}
	return finished
}

// Evidence returns the records of a rank that is alive at a time, or ended then. It is nil before the first look.
func (c *Collector) Evidence(at time.Time, ended, whole bool) *evidence.Collectives {
	c.mu.Lock()
	defer c.mu.Unlock()
	var created []evidence.Creation
	if whole {
		for _, call := range c.state.Created {
			created = append(created, evidence.Creation{Name: call.Name, Members: cmp.Or(evidence.MembersOf(call.Members.List()), call.Members)})
		}
	}
	gap := func(format string, args ...any) *evidence.Collectives {
		return &evidence.Collectives{Unread: &evidence.Gap{Code: evidence.NoRecords, Message: fmt.Sprintf(format, args...)}, Created: created}
	}
	switch s := &c.state; {
	case s.Unread != "":
		return gap("collectives are not seen on PyTorch %.40s, since %.200s", s.Torch, s.Unread)
	case s.AtNs == 0:
		return nil
	case len(s.Sources) == 0:
		return gap("PyTorch %.40s has recorded no collective: if the job has made some, set TORCH_FR_BUFFER_SIZE=2000, "+
			"or TORCH_NCCL_TRACE_BUFFER_SIZE on older releases", s.Torch)
	case c.unread != nil:
		return gap("a dump of the Flight Recorder could not be read: %v", c.unread)
	}
	looked := c.state.at()
	found := &evidence.Collectives{At: looked.UTC(), Still: looked.Sub(c.changedAt), Stale: at.Sub(looked) > c.state.Pause+grace, Created: created}
	if c.state.Pause == 0 {
		found.Stale = !ended
	}
	if !whole {
		return found
	}
	for _, name := range slices.Sorted(maps.Keys(c.sources)) {
		s := c.sources[name]
		s.Describe(found, flightrec.Standing{At: looked, Counters: s.counters, CompletedAt: c.completedAt})
	}
	return found
}
