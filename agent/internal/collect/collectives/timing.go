package collectives

import (
	"context"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/meshadmin/meshadmin/internal/flightrec"
)

// timing says which dump the hook last took for the times of its operations.
type timing struct {
	Source string `json:"source"`
	AtNs   int64  `json:"at_ns"`
	// AgainNs is the earliest time at which it takes another, if it is asked to.
	AgainNs int64 `json:"again_ns"`
}

const (
	// beyondDrift is how far the rate may stray before the last dump no longer tells who waits for whom.
	beyondDrift = 1.25
	// askGrid has all ranks take the dumps that their agents ask for at one moment, so that the job pauses once.
	askGrid = 8 * time.Second
	// freshEnough spares a job the dump, and a caller the wait.
	freshEnough = 2 * time.Second
)

// readTimes needs mu held.
func (c *Collector) readTimes(now *state) {
	kind, at := "timed", time.Unix(0, now.Timed.AtNs)
	switch s := c.sources[now.Timed.Source]; {
	case s == nil:
		return
	case now.Pause == 0 && now.Sources[now.Timed.Source].Whole == s.dumps: // the one taken as the rank ended
		kind, at = "whole", now.at()
	case now.Timed.AtNs == c.state.Timed.AtNs:
		return
	}
	if data, err := readFile(c.path+"."+now.Timed.Source+"."+kind, flightrec.MaxBytes); err == nil {
		spans, _ := flightrec.Spans(data)
		c.history.Time(spans, at, strings.HasPrefix(now.Timed.Source, "nccl"))
	}
}

// AskIfDrifted has the hook time the collectives again soon, if their rate is no longer what it was.
func (c *Collector) AskIfDrifted(window time.Duration) {
	if pace := c.history.Summary(window); pace.Timed && pace.Rate > 0 && (pace.Drift > beyondDrift || pace.Drift < 1/beyondDrift) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.askedFor.UnixNano() <= c.state.Timed.AtNs {
			c.ask(time.Now().Truncate(askGrid).Add(askGrid))
		}
	}
}

// Refresh has the hook time the collectives at its next look, and waits for that.
func (c *Collector) Refresh(ctx context.Context) {
	c.Observe()
	now := time.Now()
	c.mu.Lock()
	last, tick := c.state.Timed, min(c.state.Tick, time.Second)
	worthwhile := last.Source != "" && now.UnixNano() > max(last.AgainNs, last.AtNs+int64(freshEnough)) && c.changedAt.UnixNano() > last.AtNs
	if worthwhile {
		c.ask(now)
	}
	c.mu.Unlock()
	for worthwhile && time.Since(now) < tick+grace/2 {
		select {
		case <-ctx.Done():
			return
		case <-time.After(50 * time.Millisecond):
		}
		c.Observe()
		c.mu.Lock()
		worthwhile = c.state.Timed == last
		c.mu.Unlock()
	}
}

// ask needs mu held. The folder is the job's, so the file may be anything.
func (c *Collector) ask(at time.Time) {
	c.askedFor = at
	if file, err := os.OpenFile(c.path+".due", os.O_WRONLY|os.O_CREATE|os.O_TRUNC|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0o600); err == nil {
		_, _ = file.WriteString(strconv.FormatInt(at.UnixNano(), 10))
		_ = file.Close()
	}
}
