package mesh

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/scene"
)

// summarise puts the verdict into one sentence. Where it has nothing better, the engine's stays.
func (p *Provider) summarise(report *engine.Report, roots, open []subject, in index) {
	var summary string
	switch {
	case report.Verdict == engine.RootCause && p.mixed:
		summary = p.describeMixed(report, roots, in)
	case report.Verdict == engine.RootCause:
		summary = p.describeRoots(roots, in)
	case len(report.Unexamined) > 0:
	case report.Verdict == engine.Healthy && !p.mixed:
		summary = describeHealth(p.scene)
	case report.Verdict != engine.Healthy:
		if summary = describeDoubt(p.scene, open); summary != "" {
			report.Reason = summary
		}
	}
	report.Summary = cmp.Or(summary, report.Summary)
}

// describeRoots names the culprits of each job and then their victims.
func (p *Provider) describeRoots(roots []subject, in index) string {
	// Ranks with one fault at one line are one clause.
	type fault struct {
		job         *scene.Job
		state, deed string
	}
	var groups [][]subject
	groupOf := map[fault]int{}
	for _, s := range roots {
		i := len(groups)
		if s.kind == procType && s.isRank() {
			alike := fault{s.job, s.State, s.deed(1)}
			if known, found := groupOf[alike]; found {
				i = known
			}
			groupOf[alike] = i
		}
		if i == len(groups) {
			groups = append(groups, nil)
		}
		groups[i] = append(groups[i], s)
	}

	const most = 3
	var clauses []string
	for i, group := range groups[:min(len(groups), most)] {
		s := group[0]
		clause := who(group) + " " + s.deed(len(group))
		job := s.job
		for _, step := range s.Chain[1:] { // what it brought down on its way to the job
			link := p.subjectOf(&engine.Finding{Component: step.Component, State: step.State}, in)
			if link.proc != nil && link.actor == nil {
				clause += "; " + link.relation(s)
			}
			job = cmp.Or(job, link.job)
		}
		clauses = append(clauses, clause)
		if last := i+1 == min(len(groups), most) || groups[i+1][0].job != job; job != nil && last {
			clauses = append(clauses, victims(job, s, roots)...)
		} else if s.State == "unreachable" {
			clauses = append(clauses, "it ran no rank")
		}
	}
	if len(groups) > most {
		clauses = append(clauses, "and "+count(len(slices.Concat(groups[most:]...)), "more root cause"))
	}
	return strings.Join(clauses, "; ")
}

func (s subject) isRank() bool { return s.rank >= 0 || s.proc != nil && s.proc.Rank >= 0 }

func who(group []subject) string {
	s := group[0]
	var procs []*scene.Proc
	var absent []int
	for _, member := range group {
		procs, absent = append(procs, member.proc), append(absent, member.rank)
	}
	switch {
	case s.actor != nil:
		return s.short + " on " + s.Host
	case s.proc != nil:
		return procsOnHosts(procs)
	case s.kind == procType && s.rank >= 0:
		return rankList(absent)
	}
	return s.Component
}

// deed says what n subjects like this one did.
func (s subject) deed(n int) string {
	is, was := plural(n, "is", "are"), plural(n, "was", "were")
	at := at(s.Location)
	p := s.proc
	if p != nil && p.Ended {
		is = was
	}
	switch {
	case s.actor != nil && s.actor.Failed:
		return "failed with " + lastLine(s.actor.Message) + at
	case s.actor != nil:
		return fmt.Sprintf("has been stalled in its handler %s for %s%s", s.actor.Handler, roughly(s.actor.HandlerFor), strings.Replace(at, " in ", ", in ", 1))
	case s.State == "missing" && s.job != nil:
		return "never started, or " + plural(n, "runs", "run") + " where no agent watches"
	case s.State == "unreachable" && s.host != nil:
		return "is unreachable"
	case s.State == "disk_full" && s.host != nil:
		return "has no room on " + list(s.host.FullDisks())
	case p == nil:
		return "is in state " + s.State
	}
	switch s.State {
	case "crashed":
		return crash(p) + at
	case "killed":
		return was + " killed by " + signalOf(p)
	case "oom_killed":
		return was + " killed by the kernel for lack of memory"
	case "exited_early":
		return "exited early with no error" + at
	case "frozen":
		by := map[string]string{"stopped": "a signal", "traced": "a debugger", "frozen": "its cgroup"}[p.Schedule]
		return is + " frozen by " + by + at
	case "io_wait":
		return is + " in uninterruptible sleep" + at
	case "mismatched":
		return is + " mismatched, waiting in " + waitAndLine(p)
	}
	return is + " " + s.State + at
}

func crash(p *scene.Proc) string {
	switch e := p.Exception; {
	case e != nil && e.Type == "SystemExit":
		return "crashed with sys.exit(" + firstLine(e.Message) + ")"
	case e != nil && len(quotedTraceback(e.Message)) > 0:
		return "crashed with " + lastLine(e.Message)
	case e != nil:
		return "crashed with " + strings.TrimSuffix(e.Type+": "+firstLine(e.Message), ": ")
	case p.ExitCode != nil:
		return fmt.Sprint("crashed with exit status ", *p.ExitCode)
	}
	return "crashed with " + p.Signal
}

func signalOf(p *scene.Proc) string {
	if p.Exception == nil {
		return p.Signal
	}
	if p.Exception.Type == "KeyboardInterrupt" {
		return "SIGINT"
	}
	return "a signal (" + firstLine(p.Exception.Message) + ")"
}

// relation says how a link of a chain suffers from its root.
func (s subject) relation(root subject) string {
	name := s.proc.Name
	if root.proc == nil || root.proc.Host != s.proc.Host {
		name = procsOnHosts([]*scene.Proc{s.proc})
	}
	s.Location = locationOf(s.stack())
	if root.proc != nil && root.actor == nil && s.State == "blocked" {
		return name + " waits for it" + at(s.Location)
	}
	return name + " " + s.deed(1)
}

// victims says what a job's other ranks suffer.
func victims(job *scene.Job, root subject, roots []subject) (clauses []string) {
	it := "it"
	if len(slices.DeleteFunc(slices.Clone(roots), func(s subject) bool { return s.job != job })) > 1 {
		it = "them"
	}
	if len(root.Chain) > 2 && root.actor == nil { // job, link, root
		it = root.Chain[len(root.Chain)-2].Component
	}
	waiting := scene.Those(job.Waiting, func(p *scene.Proc) bool { return !p.Outvoted })
	followers := scene.Those(job.Failed, func(p *scene.Proc) bool { return !p.First && p.Rank >= 0 })

	switch n := len(waiting); {
	case root.State == "slow":
		var names []string
		for _, p := range job.Members {
			names = append(names, p.UsualWait)
		}
		names = slices.DeleteFunc(names, func(name string) bool { return name == "" })
		return []string{fmt.Sprintf("the other ranks spend %.0f%% of their time waiting for %s in %s", 100*root.proc.Slowdown, it, commonest(names))}
	case root.State == "mismatched":
		return []string{fmt.Sprintf("%s %s in %s", ranks(n), plural(n, "waits", "wait"), waitAndLine(waiting[0]))}
	case n > 0 && (len(job.Failed) == 0 || job.Hung):
		verb := plural(n, "waits", "wait")
		if job.Hung {
			verb = "waited"
		}
		clause := fmt.Sprintf("%s %s for %s in %s", ranks(n), verb, it, waitNames(waiting))
		if len(job.TimedOut) > 0 {
			clause += " until a time-out"
		}
		if job.ByMajority {
			clause += " (nothing shows who waits, so the majority's place is taken for the wait)"
		}
		return []string{clause}
	case len(followers) > 0:
		return []string{fmt.Sprintf("%s failed after %s", count(len(followers), "other rank"), it)}
	case root.State == "unreachable" && len(job.Working) > 0:
		return []string{"its ranks' peers still advance, so it may be only its agent"}
	case root.State == "unreachable":
		return []string{"no peer of its ranks is seen to advance"}
	}
	return nil
}

func waitNames(procs []*scene.Proc) string {
	var names []string
	for _, p := range procs {
		names = append(names, p.Place.Name)
	}
	return commonest(names)
}

func waitAndLine(p *scene.Proc) string {
	location := locationOf(p.Stack)
	if location == nil {
		return p.Place.Name
	}
	return p.Place.Name + " " + fileAndLine(location)
}
