package jobs

import (
	"cmp"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/byrank"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/collectives"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// Job is one attempt of one set of ranks. The procs of a launch that has no ranks are a job too.
type Job struct {
	// Name is no other job's. Aliases find it too, if no other has them. FormerName is the one of them that
	// its ranks' variables give, such as port-29500, and the only one that the first release knew.
	Name, FormerName string
	Aliases          []string
	Owner            string
	// Restarted is set if an earlier attempt was left aside.
	Restarted bool
	// Key is the same in every diagnosis of this attempt.
	Key    string
	World  int // 0 if unknown
	Ranked bool
	// Members are the ranks or, where there are none, the topmost procs.
	Members   []*Proc
	Launchers []*Proc
	// Drivers hand tasks to the workers among Procs. They may be Members or Launchers too.
	Drivers []*Proc
	// Absent are the ranks of the world that no agent has told of, and Starting the procs that may yet become those.
	Absent   Ranks
	Starting []*Proc
	// Procs holds all of the above, and their children.
	Procs []*Proc
	evidence.Settings

	// Records is nil if no member has any. Launched has, by NCCL's counts, the most time since each last launched a collective.
	Records  *collectives.Job
	Launched map[*Proc]time.Duration

	byNumber byrank.Map[Proc]
}

// Fault is what all findings about this attempt have in common.
func (j *Job) Fault() string { return "job/" + j.Key }

// StartedAt is when its first member began.
func (j *Job) StartedAt() time.Time { return slices.MinFunc(j.Members, byAge).StartedAt }

func byAge(a, b *Proc) int { return a.StartedAt.Compare(b.StartedAt) }

// findJobs takes the number of procs.
func (m *Mesh) findJobs(count int) {
	var others []*Proc
	ranks := make([]*Proc, 0, count)
	hasRanks := map[string]bool{}
	for _, host := range m.Hosts {
		for _, p := range host.Procs {
			if p.Rank >= 0 {
				ranks, hasRanks[p.LaunchKey()] = append(ranks, p), true
			} else {
				others = append(others, p)
			}
		}
	}
	slices.SortStableFunc(ranks, byAge)

	var jobs []*Job
	for _, named := range byName(ranks) {
		if !recurs(named) {
			jobs = append(jobs, &Job{Ranked: true, Members: named})
			continue
		}
		for _, members := range tellApart(named) {
			current := latestAttempt(members)
			if len(current) < len(members) {
				m.PastJobs++
			}
			jobs = append(jobs, &Job{Ranked: true, Members: current, Restarted: len(current) < len(members)})
		}
	}
	jobs = reunite(jobs)
	launch := func(p *Proc) string {
		if p.ActorsOnly {
			return "" // their calls cross hosts
		}
		return p.LaunchKey()
	}
	for _, procs := range GroupBy(Those(others, func(p *Proc) bool { return !hasRanks[p.LaunchKey()] }), launch) {
		if tops := current(topsOf(procs)); len(tops) > 0 {
			newest := slices.MaxFunc(tops, byAge)
			jobs = append(jobs, &Job{FormerName: cmp.Or(newest.FormerName, newest.Name), Members: tops})
		}
	}

	var newest time.Time
	for _, job := range jobs {
		if began := job.StartedAt(); began.After(newest) {
			newest = began
		}
		if job.isPast(jobs) {
			m.PastJobs++
		} else {
			m.Jobs = append(m.Jobs, job)
		}
	}
	for _, job := range m.Jobs {
		job.complete()
	}
	for _, job := range m.Jobs {
		job.adoptServer()
		job.adoptCluster(m.launches[job.Members[0].launch])
	}
	m.nameJobs()
	m.Shared = len(m.Jobs) > 1
	// A host that was lost before the newest job began, and has no part in any, is history.
	m.Hosts = slices.DeleteFunc(m.Hosts, func(h *Host) bool {
		return !h.DownAt.IsZero() && h.DownAt.Before(newest) && !slices.ContainsFunc(h.Procs, func(p *Proc) bool { return p.Job != nil })
	})
}

// byName groups ranks by their job's id, its --job-name and its world size.
func byName(ranks []*Proc) (groups [][]*Proc) {
	for _, alike := range GroupBy(ranks, func(p *Proc) string { return p.Proc.Job }) {
		for _, named := range groupByKnown(alike, func(p *Proc) string { return p.Naming.Given }) {
			groups = append(groups, groupByKnown(named, func(p *Proc) int { return p.World })...)
		}
	}
	return groups
}

// groupByKnown puts the ranks whose key is zero with the first whose key is not.
func groupByKnown[K comparable](ranks []*Proc, key func(*Proc) K) [][]*Proc {
	var known K
	for _, p := range ranks {
		known = cmp.Or(known, key(p))
	}
	return GroupBy(ranks, func(p *Proc) K { return cmp.Or(key(p), known) })
}

func namedApart(a, b *Proc) bool {
	return a.Naming.Given != "" && b.Naming.Given != "" && a.Naming.Given != b.Naming.Given
}

// worldOf returns the size that most ranks claim.
func worldOf(ranks []*Proc) int {
	claims := LargestFirst(Those(ranks, func(p *Proc) bool { return p.World > 0 }), func(p *Proc) int { return p.World })
	if len(claims) == 0 {
		return 0
	}
	return min(claims[0][0].World, threshold.MostRanks)
}

// goneAt returns when the proc ended or its host was lost, or zero.
func (p *Proc) goneAt() time.Time { return cmp.Or(p.End.At, p.Host.DownAt) }

func (p *Proc) endedBefore(t time.Time) bool {
	return !p.goneAt().IsZero() && p.goneAt().Before(t.Add(threshold.Tick))
}

// recurs reports whether a rank occurs twice.
func recurs(ranks []*Proc) bool {
	numbers := make([]int, len(ranks))
	for i, p := range ranks {
		numbers[i] = p.Rank
	}
	slices.Sort(numbers)
	return len(slices.Compact(numbers)) < len(ranks)
}

// tellApart splits ranks that share a job's name but cannot be one job, since a rank occurs twice
// at one time. Two jobs on different hosts often share the default port.
func tellApart(ranks []*Proc) [][]*Proc {
	groups := [][]*Proc{ranks}
	for _, key := range []func(*Proc) string{
		func(p *Proc) string { return p.Naming.Given + "/" + p.Naming.SchedulerID + "/" + p.Naming.Owner },
		func(p *Proc) string { return p.Master }, func(p *Proc) string { return p.Naming.Script }, (*Proc).LaunchKey,
	} {
		var finer [][]*Proc
		for _, group := range groups {
			if split := GroupBy(group, key); overlaps(group) && (len(split) < len(group) || group[0].World <= 1) {
				finer = append(finer, split...)
			} else {
				finer = append(finer, group)
			}
		}
		groups = finer
	}
	return groups
}

func overlaps(ranks []*Proc) bool {
	holder := map[int]*Proc{}
	for _, p := range ranks {
		if before := holder[p.Rank]; before != nil && !before.endedBefore(p.StartedAt) {
			return true
		}
		holder[p.Rank] = p
	}
	return false
}

// reunite joins the parts of a job that fell apart because some ranks passed another port or world size.
// A part that lacks ranks and has not finished joining takes in others that were started with it, or that
// fill its gaps exactly.
func reunite(jobs []*Job) []*Job {
	for i := 0; i < len(jobs); i++ {
		for j := 0; j < len(jobs); j++ {
			if i != j && lacks(jobs[i].Members, jobs[j].Members) {
				jobs[i].Members = slices.SortedStableFunc(slices.Values(slices.Concat(jobs[i].Members, jobs[j].Members)), byAge)
				jobs, i = slices.Delete(jobs, j, j+1), -1
				break
			}
		}
	}
	return jobs
}

func lacks(part, other []*Proc) bool {
	joining := func(p *Proc) bool { return p.Rendezvous != nil && !p.Rendezvous.Done }
	world, a, b := worldOf(part), part[0], other[0]
	if len(part) >= world || namedApart(a, b) || a.Rendezvous == nil || b.Rendezvous == nil || a.endedBefore(b.StartedAt) || b.endedBefore(a.StartedAt) {
		return false
	}
	both := slices.Concat(part, other)
	siblings := slices.ContainsFunc(part, func(p *Proc) bool { return p.LaunchKey() == b.LaunchKey() && p.Above == b.Above })
	fits := !overlaps(both) && len(both) <= max(world, worldOf(other))
	return siblings && (fits || slices.ContainsFunc(part, joining)) ||
		fits && slices.ContainsFunc(both, joining) && (a.Proc.Job == b.Proc.Job || len(both) == world && b.World == world)
}

// latestAttempt drops the ranks that a restart has replaced, or is about to.
func latestAttempt(ranks []*Proc) []*Proc {
	var restart time.Time
	holder := map[int]*Proc{}
	for _, p := range ranks {
		if before := holder[p.Rank]; before != nil && before.endedBefore(p.StartedAt) && !before.StartedAt.Before(restart) {
			restart = p.StartedAt
		}
		holder[p.Rank] = p
	}
	return Those(ranks, func(p *Proc) bool {
		if restart.IsZero() || !p.StartedAt.Before(restart) {
			return true
		}
		followed := p.Error == framework.LostPeer || p.End.Signal == "SIGTERM"
		return !p.endedBefore(restart) && (!followed || !p.endedBefore(restart.Add(threshold.Restart)))
	})
}

// isPast reports whether the job is over and something has taken its place. While its `run`
// lingers, only a job of that same run can do so.
func (j *Job) isPast(jobs []*Job) bool {
	var end time.Time
	held, launches := false, map[string]bool{}
	for _, p := range j.Members {
		if p.goneAt().IsZero() || !j.Ranked && slices.ContainsFunc(p.Descendants(), func(child *Proc) bool { return child.goneAt().IsZero() }) {
			return false
		}
		if p.goneAt().After(end) {
			end = p.goneAt()
		}
		held, launches[p.LaunchKey()] = held || p.Held, true
	}
	return slices.ContainsFunc(jobs, func(other *Job) bool {
		return other != j && slices.ContainsFunc(other.Members, func(p *Proc) bool {
			return p.StartedAt.After(end.Add(-threshold.Tick)) && other.Members[0].StartedAt.After(j.Members[0].StartedAt) &&
				(!held || launches[p.LaunchKey()])
		})
	})
}

func (j *Job) adopt(procs ...*Proc) {
	for _, p := range procs {
		if p.Job == nil {
			p.Job, p.index = j, len(j.Procs)
			j.Procs = append(j.Procs, p)
		}
	}
}

func (j *Job) complete() {
	j.Key = Key(j.Members[0].Reference)
	if j.Ranked {
		j.FormerName, j.World = LargestFirst(j.Members, func(p *Proc) string { return p.Proc.Job })[0][0].Proc.Job, worldOf(j.Members)
	}
	began := j.Members[0].StartedAt
	slices.SortStableFunc(j.Members, func(a, b *Proc) int { return cmp.Compare(a.Rank, b.Rank) })
	present := make([]int, 0, len(j.Members))
	j.Procs = make([]*Proc, 0, len(j.Members)*5/4)
	for _, p := range j.Members {
		j.adopt(p)
		j.adopt(p.Descendants()...)
		present = append(present, p.Rank)
		for above := p.Above; j.Ranked && above != nil && above.Rank < 0 && above.Job == nil; above = above.Above {
			j.adopt(above)
			above.IsLauncher, j.Launchers = true, append(j.Launchers, above)
		}
	}
	j.Absent = RanksOf(present...).missingFrom(j.World)
	// Under spawn, a rank is known as one only when it calls init_process_group.
	if len(j.Absent) == 0 {
		return
	}
	for _, parent := range slices.Concat(j.Launchers, j.Members) {
		for _, p := range parent.Children {
			if p.Rank < 0 && !p.IsLauncher && !p.Framework.Serves() && !p.endedBefore(began) && (p.Live() || p.Failed()) &&
				(parent.IsLauncher || parent.Rendezvous != nil && !parent.Rendezvous.Done) {
				j.adopt(append([]*Proc{p}, p.Descendants()...)...)
				j.Starting = append(j.Starting, p)
			}
		}
	}
}

// Unseen returns the members of which nothing current is known.
func (j *Job) Unseen() []*Proc { return Those(j.Members, func(p *Proc) bool { return !p.Seen() }) }

// UnseenRanks returns the ranks of those, together with the absent ones.
func (j *Job) UnseenRanks() Ranks {
	var unseen []int
	for _, p := range Those(j.Unseen(), func(p *Proc) bool { return p.Rank >= 0 }) {
		unseen = append(unseen, p.Rank)
	}
	return Union(j.Absent, RanksOf(unseen...))
}
