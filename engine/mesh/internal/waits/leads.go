package waits

import (
	"cmp"
	"slices"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// chooseLeads finds the thread of each proc that does its part in the job. That is the main one, unless it
// only stands by while another takes part in collectives, or runs what those threads of other ranks do.
func (g *graph) chooseLeads() {
	onMain := slices.ContainsFunc(g.job.Members, func(p *jobs.Proc) bool { return len(g.threads.Of(p)) > 0 && g.threads.Of(p)[0].Doing == Collective })
	entry := func(t *Thread) (key string) {
		if own := t.Own(); len(own) > 0 {
			key = own[len(own)-1].File + " " + own[len(own)-1].Function
		}
		return key
	}
	standsBy := func(main *Thread) bool {
		return main.Is(Join, Exit, Pool, Queue) || !onMain && main.Is(Event, Poll, Sleep, Serving, Spare, Unknown, MaybeReply)
	}
	entries := map[string]bool{}
	for _, p := range g.job.Procs {
		threads := g.threads.Of(p)
		if len(threads) == 0 {
			continue
		}
		g.Leads.Set(p, threads[0])
		waiters := firstOf(threads[1:], doing(Collective), func(t *Thread) bool {
			return t.Doing == Connection && !t.Library && p.Rank >= 0 && g.awaitsRank(t) && threads[0].Is(Join, Exit, Pool)
		})
		if lead := g.leadOfTasks(p); lead != nil {
			g.Leads.Set(p, cmp.Or(lead.Delegate, lead))
		} else if threads[0].Delegate != nil {
			g.Leads.Set(p, threads[0].Delegate)
		} else if len(waiters) > 0 && standsBy(threads[0]) && !p.ActorsOnly {
			g.Leads.Set(p, waiters[0])
			entries[entry(waiters[0])] = true
		}
	}
	for _, p := range g.job.Members {
		if lead := g.Leads.Of(p); lead != nil && lead.IsMain() && standsBy(lead) && !p.ActorsOnly {
			alike := jobs.Those(g.threads.Of(p)[1:], func(t *Thread) bool { return !t.Library && entries[entry(t)] })
			g.Leads.Set(p, append(alike, lead)[0])
		}
		g.InCollectives = g.InCollectives || g.Leads.Of(p) != nil && g.Leads.Of(p).Doing == Collective
	}
}

func (g *graph) awaitsRank(t *Thread) bool {
	return slices.ContainsFunc(t.Channels, func(c evidence.Channel) bool {
		return slices.ContainsFunc(g.holders(t, &c), func(p *jobs.Proc) bool { return p.Rank >= 0 || p.IsLauncher && c.Kind == evidence.TCP })
	})
}

// waitsForRanks reports whether a thread is a victim by its nature.
func (g *graph) waitsForRanks(t *Thread) bool {
	return t.Doing == Collective || t.Proc.Rank >= 0 && t.Doing == Connection && g.awaitsRank(t) ||
		t.Proc.Rank >= 0 && t.Doing == FileLock && slices.ContainsFunc(g.job.Members, func(p *jobs.Proc) bool { return p.PID == t.On.PID && p.Host == t.Proc.Host && p != t.Proc })
}

// vote is the last resort. Where nothing shows who waits, a true majority at one place is taken to wait for the rest.
func (g *graph) vote() {
	leads := g.leadsOf(g.job.Members)
	if !g.job.Ranked || slices.ContainsFunc(leads, func(t *Thread) bool { return g.waitsForRanks(t) || t.Is(Hidden, Serving, Spare) || t.Proc.RecordsOnly }) {
		return
	}
	voters := jobs.Those(leads, func(t *Thread) bool { return t.Is(Poll, Unknown, Spin, Retry) && t.For >= g.recent && len(t.Stack) > 0 })
	groups := jobs.LargestFirst(voters, (*Thread).loop)
	if len(groups) == 0 || 2*len(groups[0]) <= max(len(g.job.Members), g.job.World) || len(groups[0]) == len(g.job.Members) {
		return
	}
	for _, t := range groups[0] {
		t.Doing, t.ByVote, t.Place = Collective, true, framework.Place{WaitsFor: framework.Peers, Name: t.Function()}
	}
}

// Function returns the name of the innermost function of the user's own.
func (t *Thread) Function() string {
	if own := t.Own(); len(own) > 0 {
		return own[0].Function
	}
	return "a connection"
}

// loop is equal for threads in one function that was reached one way, whichever line they are at.
func (t *Thread) loop() string {
	switch own := t.Own(); len(own) {
	case 0:
		return t.Stack.Key()
	case 1: // a flat script is all one function
		return own.Key()
	default:
		return own[0].Function + own[1:].Key()
	}
}

func (g *graph) leadsOf(procs []*jobs.Proc) []*Thread {
	leads := make([]*Thread, 0, len(procs))
	for _, p := range procs {
		if lead := g.Leads.Of(p); lead != nil {
			leads = append(leads, lead)
		}
	}
	return leads
}
