package jobs

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/introspect"
)

// causeOf returns the worker whose exception or death a proc has raised again, with that exception, or nil.
func (m *Mesh) causeOf(driver *Proc, table *framework.Table) (*Proc, *evidence.FailedTask) {
	if driver.End.Exception == nil {
		return nil, nil
	}
	workers := Those(m.launches[driver.launch], func(p *Proc) bool {
		return p != driver && (p.IsBelow(driver) && !p.IsDriver() || p.IsWorker() && driver.Framework.Name != "")
	})
	if len(workers) == 0 {
		return nil, nil
	}
	text := textOf(driver.End.Exception)
	type match struct {
		worker *Proc
		task   *evidence.FailedTask
	}
	var matches []match
	for _, p := range workers {
		for i, task := range p.FailedTasks {
			at := p.Host.Ours(task.At)
			if at.After(driver.StartedAt) && at.Before(driver.End.FailedAt.Add(threshold.Together)) && quotes(text, &task.Exception) {
				matches = append(matches, match{p, &p.FailedTasks[i]})
			}
		}
	}
	if len(matches) == 0 {
		return diedFor(driver, Those(workers, (*Proc).IsWorker), text), nil
	}
	first := func(conditions ...bool) int { return slices.Index(append(conditions, true), true) }
	rank := func(m match) int {
		e := &m.task.Exception
		if table.Classify(e) == framework.LostPeer && len(matches) > 1 {
			return 4
		}
		same := strings.Contains(text, e.Message)
		return first(same && namesPID(text, m.worker), same)
	}
	// A task that raises another's exception again has more frames. Of several tries, the last counts.
	best := slices.MinFunc(matches, func(a, b match) int {
		return cmp.Or(rank(a)-rank(b), len(a.task.Exception.Frames)-len(b.task.Exception.Frames), b.worker.Host.Ours(b.task.At).Compare(a.worker.Host.Ours(a.task.At)))
	})
	if kind := table.Classify(&best.task.Exception); kind == framework.ChildFailed || kind == framework.LostPeer {
		before := Those(workers, func(p *Proc) bool {
			return p.IsWorker() && p != best.worker && p.End.FailedAt.Before(best.worker.Host.Ours(best.task.At).Add(threshold.Together))
		})
		if dead := diedFor(driver, before, text); dead != nil {
			return dead, nil
		}
	}
	return best.worker, best.task
}

// textOf writes out an exception and those that led to it, with their frames as a traceback has them.
func textOf(e *introspect.Exception) string {
	var text strings.Builder
	for ; e != nil; e = e.Cause {
		fmt.Fprintf(&text, "%s: %s\n", e.Type, e.Message)
		for _, frame := range e.Frames {
			text.WriteString(asInTraceback(frame) + "\n")
		}
	}
	return text.String()
}

// asInTraceback leaves out the file, which a pickled function has lost.
func asInTraceback(frame introspect.SourceLine) string {
	return fmt.Sprintf(`", line %d, in %s`, frame.Line, frame.Function)
}

// quotes goes by the type and the place, since a worker keeps only the last message of each.
func quotes(text string, e *introspect.Exception) bool {
	own := slices.DeleteFunc(slices.Clone(e.Frames), evidence.IsLibrary)
	switch {
	case len(e.Frames) == 0 || !strings.Contains(text, e.Type):
		return false
	case len(own) > 0 && strings.Contains(text, asInTraceback(own[0])), strings.Contains(text, asInTraceback(e.Frames[0])):
		return true
	}
	return e.Message != "" && strings.Contains(text, e.Type+": "+e.Message)
}

var mentionedPID = regexp.MustCompile(`\bpid[=:] ?(\d+)`)

func namesPID(text string, p *Proc) bool {
	return slices.ContainsFunc(mentionedPID.FindAllStringSubmatch(text, -1), func(match []string) bool { return match[1] == strconv.Itoa(p.PID) })
}

// diedFor returns the worker whose death a driver reports. Frameworks end idle workers as they see fit.
func diedFor(driver *Proc, workers []*Proc, text string) *Proc {
	if driver.Error != framework.ChildFailed {
		return nil
	}
	dead := Those(workers, func(p *Proc) bool {
		at := cmp.Or(p.End.FailedAt, p.End.At)
		return p.Ended() && at.After(driver.StartedAt) && at.Before(driver.End.FailedAt.Add(threshold.HeadStart))
	})
	lately := func(p *Proc) bool { return driver.End.FailedAt.Sub(p.End.FailedAt) < threshold.ChildPoll }
	for _, likeliest := range []func(*Proc) bool{
		func(p *Proc) bool { return namesPID(text, p) },
		func(p *Proc) bool {
			return lately(p) && p.Failed() && p.End.Signal != "SIGTERM" && p.End.FailedAt.Before(driver.End.FailedAt)
		},
		func(p *Proc) bool { return p.Tasks != nil && len(p.Tasks.Running) > 0 },
		(*Proc).Failed,
	} {
		if met := Those(dead, likeliest); len(met) > 0 {
			return slices.MaxFunc(met, func(a, b *Proc) int { return a.End.FailedAt.Compare(b.End.FailedAt) })
		}
	}
	return nil
}

// waitsInVain reports whether other ranks have long waited for one whose worker lives on after its task has raised.
func (j *Job) waitsInVain(p *Proc, table *framework.Table) bool {
	if len(p.FailedTasks) == 0 || p.Rank < 0 || !p.IsWorker() || !p.Live() || p.Activity == nil || !p.Activity.Detailed ||
		slices.ContainsFunc(p.Activity.Threads, func(t evidence.Thread) bool { return t.Stack.HasOwn() }) {
		return false
	}
	raised := p.Host.Ours(p.FailedTasks[len(p.FailedTasks)-1].At)
	return slices.ContainsFunc(j.Members, func(other *Proc) bool {
		return other.Live() && other.Activity != nil && slices.ContainsFunc(other.Activity.Threads, func(t evidence.Thread) bool {
			began := other.Host.Ours(other.Activity.At).Add(-t.Quiet)
			return t.Quiet >= j.HangAfter && began.Sub(raised) < threshold.Backlog && table.Find(t.Stack, "").ForRanks()
		})
	})
}

// traceFailures gives each exception that a proc only raised again back to its worker, and marks the workers that
// were merely ended afterwards.
func (m *Mesh) traceFailures(j *Job, table *framework.Table) {
	raise := func(p *Proc, task *evidence.FailedTask) {
		p.End = &evidence.End{At: p.End.At, FailedAt: p.Host.Ours(task.At), Exception: &task.Exception}
		p.Error = table.Classify(&task.Exception)
	}
	for _, p := range j.Members {
		if j.waitsInVain(p, table) {
			raise(p, &p.FailedTasks[len(p.FailedTasks)-1])
		}
	}
	for _, driver := range slices.Concat(j.Members, j.Drivers) {
		if driver.RaisedAgain != nil || driver.IsWorker() {
			continue
		}
		worker, task := m.causeOf(driver, table)
		if worker != nil && worker.Job == j {
			if driver.RaisedAgain, driver.Error, worker.RaisedBy = worker, framework.ChildFailed, driver; task != nil {
				raise(worker, task)
			}
		}
		if !driver.IsDriver() || !driver.Failed() {
			continue
		}
		began := cmp.Or(driver.RaisedAgain, driver).End.FailedAt
		for _, p := range Those(j.Procs, func(p *Proc) bool { return p.Framework.Serves() && p != driver.RaisedAgain }) {
			if last := len(p.FailedTasks) - 1; p.Rank >= 0 && last >= 0 && began.Sub(p.Host.Ours(p.FailedTasks[last].At)) < threshold.ChildPoll {
				raise(p, &p.FailedTasks[last])
			} else if p.Ended() && p.End.FailedAt.After(began) {
				p.Dismissed = true
			}
		}
	}
}
