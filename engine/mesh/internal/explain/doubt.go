package explain

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/analysis"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waits"
)

// Upgrade is the remedy for all that an agent of the first release cannot tell.
const Upgrade = "its agent is of the first release, which tells only of main threads and gives no samples: upgrade it"

// Doubt says what is wrong, or unknown, when no root cause was confirmed.
func (e *Explainer) Doubt(open []Subject) string {
	var clauses []string
	for _, host := range e.mesh.Hosts {
		if host.Silence != "" {
			clauses = append(clauses, host.Silence)
		}
	}
	for _, job := range e.mesh.Jobs {
		for _, p := range job.Procs {
			if doubt := job.Failures.Doubt[p]; doubt != "" {
				clauses = append(clauses, e.which(job)+fmt.Sprintf("%s ended first, but %s", procsOnHosts([]*jobs.Proc{p}), doubt))
			}
			for i, actor := range p.Actors {
				name := e.which(job) + strings.TrimSuffix(p.Name+"/"+actor.Name, "/") + " on " + p.Host.Name
				if h := job.HandlerOf(&p.Actors[i]); actor.Unread != "" {
					clauses = append(clauses, fmt.Sprintf("%s could not be read (%s)", name, firstLine(actor.Unread)))
				} else if why := UnreadHandler(job, h); why != "" {
					clauses = append(clauses, fmt.Sprintf("%s has been in its handler %s for %s, but %s", name, h.Name, roughly(h.For), firstLine(why)))
				}
			}
		}
	}
	for _, s := range open {
		if s.isJob() && len(clauses) == 0 {
			if clauses = append(describeJob(s.Part.Job, s.State), unseen(s.Part.Job)...); len(clauses) > 0 {
				clauses[0] = e.which(s.Part.Job) + clauses[0]
			}
		}
	}
	return strings.Join(clauses[:min(len(clauses), 3)], "; ")
}

// UnreadHandler says why it is not known whether a long handler moves, or returns "".
func UnreadHandler(job *analysis.Job, h *waits.Handler) string {
	switch {
	case h == nil || h.For < job.HangAfter:
	case h.Thread == nil && h.Proc.Host.Outdated:
		return Upgrade
	case h.Thread == nil:
		return "the stack of its thread could not be read"
	case slices.Contains(job.Waits.Unread, h.Thread):
		return Unread(h.Thread)
	}
	return ""
}

// Unread says why a thread could not be judged.
func Unread(t *waits.Thread) string {
	switch activity := t.Activity; {
	case t.Is(waits.Child, waits.Pool):
		return "it may be waiting for a child process, and none is shown"
	case t.Blind && t.AtTask && t.Proc.Tasks == nil && !t.Cut:
		return "nothing tells one of its tasks from the next: start it under meshadmin run"
	case t.Blind && t.Sampled && len(t.Compiled) > 0 && t.Compiled[0].Library == "[vdso]":
		return "py-spy found it reading the clock each time, and cannot unwind from there: ask again after --hang-after"
	case t.Blind && t.Sampled:
		return "its compiled frames end in a library that only its own mount namespace has: run the agent inside its container"
	case t.Doing == waits.Spin && activity.Unsampled != nil:
		return "it could not be sampled: " + activity.Unsampled.Message
	case t.Is(waits.Spin, waits.Join) && t.Proc.Host.Outdated:
		return Upgrade
	case activity.Unread != nil:
		return activity.Unread.Message
	case t.Doing == waits.Join:
		return "the thread that it joins was not seen: ask again"
	case !t.Proc.Live():
		return "no stack was taken before it ended: see --sample-every"
	}
	return "the diagnosis ended before it was looked at"
}

func describeJob(job *analysis.Job, state string) []string {
	w, failed := job.Waits, job.Failures.Failed
	waiting := ""
	if n := len(w.Waiting); n > 0 {
		waiting = fmt.Sprintf("%s %s waited %s in %s", crowd(procsOf(w.Waiting)), plural(n, "has", "have"), roughly(w.Waiting[0].For), waitNames(w.Waiting))
	}
	garbled := jobs.Those(failed, func(p *jobs.Proc) bool { return p.Error == framework.BadMessage })
	switch calls := describeCalls(job); {
	case calls != "":
		return []string{calls}
	case job.Members[0].RecordsOnly && (len(w.Stuck) == 0 || len(job.Absent) > 0):
		return describeDumps(job)
	case len(garbled) > 0:
		return []string{fmt.Sprintf("%s aborted on a peer's malformed message (%s), so the ranks passed different sizes to one call; no record says which is the odd one",
			procsOnHosts(garbled), clip(garbled[0].End.LastWords))}
	case state == "failing" && job.Failures.Unfolding:
		return []string{crowd(failed) + " failed just now, having lost a peer whose end is not yet seen: ask again in a moment"}
	case len(w.Stuck) > 0 && w.Stuck[0].Proc.ActorsOnly:
		return append(otherActors(job), "no handler is outside a wait: check that every rank was called, the network and the devices")
	case len(w.Stuck) > 0:
		return []string{describeStuck(w.Stuck, waiting)}
	case len(w.TimedOut) > 0:
		return []string{fmt.Sprintf("%s timed out in %s, and no rank is known to have stood still meanwhile", crowd(procsOf(w.TimedOut)), waitNames(w.TimedOut))}
	case len(failed) > 0 && !job.Failures.Hung:
		return []string{crowd(failed) + " failed, having lost a peer or been stopped, and no rank that we see failed first"}
	case len(w.Unsure) > 0 && w.Unsure[0].Proc.Host.Outdated:
		return []string{fmt.Sprintf("%s %s, and %s", procsOnHosts(procsOf(w.Unsure[:1])), describe(w.Unsure[0]), Upgrade)}
	case len(w.Unsure) > 0 && w.Unsure[0].Doing == waits.Answer:
		return []string{fmt.Sprintf("on %s, %s, and nothing is at work on it: a coroutine may be stuck, which Python 3.14 and later can show; "+
			"if its clients may wait so, give --kind service", w.Unsure[0].Proc.Host.Name, sentence(w.Unsure[0]))}
	case len(w.Unsure) > 0 && w.Unsure[0].Unserved:
		return []string{unserved(w, w.Unsure[0])}
	case len(w.Unsure) > 0:
		return []string{fmt.Sprintf("on %s, %s, which may be idleness or a hang: say which with --kind batch or --kind service",
			w.Unsure[0].Proc.Host.Name, sentence(w.Unsure[0]))}
	case state != "waiting" && waiting == "":
		return nil
	case state != "waiting":
		return []string{waiting}
	}
	longWait := waiting != "" && w.Waiting[0].For >= job.HangAfter
	recent := jobs.Those(slices.Concat(w.Pausing, w.Unsettled), func(t *waits.Thread) bool { return t.For < job.HangAfter })
	if recent = append(jobs.Those(recent, func(t *waits.Thread) bool { return t.Doing != waits.Collective }), recent...); len(recent) > 0 {
		if still := recent[0]; still.Doing != waits.Collective || longWait {
			waiting = strings.TrimPrefix(fmt.Sprintf("%s and %s has stood still for %s%s",
				waiting, procsOnHosts([]*jobs.Proc{still.Proc}), roughly(still.For), at(still.Stack)), " and ")
		}
	} else if longWait {
		waiting += " for something that has only just stopped"
	}
	return []string{fmt.Sprintf("%s, which is short of --hang-after (%v): ask again later, or give a shorter one", cmp.Or(waiting, "a wait has just begun"), job.HangAfter)}
}

func describeStuck(stuck []*waits.Thread, waiting string) string {
	groups := jobs.LargestFirst(stuck, (*waits.Thread).Site)
	var each []string
	for _, group := range groups[:min(len(groups), 3)] {
		each = append(each, procsOnHosts(procsOf(group))+" in "+callOrWait(group[0])+line(group[0].Stack))
	}
	switch t := stuck[0]; {
	case t.Doing == waits.Device && inOneWait(stuck):
		return fmt.Sprintf("%s %s waited %s for the GPU%s: check the devices, or raise --hang-after if a kernel takes that long",
			crowd(procsOf(stuck)), plural(len(stuck), "has", "have"), roughly(t.For), at(t.Stack))
	case t.Doing != waits.Collective && len(stuck) == 1:
		return fmt.Sprintf("on %s, %s, and nothing shows what it waits for", t.Proc.Host.Name, sentence(t))
	case t.Doing != waits.Collective:
		return "nothing has moved for " + roughly(t.For) + ", and nothing shows who waits for whom: " + strings.Join(each, ", ")
	case !inOneWait(stuck):
		return differentCalls + strings.Join(each, ", ")
	case t.Place.WaitsFor == framework.Rendezvous:
		return waiting + line(t.Stack) + ": check that every host was started, and that all reach the same master"
	default:
		return waiting + line(t.Stack) + ", and no rank is outside it: check the network and the devices"
	}
}

// inOneWait reports whether no thread is known to be in another operation than the rest. Where the wait for
// a GPU surfaces says nothing about that.
func inOneWait(stuck []*waits.Thread) bool {
	if slices.ContainsFunc(stuck, func(t *waits.Thread) bool {
		return !t.Is(waits.Collective, waits.Device) || t.Op != nil && len(t.Recorded.Missing) > 0
	}) {
		return false
	}
	known := jobs.Those(stuck, func(t *waits.Thread) bool { return t.Op == nil && t.Place.WaitsFor != framework.Device })
	return len(known) == 0 && !inOtherOrder(stuck) || len(jobs.GroupBy(stuck, (*waits.Thread).Site)) == 1
}

func unseen(job *analysis.Job) (clauses []string) {
	if job.Members[0].RecordsOnly {
		return nil
	}
	unwatched := job.UnseenRanks()
	if job.Unwatched() > 0 && len(unwatched) > 0 {
		clauses = append(clauses, fmt.Sprintf("no agent watches %s of %d: run meshadmin on every host, with --join",
			rankList(unwatched), max(job.World, len(job.Members))))
	} else if job.Unwatched() > 0 {
		clauses = append(clauses, "the agent of "+job.Name+" has left while it still ran: start one again")
	}
	if unread := job.Waits.Unread; len(unread) > 0 && unread[0].Doing == waits.Spin {
		clauses = append(clauses, fmt.Sprintf("%s may be spinning or working, but %s", procsOnHosts(procsOf(unread)), Unread(unread[0])))
	} else if len(unread) > 0 {
		clauses = append(clauses, fmt.Sprintf("the stack of %s cannot be read: %s", procsOnHosts(procsOf(unread)), Unread(unread[0])))
	}
	return clauses
}
