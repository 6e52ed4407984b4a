package watch

import (
	"context"
	"sync"
	"time"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh"
)

// Job is what is known of one without a new diagnosis.
type Job struct {
	mesh.JobSummary
	State engine.JobState
}

// lastSeen holds what the last poll, and the watch's last diagnosis, said of the jobs.
type lastSeen struct {
	// polling lets the scrapes of a thousand gateways share one poll.
	polling sync.Mutex

	mu        sync.Mutex
	summaries []mesh.JobSummary
	holdUntil time.Time
	states    map[string]engine.JobState // by Fault
}

// notePoll keeps its result for ten times as long as it took, so that scrapes cannot keep a gateway polling.
func (l *lastSeen) notePoll(signs mesh.Signs, took time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.summaries, l.holdUntil = signs.Summaries, time.Now().Add(max(10*took, longestPause))
}

func (l *lastSeen) noteDiagnosis(report *engine.Report) {
	states := map[string]engine.JobState{}
	for _, job := range report.Jobs {
		states[job.Fault] = job.State
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.states = states
}

func (l *lastSeen) jobs() (jobs []Job, current bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, summary := range l.summaries {
		jobs = append(jobs, Job{summary, stateOf(summary, l.states[summary.Fault])})
	}
	return jobs, time.Now().Before(l.holdUntil)
}

// stateOf trusts the last diagnosis as far as the watch would have made another if that were out of date.
func stateOf(job mesh.JobSummary, diagnosed engine.JobState) engine.JobState {
	switch {
	case job.Suspect && diagnosed != "":
		return diagnosed
	case job.Suspect || job.Unseen > 0:
		return engine.JobUnclear
	case !job.Live:
		return engine.JobFinished
	case diagnosed == engine.JobSlow:
		return diagnosed
	}
	return engine.JobRunning
}

// Jobs polls the mesh unless the watch has lately done so. It samples no job.
func (d *Diagnoser) Jobs(ctx context.Context) ([]Job, error) {
	d.seen.polling.Lock()
	defer d.seen.polling.Unlock()
	jobs, current := d.seen.jobs()
	if current {
		return jobs, nil
	}
	_, err := d.Poll(ctx)
	jobs, _ = d.seen.jobs()
	return jobs, err
}
