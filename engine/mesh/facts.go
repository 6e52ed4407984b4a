package mesh

import (
	"cmp"
	"slices"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/analysis"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/explain"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waits"
)

// unknown is the value of a fact that could not be had. Nil is that of one that does not apply.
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

// setter takes the facts of one component.
type setter func(name string, value any)

// facts returns every fact of every component.
func (p *Provider) facts() []engine.Fact {
	count := 0
	for _, kind := range p.model.kinds {
		count += len(factNames()[kind])
	}
	facts := make([]engine.Fact, 0, count)
	for component, part := range p.model.parts {
		kind, first := p.model.kinds[component], len(facts)
		for _, name := range factNames()[kind] {
			facts = append(facts, engine.Fact{Component: component, Name: name})
		}
		set := func(name string, value any) {
			f := &facts[first+slices.Index(factNames()[kind], name)]
			if u, is := value.(unknown); is {
				f.Value, f.Status, f.Note = nil, u.status, u.note
			} else {
				f.Value = value
			}
		}
		switch {
		case kind == waitType:
			set("waited_for", part.Job.WaitedFor().Seconds())
		case part.Job == nil && part.Host == nil:
			set(factNames()[kind][0], unknown{engine.StatusNotFound, "the mesh has none of that name"})
		case kind == deviceType:
			set("error", string(part.Device.Class))
		case part.Absent != nil:
			if set("seen", false); part.Job.Waits.NeverStarted {
				set("awaited_for", unknown{engine.StatusNotFound, explain.NeverSeen(part.Absent)})
			}
		case kind == jobType:
			jobFacts(set, part.Job)
		case kind == procType:
			procFacts(set, part.Job, part.Proc)
		case kind == actorType:
			actorFacts(set, part)
		case part.Host.Silence != "":
			set("status", unknown{engine.StatusUnknown, part.Host.Silence})
		default:
			set("status", part.Host.Status)
			set("disk_full", len(p.mesh.FullDisks(part.Host)) > 0)
		}
	}
	return facts
}

func jobFacts(set setter, j *analysis.Job) {
	w := j.Waits
	set("hang_after", w.HangAfter.Seconds())
	set("failed_ranks", len(j.Failures.Failed))
	set("unfolding", j.Failures.Unfolding)
	set("unwatched_ranks", j.Unwatched())
	set("unread_ranks", len(w.Unread))
	set("unsure_threads", len(w.Unsure))
	set("waited_for", j.WaitedFor().Seconds())
	set("motionless_ranks", len(w.Culprits))
	waiting, working, pausing, slowdown := len(w.Unsettled), len(w.Working), len(w.Pausing), 0.0
	if j.Starts() {
		waiting = 0
	}
	if len(w.Stuck) > 0 { // whatever else goes on cannot end that
		working, pausing = 0, 0
	} else if len(w.Unsure) > 0 {
		pausing = 0
	} else if len(w.Culprits)+len(j.LeftEarly) == 0 && !w.NeverStarted {
		pausing = max(pausing, min(waiting, 1))
	}
	for _, p := range j.Members {
		slowdown = max(slowdown, j.Slowdown(p))
	}
	set("waiting_ranks", waiting)
	set("working_ranks", working)
	set("pausing_ranks", pausing)
	set("slowdown", slowdown)
}

func procFacts(set setter, j *analysis.Job, p *jobs.Proc) {
	c := cmp.Or(j.Culprits[p], &waits.Culprit{Fault: -1})
	set("hang_after", j.Waits.HangAfter.Seconds())
	set("seen", p.Seen())
	set("ended", p.Ended())
	set("signal", cmp.Or(p.End.Signal, "none"))
	set("error", string(p.Error))
	set("oom_killed", p.End.OOMKilled)
	set("left_early", j.LeftEarly[p])
	set("slowdown", j.Slowdown(p))
	set("no_room", j.LacksRoom(p))
	set("outvoted", c.Fault == waits.Outvoted)
	set("other_call", c.Fault == waits.OtherCall)
	set("own_device", c.Fault == waits.Sink && c.Thread.Doing == waits.Device)
	set("in_circle", c.Fault == waits.InCircle)
	set("at_odds", c.Fault == waits.AtOdds)
	set("late", c.Fault == waits.Late)
	if set("awaited_for", 0.0); j.Failures.Doubt[p] != "" {
		set("failed_first", unknown{engine.StatusUnknown, j.Failures.Doubt[p]})
	} else {
		set("failed_first", j.First(p))
	}
	if !p.Seen() && p.Rank >= 0 {
		set("stack", unknown{engine.StatusTransient, "its agent does not answer"})
	}

	unread := j.UnreadOf(p)
	t := cmp.Or(c.Thread, j.Links[p], unread, j.Waits.Leads.Of(p))
	if t == nil || j.First(p) || j.Settled() && !p.Live() || p.ActorsOnly {
		return
	}
	set("schedule", t.State)
	set("spinning", t.Spinning)
	set("still_for", when(t.For > 0, t.For.Seconds()))
	if c.Fault == waits.Sink || j.Links[p] != nil || unread != nil {
		// The graph has settled that its wait has lasted, also where a clock was set back by a step that did not end it.
		set("awaited_for", max(j.WaitedFor(), j.Waits.HangAfter).Seconds())
		set("still_for", max(t.For, j.Waits.HangAfter).Seconds())
	} else if j.WaitOf(p) != nil && j.Waits.Lasted() && len(j.Culprits) > 0 {
		// It began to wait a moment after the first. A snapshot of the hang's confirmation would show it running for good.
		set("still_for", max(t.For, j.Waits.HangAfter).Seconds())
	}
	switch {
	case t == unread && t.Doing == waits.Spin:
		set("still_for", unknown{engine.StatusUnknown, explain.Unread(t)})
		set("stack", "own")
	case t == unread && t.Activity.Unread != nil && t.Activity.Unread.Code == "forbidden":
		set("stack", unknown{engine.StatusForbidden, explain.Unread(t)})
	case t == unread:
		set("stack", unknown{engine.StatusUnknown, explain.Unread(t)})
	case c.Fault == waits.Sink:
		set("stack", "own")
	case c.Thread != nil && c.Fault != waits.Late, j.WaitOf(p) != nil, t.Doing == waits.Collective:
		set("stack", "peers")
	case j.Links[p] != nil, t.Is(waits.Child, waits.Pool):
		set("stack", "child")
	case t.Is(waits.Serving, waits.Spare):
		set("stack", "work")
	default:
		set("stack", "own")
	}
}

func actorFacts(set setter, part explain.Part) {
	actor, h := part.Actor, part.Job.HandlerOf(part.Actor)
	set("hang_after", part.Job.HangAfter.Seconds())
	set("propagated", actor.Propagated)
	if set("handler_for", 0.0); actor.Unread != "" {
		set("failed", unknown{engine.StatusUnknown, actor.Unread})
		return
	}
	if set("failed", actor.Failure != ""); h == nil {
		return
	}
	if set("handler_for", h.For.Seconds()); explain.UnreadHandler(part.Job, h) != "" {
		set("moving", unknown{engine.StatusUnknown, explain.UnreadHandler(part.Job, h)})
	} else {
		set("moving", when(h.For >= part.Job.HangAfter, !h.Stalled))
	}
}
