package mesh

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/places"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/scene"
)

// fact reads one fact off a part of the scene. It returns nil if the fact does not apply.
type fact[T any] struct {
	name  string
	round round
	read  func(T) any
}

// unknown is the value of a fact that could not be had.
type unknown struct {
	status engine.Status
	note   string
}

func when(applies bool, value any) any {
	if !applies {
		return nil
	}
	return value
}

var jobFacts = []fact[*scene.Job]{
	{"hang_after", nodesRound, func(j *scene.Job) any { return j.HangAfter.Seconds() }},
	{"failed_ranks", nodesRound, func(j *scene.Job) any { return len(j.Failed) }},
	{"unfolding", stacksRound, func(j *scene.Job) any { return j.Unfolding }},
	{"unwatched_ranks", nodesRound, func(j *scene.Job) any { return j.Unwatched() }},
	{"unread_ranks", stacksRound, func(j *scene.Job) any { return len(j.UnreadRanks) }},
	{"waiting_ranks", closerLook, func(j *scene.Job) any { return len(j.Waiting) }},
	{"waited_for", closerLook, func(j *scene.Job) any { return j.WaitedFor.Seconds() }},
	{"working_ranks", closerLook, func(j *scene.Job) any { return len(j.Working) }},
	{"pausing_ranks", closerLook, func(j *scene.Job) any { return len(j.Pausing) }},
	{"motionless_ranks", closerLook, func(j *scene.Job) any { return len(j.Motionless) }},
	{"slowdown", closerLook, func(j *scene.Job) any {
		return slices.MaxFunc(j.Members, func(a, b *scene.Proc) int { return cmp.Compare(a.Slowdown, b.Slowdown) }).Slowdown
	}},
}

var procFacts = []fact[*scene.Proc]{
	{"hang_after", nodesRound, func(p *scene.Proc) any { return p.Job.HangAfter.Seconds() }},
	{"seen", nodesRound, func(p *scene.Proc) any { return p.Seen() }},
	{"ended", nodesRound, func(p *scene.Proc) any { return p.Ended }},
	{"signal", nodesRound, func(p *scene.Proc) any { return cmp.Or(p.Signal, "none") }},
	{"error", nodesRound, func(p *scene.Proc) any { return string(p.Error) }},
	{"oom_killed", nodesRound, func(p *scene.Proc) any { return p.OOMKilled }},
	{"failed_first", stacksRound, func(p *scene.Proc) any {
		if p.Doubt != "" {
			return unknown{engine.StatusUnknown, p.Doubt}
		}
		return p.First
	}},
	{"schedule", stacksRound, func(p *scene.Proc) any { return when(p.Active(), p.Schedule) }},
	{"stack", stacksRound, stackFact},
	{"spinning", stacksRound, func(p *scene.Proc) any { return when(p.Active(), p.Spinning) }},
	{"still_for", closerLook, func(p *scene.Proc) any {
		if p.MayMove() {
			return unsampled(p)
		}
		return when(p.Active() && !p.Moving, p.StillFor.Seconds())
	}},
	{"awaited_for", closerLook, func(p *scene.Proc) any { return p.AwaitedFor.Seconds() }},
	{"outvoted", closerLook, func(p *scene.Proc) any { return p.Outvoted }},
	{"left_early", closerLook, func(p *scene.Proc) any { return p.LeftEarly }},
	{"slowdown", closerLook, func(p *scene.Proc) any {
		if p.MayDrag() {
			return unsampled(p)
		}
		return p.Slowdown
	}},
	{"no_room", closerLook, func(p *scene.Proc) any { return p.LacksRoom() }},
}

func unsampled(p *scene.Proc) unknown {
	return unknown{engine.StatusUnknown, "it could not be sampled: " + p.Unsampled}
}

func stackFact(p *scene.Proc) any {
	switch {
	case !p.Seen() && p.Rank >= 0:
		return unknown{engine.StatusTransient, "its agent does not answer"}
	case !p.Active():
		return nil
	case p.Hidden() && p.Unread == nil:
		return unknown{engine.StatusUnknown, "no stack was taken before it ended: see --sample-every"}
	case p.Hidden() && p.Unread.Code == "forbidden":
		return unknown{engine.StatusForbidden, p.Unread.Message}
	case p.Hidden():
		return unknown{engine.StatusUnknown, p.Unread.Message}
	case p.Waits():
		return string(places.Peers)
	}
	return string(p.Place.WaitsFor)
}

var hostFacts = []fact[*scene.Host]{
	{"status", nodesRound, func(h *scene.Host) any {
		if h.Silence != "" {
			return unknown{engine.StatusUnknown, h.Silence}
		}
		return h.Status
	}},
	{"disk_full", closerLook, func(h *scene.Host) any { return slices.ContainsFunc(h.Procs, (*scene.Proc).LacksRoom) }},
}

var actorFacts = []fact[*scene.Actor]{
	{"hang_after", nodesRound, func(a *scene.Actor) any { return a.Proc.Job.HangAfter.Seconds() }},
	{"failed", nodesRound, func(a *scene.Actor) any { return a.Failed }},
	{"propagated", nodesRound, func(a *scene.Actor) any { return a.Propagated }},
	{"handler_for", nodesRound, func(a *scene.Actor) any { return a.HandlerFor.Seconds() }},
	{"moving", closerLook, func(a *scene.Actor) any {
		if a.Overdue() && !a.Sampled {
			return unknown{engine.StatusUnknown, "the stack of its handler's thread could not be read"}
		}
		return when(a.Overdue(), a.Moving)
	}},
}

func roundOf(kind, name string) round {
	return map[string]round{
		jobType: roundIn(jobFacts, name), procType: roundIn(procFacts, name),
		hostType: roundIn(hostFacts, name), actorType: roundIn(actorFacts, name),
	}[kind]
}

func roundIn[T any](facts []fact[T], name string) round {
	if i := slices.IndexFunc(facts, func(f fact[T]) bool { return f.name == name }); i >= 0 {
		return facts[i].round
	}
	return 0
}

// index finds the things of the present scene by the keys of their parts.
type index struct {
	jobs   map[string]*scene.Job
	hosts  map[string]*scene.Host
	actors map[string]*scene.Actor
	procs  map[string]*scene.Proc
}

func indexOf(sc *scene.Scene) index {
	in := index{map[string]*scene.Job{}, map[string]*scene.Host{}, map[string]*scene.Actor{}, map[string]*scene.Proc{}}
	for _, job := range sc.Jobs {
		in.jobs[job.Key] = job
	}
	for _, host := range sc.Hosts {
		in.hosts[host.Ref] = host
		for _, p := range scene.Those(host.Procs, func(p *scene.Proc) bool { return p.Job != nil }) {
			in.procs[p.Key] = p
			for _, actor := range p.Actors {
				in.actors[scene.Key(actor.Ref)] = actor
			}
		}
	}
	return in
}

// facts returns every fact of the rounds so far, for every part.
func (p *Provider) facts() (facts []engine.Fact) {
	in := indexOf(p.scene)
	facts = make([]engine.Fact, 0, len(p.cast)*len(procFacts))
	for name, part := range p.cast {
		sheet := sheet{name, p.done, &facts}
		switch job := in.jobs[part.key]; {
		case part.key == "":
			sheet.add("status", unknown{engine.StatusNotFound, "the mesh has none of that name"})
			sheet.add("hang_after", unknown{engine.StatusNotFound, "the mesh has none of that name"})
		case part.rank >= 0:
			fill(sheet, procFacts, nil)
			if sheet.add("seen", false); p.done == closerLook && job != nil && job.NeverStarted {
				sheet.add("awaited_for", unknown{engine.StatusNotFound, fmt.Sprintf("no agent has seen rank %d start", part.rank)})
			}
		case part.kind == jobType:
			fill(sheet, jobFacts, job)
		case part.kind == procType:
			fill(sheet, procFacts, in.procs[part.key])
		case part.kind == hostType:
			fill(sheet, hostFacts, in.hosts[part.key])
		default:
			fill(sheet, actorFacts, in.actors[part.key])
		}
	}
	return facts
}

// sheet collects the facts of one component.
type sheet struct {
	component string
	done      round
	facts     *[]engine.Fact
}

func (s sheet) add(name string, value any) {
	f := engine.Fact{Component: s.component, Name: name, Value: value}
	if u, ok := value.(unknown); ok {
		f.Value, f.Status, f.Note = nil, u.status, u.note
	}
	*s.facts = append(*s.facts, f)
}

// fill adds the facts of a thing. To one that is no longer there, none applies.
func fill[T any](s sheet, facts []fact[*T], thing *T) {
	for _, f := range facts {
		if f.round <= s.done && thing == nil {
			s.add(f.name, nil)
		} else if f.round <= s.done {
			s.add(f.name, f.read(thing))
		}
	}
}
