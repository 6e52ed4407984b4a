package explain

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/analysis"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waits"
)

// Culprits names the root causes of each job, and then their victims.
func (e *Explainer) Culprits(roots []Subject) string {
	// Ranks with one fault at one line are one clause.
	groups := jobs.GroupBy(roots, func(s Subject) any {
		if s.Actor == nil && (s.Absent != nil || s.Proc != nil && s.Proc.Rank >= 0) {
			return [2]any{s.Part.Job, s.fault(1)}
		}
		return s.Finding
	})
	const most = 3
	var clauses []string
	var named *analysis.Job
	for i, group := range groups[:min(len(groups), most)] {
		s := group[0]
		clause, job := who(group)+" "+s.fault(max(len(group), s.Absent.Count())), s.Part.Job
		for _, step := range s.Chain[1:] { // what it brought down on its way to the job
			link := e.Subject(&engine.Finding{Component: step.Component, State: step.State})
			if link.Proc != nil && link.Actor == nil {
				clause += "; " + link.relation(s)
			}
			job = cmp.Or(job, link.Part.Job)
		}
		if job != named {
			clause, named = e.which(job)+clause, job
		}
		clauses = append(clauses, clause)
		if job != nil && s.Proc != nil && s.Actor == nil && (s.Proc.Rank < 0 || !slices.ContainsFunc(job.Members, func(p *jobs.Proc) bool { return p != s.Proc })) {
			if driver := driverOf(job, s); driver != "" {
				clauses = append(clauses, driver)
				continue
			}
		}
		if last := i+1 == min(len(groups), most) || groups[i+1][0].Part.Job != job; job != nil && last {
			clauses = append(clauses, victims(job, s, roots)...)
		} else if s.State == "unreachable" {
			clauses = append(clauses, "it ran no rank")
		}
	}
	if len(groups) > most {
		clauses = append(clauses, "and "+Count(len(slices.Concat(groups[most:]...)), "more root cause"))
	}
	return strings.Join(clauses, "; ")
}

func who(group []Subject) string {
	var procs []*jobs.Proc
	var absent []jobs.Ranks
	for _, s := range group {
		if procs = append(procs, s.Proc); s.Absent != nil {
			absent = append(absent, s.Absent)
		}
	}
	switch s := group[0]; {
	case s.Actor != nil:
		return s.Name + " on " + s.Proc.Host.Name
	case s.Proc != nil:
		return procsOnHosts(procs)
	case s.Absent != nil:
		return rankList(jobs.Union(absent...))
	default:
		return s.Component
	}
}

// fault says what n subjects like this one did.
func (s Subject) fault(n int) string {
	if s.Part.Job == nil && s.Part.Host == nil {
		return "is in state " + s.State
	}
	is, was := plural(n, "is", "are"), plural(n, "was", "were")
	if s.Proc != nil && !s.Proc.Live() {
		is = was
	}
	wording := s.state().Wording
	if s.certainty() == likely {
		is, was = is+" probably", was+" probably"
		if !strings.Contains(wording, "{is}") && !strings.Contains(wording, "{was}") && !strings.Contains(wording, "probably") {
			wording = "probably " + wording
		}
	}
	what, where := "", at(s.stack())
	switch p, c := s.Proc, s.culprit(); {
	case s.State == "disk_full":
		what = List(s.mesh.FullDisks(s.Part.Host))
	case s.Device != nil:
		what = s.Device.Text
	case p == nil:
	case s.State == "failed":
		what = strings.TrimSpace(lastLine(s.Actor.Failure))
	case s.State == "stalled":
		h := s.Part.Job.HandlerOf(s.Actor)
		what, where = h.Name+" for "+roughly(h.For), ","+cmp.Or(where, " at a line that cannot be seen")
	case s.State == "crashed":
		what = crash(p)
	case s.State == "killed":
		what, where = signalOf(p), ""
	case c == nil:
	case s.State == "frozen":
		what = map[string]string{"stopped": "a signal", "traced": "a debugger", "frozen": "its cgroup"}[c.Thread.State]
	case c.Fault == waits.OtherCall:
		what, where = oddCall(c), line(s.stack())
	case s.State == "mismatched":
		what, where = callOrWait(c.Thread), line(s.stack())
	case s.State == "device_hung" && c.Thread.Recorded != nil:
		where = ", which never finished " + callName(c.Thread.Recorded.Op) + line(s.stack())
	case s.fromDumps() && s.State == "blocked" && s.awaitedCall() != nil:
		where = " before " + callName(s.awaitedCall().Op) + line(s.stack())
	case s.State == "misconfigured":
		where += ": " + plural(n, "it ", "they ") + atOdds(c.Mismatch)
	case c.Dead != nil:
		where = fmt.Sprintf("%s, since its thread %q died of %s%s", at(c.Thread.Stack), c.Dead.Name, exception(&c.Dead.Exception), at(c.Dead.Exception.Frames))
	case s.State == "blocked" && s.holdsExit():
		where += ", which holds up its exit"
	default:
		where += inTask(c.Thread)
	}
	return strings.NewReplacer("{is}", is, "{was}", was, "{what}", what).Replace(wording) + where
}

func crash(p *jobs.Proc) string {
	switch e := p.End.Exception; {
	case e != nil && e.Type == "SystemExit":
		return "sys.exit(" + firstLine(e.Message) + ")"
	case e != nil && len(quotedTraceback(e.Message)) > 0:
		return lastLine(e.Message)
	case e != nil:
		return exception(e)
	case p.End.ExitCode != nil:
		return fmt.Sprint("exit status ", *p.End.ExitCode)
	}
	if p.End.LastWords != "" {
		return p.End.Signal + " (" + clip(p.End.LastWords) + ")"
	}
	return p.End.Signal
}

func signalOf(p *jobs.Proc) string {
	if p.End.Exception == nil {
		return p.End.Signal
	}
	if p.End.Exception.Type == "KeyboardInterrupt" {
		return "SIGINT"
	}
	return "a signal (" + firstLine(p.End.Exception.Message) + ")"
}

// relation says how a link of a chain suffers from its root.
func (s Subject) relation(root Subject) string {
	name := procName(s.Proc)
	if root.Proc == nil || root.Proc.Host != s.Proc.Host {
		name = procsOnHosts([]*jobs.Proc{s.Proc})
	}
	if root.Proc != nil && s.Part.Job.Links[s.Proc] != nil && s.culprit() == nil {
		return name + map[bool]string{true: " waits", false: " waited"}[s.Proc.Live()] + " for it" + at(s.stack())
	}
	return name + " " + s.fault(1)
}

// victims says what the rest of a job suffers or, where nobody does, what the culprit waits on.
func victims(job *analysis.Job, root Subject, roots []Subject) []string {
	it := "it"
	if len(jobs.Those(roots, func(s Subject) bool { return s.Part.Job == job })) > 1 {
		it = "them"
	}
	if len(root.Chain) > 2 && root.Actor == nil && root.Device == nil { // job, link, root
		it = root.parts[root.Chain[len(root.Chain)-2].Component].Name
	}
	waiting := jobs.Those(job.Waits.Waiting, func(t *waits.Thread) bool { return job.Culprits[t.Proc] == nil })
	followers := jobs.Those(job.Failures.Failed, func(p *jobs.Proc) bool { return !job.First(p) && p.Rank >= 0 })

	switch n, c := len(waiting), root.culprit(); {
	case root.Actor != nil && root.Proc.ActorsOnly:
		return otherActors(job)
	case root.State == "slow":
		return []string{fmt.Sprintf("the other ranks spend %.0f%% of their time waiting for %s in %s", 100*job.Slowdown(root.Proc), it, commonest(job.Pace.Waits))}
	case c != nil && c.Fault == waits.OtherCall:
		return []string{variant(job, c.Calls, c.Calls.Variants[0], "entered")}
	case root.State == "mismatched" && n > 0:
		return []string{fmt.Sprintf("%s %s in %s%s", crowd(procsOf(waiting)), plural(n, "waits", "wait"), callOrWait(waiting[0]), line(waiting[0].Stack))}
	case root.State == "deadlocked":
		return []string{"they wait for each other"}
	case n > 0:
		verb := plural(n, "waits", "wait")
		if job.Failures.Hung {
			verb = "waited"
		}
		clause := fmt.Sprintf("%s %s for %s in %s", crowd(procsOf(waiting)), verb, it, waitNames(waiting))
		if len(job.Waits.TimedOut) > 0 {
			clause += " until a time-out"
		}
		if waiting[0].ByVote {
			clause += " (nothing shows who waits, so the majority's place is taken for the wait)"
		}
		return []string{clause}
	case len(followers) > 0 && root.Proc != nil && root.Proc.IsLauncher:
		return []string{fmt.Sprintf("it stopped its %s, of which none was at fault", ranks(len(followers)))}
	case len(followers) > 0 && !job.Failures.Hung:
		return []string{fmt.Sprintf("%s failed after %s", Count(len(followers), "other rank"), it)}
	case root.State == "unreachable" && len(job.Waits.Working) > 0:
		return []string{"its ranks' peers still advance, so it may be only its agent"}
	case root.State == "unreachable":
		return []string{"no peer of its ranks is seen to advance"}
	case root.State == "blocked" && c != nil && !c.Proc.RecordsOnly && c.Dead == nil && len(root.Chain) <= 2 && !root.holdsExit():
		subject := map[bool]string{true: "it", false: "each"}[it == "it"]
		if c.Thread.Program != "" {
			subject = "its child " + c.Thread.Program
		}
		clause := subject + " " + doing(c.Thread) + " for " + roughly(c.Thread.For)
		if c.Thread.Unserved {
			clause += ", and no worker is at a task"
		}
		return []string{clause}
	}
	return nil
}

// otherActors is for a runtime in which actors call each other.
func otherActors(job *analysis.Job) (clauses []string) {
	var followers []string
	for _, p := range job.Procs {
		for _, actor := range p.Actors {
			if actor.Propagated {
				followers = append(followers, p.Name+"/"+actor.Name)
			}
		}
	}
	if len(followers) > 0 {
		clauses = append(clauses, List(followers)+" failed after it")
	}
	if names, first := handlers(job, func(t *waits.Thread) bool { return t.Doing == waits.Collective && t.For > 0 }); first != nil {
		clauses = append(clauses, fmt.Sprintf("%s %s in %s", List(names), plural(len(names), "waits", "wait"), first.Place.Name))
	}
	if names, first := handlers(job, func(t *waits.Thread) bool { return t.Doing == waits.Await && t.For > 0 }); first != nil {
		clauses = append(clauses, fmt.Sprintf("%s %s, perhaps for another actor", List(names), plural(len(names), "waits", "wait")))
	}
	return clauses
}

// handlers names the actors that are not stalled and whose thread meets a condition.
func handlers(job *analysis.Job, condition func(*waits.Thread) bool) (names []string, first *waits.Thread) {
	for _, h := range job.Waits.Handlers {
		if h.Thread != nil && !h.Stalled && condition(h.Thread) {
			names, first = append(names, h.Proc.Name+"/"+h.Actor.Name), cmp.Or(first, h.Thread)
		}
	}
	return slices.Compact(names), first
}
