package mesh

import (
	"cmp"
	"maps"
	"slices"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/explain"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// Annotate adds to a report what the engine cannot know: hosts, pids, lines and evidence, and a summary in
// the words of a job. It changes no verdict but healthy, for a mesh with nothing in it or with a part hidden.
func (p *Provider) Annotate(report *engine.Report) {
	p.model.addStates(report)
	explainer, hidden := explain.New(p.mesh, p.model.parts), p.hidden()
	subjects := func(findings []engine.Finding) (all []explain.Subject) {
		for i := range findings {
			if all = append(all, explainer.Subject(&findings[i])); p.isLive(findings[i].Component) {
				all[i].Fill()
			}
		}
		return all
	}
	roots, open := subjects(report.RootCauses), subjects(report.Open)

	var summary string
	switch {
	case report.Verdict == engine.RootCause && p.mixed:
		summary = p.describeMixed(report, explainer, roots)
	case report.Verdict == engine.RootCause:
		summary = explainer.Culprits(roots)
	case len(report.Unexamined) > 0:
	case report.Verdict == engine.Healthy && p.gathered.Unread != nil:
		summary = "no rank of these dumps has an operation pending, so the job hung or died outside its collectives, or the dumps were taken as it ran"
		report.Verdict, report.Reason = engine.Inconclusive, summary
	case report.Verdict == engine.Healthy && hidden != "":
		summary = hidden
		report.Verdict, report.Reason = engine.Inconclusive, summary
	case report.Verdict == engine.Healthy && len(p.mesh.Jobs) == 0 && !p.mixed:
		summary = "no Python process is being watched on " + explain.Count(len(p.mesh.Hosts), "host") + `: start one with "meshadmin run", or attach to it`
		report.Verdict, report.Reason = engine.Inconclusive, summary
	case report.Verdict == engine.Healthy && !p.mixed:
		summary = explainer.Health()
	case report.Verdict != engine.Healthy:
		summary = explainer.Doubt(open)
		report.Reason = cmp.Or(p.gathered.Stopped, summary, report.Reason)
	}
	report.Summary = cmp.Or(summary, report.Summary)
	for i, spot := range report.BlindSpots {
		if part := p.model.parts[spot.Component]; p.mesh.Shared && !p.mixed && part.Job != nil && p.model.kinds[spot.Component] != jobType {
			report.BlindSpots[i].Component = part.Job.Name + "/" + part.Name
		}
	}
	report.BlindSpots = append(report.BlindSpots, p.otherBlindSpots(report.Verdict)...)

	for _, s := range slices.Concat(roots, open) {
		if len(p.mesh.Jobs) == 1 && s.Part.Host != nil && s.Part.Job == nil && len(s.Chain) > 1 {
			s.Finding.Job = p.mesh.Jobs[0].Name
		}
		s.Component = cmp.Or(s.Name, s.Component)
		for i, step := range s.Chain {
			s.Chain[i].Component = cmp.Or(p.model.parts[step.Component].Name, step.Component)
		}
	}
}

func (p *Provider) isLive(component string) bool {
	part := p.model.parts[component]
	return part.Job != nil || part.Host != nil
}

// hidden says why a host may have processes that its agent does not show, or returns "".
func (p *Provider) hidden() string {
	for _, host := range p.mesh.Hosts {
		for _, gap := range host.Gaps {
			if gap.Code != evidence.HookRemoved {
				return "on " + host.Name + ", " + gap.Message
			}
		}
	}
	return ""
}

// otherBlindSpots are those that lie below no suspect of the engine's.
func (p *Provider) otherBlindSpots(verdict engine.Verdict) (spots []engine.BlindSpot) {
	for _, host := range p.mesh.Hosts {
		for _, gap := range host.DeviceGaps {
			if verdict != engine.Healthy { // where they cannot have mattered
				spots = append(spots, engine.BlindSpot{Component: host.Name, Fact: gap.Code, Status: engine.StatusUnknown, Note: gap.Message})
			}
		}
		for _, gap := range host.Gaps {
			spots = append(spots, engine.BlindSpot{Component: host.Name, Fact: gap.Code, Status: engine.StatusUnknown, Note: gap.Message})
		}
		if host.Outdated && p.source != nil && slices.ContainsFunc(host.Procs, (*jobs.Proc).Live) {
			spots = append(spots, engine.BlindSpot{Component: host.Name, Fact: "threads", Status: engine.StatusUnknown, Note: explain.Upgrade})
		}
	}
	for _, job := range p.mesh.Jobs {
		of := ""
		if p.mesh.Shared {
			of = job.Name + "/"
		}
		who, why := explain.RecordGaps(job.Job)
		for i := range who {
			spots = append(spots, engine.BlindSpot{Component: of + who[i], Fact: evidence.NoRecords, Status: engine.StatusUnknown, Note: why[i]})
		}
		if p.gathered.Unread != nil {
			spots = append(spots, p.unreadDumps(job.Absent)...)
		}
		for _, rank := range job.Members {
			if job.Pace.Steady && !job.Pace.Timed && rank.Activity.Unsampled != nil {
				spots = append(spots, engine.BlindSpot{
					Component: of + rank.Name, Fact: "slowdown", Status: engine.StatusUnknown, Note: "it could not be sampled: " + rank.Activity.Unsampled.Message,
				})
			}
		}
	}
	return spots
}

// unreadDumps lists the files that were not used, and the ranks that left none.
func (p *Provider) unreadDumps(absent jobs.Ranks) (spots []engine.BlindSpot) {
	add := func(ranks jobs.Ranks, note string) {
		spots = append(spots, engine.BlindSpot{Component: explain.AbsentPart(nil, ranks).Name, Fact: evidence.NoRecords, Status: engine.StatusUnknown, Note: note})
	}
	for _, rank := range slices.Sorted(maps.Keys(p.gathered.Unread)) {
		add(jobs.RanksOf(rank), p.gathered.Unread[rank])
	}
	apart, together := absent.Split(threshold.MostAbsent)
	for _, ranks := range append(apart.Each(), together) {
		if len(ranks) > 0 && p.gathered.Unread[ranks.First()] == "" {
			add(ranks, "it left no dump")
		}
	}
	return spots
}
