package launch

import (
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/internal/runs"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// freshFor is how long word of an overdue hang holds. A run that was suspended meanwhile waits for the next.
const freshFor = 3 * time.Second

// responder does what the run's own flags ask for when its job hangs or dies.
type responder struct {
	values *settings.Values
	// family is nil unless the job may be stopped.
	family *family
	// busy counts the commands of --on-fault and the stop that are under way.
	busy sync.WaitGroup
	// abandon ends the commands.
	abandon event

	mu sync.Mutex
	// hung is the fault of the hang that was last printed, until that is over. An agent that restarts tells of it again.
	hung        string
	cancelledAt time.Time
	succeeded   bool
	finished    bool
	// stopping is set once the job is being stopped.
	stopping *runs.Event
}

func newResponder(values *settings.Values) *responder {
	r := &responder{values: values, abandon: newEvent()}
	if settings.OnHang.Get(values) == settings.StopOnHang {
		r.family = adoptOrphans()
	}
	return r
}

func (r *responder) commandStarted(command kernel.Process) {
	if r.family != nil {
		r.family.command = command
	}
}

// cancel notes that somebody has asked the job to end. What follows is no fault to act on.
func (r *responder) cancel() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cancelledAt = time.Now()
}

func (r *responder) commandEnded(status syscall.WaitStatus, cancelled bool) {
	if cancelled {
		r.cancel()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.succeeded = status == 0
}

func (r *responder) respond(event runs.Event) {
	for _, line := range r.act(event) {
		say("%s", line)
	}
}

// act returns the lines to print, which may take long and so comes last.
func (r *responder) act(event runs.Event) []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	cancelled := time.Since(r.cancelledAt) < cancelLasts
	switch {
	case r.finished || r.stopping != nil || event.Kind == runs.Hung && event.Fault == r.hung:
		return nil
	case event.Kind == runs.Hung:
		r.hung = event.Fault
	case event.Kind == runs.Resumed:
		r.hung = ""
	case event.Kind != runs.Overdue:
	case r.family == nil || r.succeeded || time.Since(event.At) > freshFor:
		return nil
	default:
		r.stopping = &event
		r.busy.Go(func() {
			if err := r.family.end(settings.KillAfter.Get(r.values)); err != nil {
				say("%v", err)
			}
		})
	}
	if command := settings.OnFault.Get(r.values); event.Diagnosis != nil && command != "" && (!cancelled || event.Kind == runs.Hung) {
		r.busy.Go(func() {
			if err := runOnFault(command, event.Diagnosis, settings.OnFaultTimeout.Get(r.values), r.abandon.done); err != nil {
				say("the command of --on-fault %v", err)
			}
		})
	}
	return event.Lines
}

// finish waits for what is under way, and reports whether the job was stopped. The verdict then ends the log.
func (r *responder) finish(signals <-chan os.Signal) (stopped bool) {
	r.mu.Lock()
	r.finished = true
	r.mu.Unlock()
	done := make(chan struct{})
	go func() {
		defer close(done)
		r.busy.Wait()
	}()
	if !waitFor(done, forever, signals) {
		r.abandon.fire()
		<-done
	}
	if r.stopping != nil {
		say("%s", r.stopping.Verdict)
	}
	return r.stopping != nil
}
