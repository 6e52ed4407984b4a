package guard

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/internal/quote"
	"github.com/meshadmin/meshadmin/internal/runs"
)

func hung(v verdict, run runs.Run, saved string) runs.Event {
	lines := []string{fmt.Sprintf("job %s hangs: %s", v.Job.Name, summary(v)), saved}
	switch {
	case run.StopAfter == 0:
	case v.Blind:
		lines = append(lines, "it is not stopped while a part of it cannot be seen")
	default:
		lines = append(lines, fmt.Sprintf("it is stopped once nothing in it has advanced for %v", run.StopAfter))
	}
	return event(runs.Hung, v, lines...)
}

// resumed says nothing of a job that a new attempt has replaced.
func resumed(hang, now verdict) runs.Event {
	if now.Diagnosis != nil && now.Job.Fault != hang.Job.Fault {
		return event(runs.Resumed, hang)
	}
	return event(runs.Resumed, hang, fmt.Sprintf("job %s no longer hangs", hang.Job.Name))
}

func overdue(v verdict, lasted time.Duration, saved string) runs.Event {
	e := event(runs.Overdue, v, fmt.Sprintf("stopping job %s, which has hung for %v", v.Job.Name, lasted.Round(time.Second)), saved)
	e.Verdict = quote.Line(fmt.Sprintf("stopped job %s: %s", v.Job.Name, summary(v)))
	return e
}

func event(kind runs.Kind, v verdict, lines ...string) runs.Event {
	lines = slices.DeleteFunc(lines, func(line string) bool { return line == "" })
	for i := range lines {
		lines[i] = quote.Line(lines[i])
	}
	return runs.Event{Kind: kind, Fault: v.Job.Fault, Lines: lines, At: time.Now()}
}

// summary leaves out the job's name, which the line has already.
func summary(v verdict) string { return strings.TrimPrefix(v.Job.Summary, "job "+v.Job.Name+": ") }
