package devices

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/internal/gpu"
)

// deadline is long, since so is a reading on a host with no persistence daemon.
const deadline = 30 * time.Second

// afterStart are the times after a job's start at which its GPUs are read. It takes some to open them.
var afterStart = []time.Duration{5 * time.Second, 20 * time.Second, 80 * time.Second, 320 * time.Second}

// smi is the state of nvidia-smi. One runs at a time, so that those which a sick driver holds do not pile up.
type smi struct {
	installed bool
	running   chan struct{}
	startedAt time.Time
	// slow is set if the last took longer than anybody waits. Nobody then waits for the next.
	slow bool
	err  error

	due     []time.Time
	unknown func() bool
}

func (s *smi) problem() string {
	if took := time.Since(s.startedAt); s.running != nil && took >= patience-50*time.Millisecond {
		return fmt.Sprintf("%s has not answered for %v, as happens with a sick GPU or driver", gpu.Program, took.Round(time.Second))
	} else if s.err != nil {
		return s.err.Error()
	}
	return ""
}

// JobStarted reads the GPUs now, and again for a while as long as it is unknown which some rank uses.
func (m *Monitor) JobStarted(unknown func() bool) {
	m.mu.Lock()
	m.smi.due, m.smi.unknown = nil, unknown
	for _, after := range afterStart {
		m.smi.due = append(m.smi.due, time.Now().Add(after))
	}
	m.mu.Unlock()
	m.QueryIfOlder(afterStart[0])
}

// QueryIfOlder starts a reading of the GPUs, unless one began within some time.
func (m *Monitor) QueryIfOlder(age time.Duration) {
	m.mu.Lock()
	recent := time.Since(m.smi.startedAt) < age
	m.mu.Unlock()
	if !recent {
		m.query()
	}
}

func (m *Monitor) queryIfDue() {
	m.mu.Lock()
	count, unknown := len(m.smi.due), m.smi.unknown
	m.smi.due = slices.DeleteFunc(m.smi.due, time.Now().After)
	due := len(m.smi.due) < count && m.smi.installed
	m.mu.Unlock()
	if due && unknown() {
		m.query()
	}
}

// query starts nvidia-smi if need be. What it returns closes when waiting is of no more use.
func (m *Monitor) query() <-chan struct{} {
	installed, over := gpu.Installed(), make(chan struct{})
	close(over)
	m.mu.Lock()
	defer m.mu.Unlock()
	s := &m.smi
	if s.installed = installed; installed && s.running == nil && m.ctx.Err() == nil {
		s.running, s.startedAt = make(chan struct{}), time.Now()
		m.workers.Go(m.runSMI)
	}
	if s.running == nil || s.slow || time.Since(s.startedAt) >= patience {
		return over
	}
	return s.running
}

func (m *Monitor) runSMI() {
	ctx, cancel := context.WithTimeoutCause(m.ctx, deadline, errors.New("it was killed after "+deadline.String()+", as happens with a sick GPU or driver"))
	defer cancel()
	report, err := gpu.Query(ctx)
	m.mu.Lock()
	defer m.mu.Unlock()
	s := &m.smi
	s.err, s.slow = err, time.Since(s.startedAt) > patience
	m.noteReport(report, err == nil, time.Now().UTC())
	close(s.running)
	s.running = nil
}
