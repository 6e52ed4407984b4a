package scene

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/places"
	"github.com/meshadmin/meshadmin/introspect"
)

// maxWorld bounds what a workload's WORLD_SIZE can make us count.
const maxWorld = 1 << 20

// Job is one attempt of one set of ranks. The procs of a launch that has no ranks are a job too.
type Job struct {
	Name string
	// Key is the same in every diagnosis of this attempt.
	Key       string
	World     int // 0 if unknown
	Ranked    bool
	Members   []*Proc
	Launchers []*Proc
	// Absent are the ranks of the world that no agent has told of.
	Absent    []int
	HangAfter time.Duration

	Failures
	Waits

	scene *Scene
	// steady is set if most ranks have been taking steps at one pace for HangAfter.
	steady bool
}

func (sc *Scene) findJobs() {
	var ranks, others []*Proc
	hasRanks := map[string]bool{}
	for _, host := range sc.Hosts {
		for _, p := range host.Procs {
			if p.Rank >= 0 {
				ranks, hasRanks[p.launch()] = append(ranks, p), true
			} else if p.Parent == nil {
				others = append(others, p)
			}
		}
	}
	byAge := func(a, b *Proc) int { return a.StartedAt.Compare(b.StartedAt) }
	slices.SortStableFunc(ranks, byAge)

	var jobs []*Job
	for _, named := range groupBy(ranks, func(p *Proc) string { return fmt.Sprint(p.jobName(), " ", p.world()) }) {
		for _, members := range tellApart(named) {
			current := latestAttempt(members)
			if len(current) < len(members) {
				sc.PastJobs++
			}
			jobs = append(jobs, &Job{Name: current[0].jobName(), World: current[0].world(), Ranked: true, Members: current})
		}
	}
	for _, tops := range groupBy(Those(others, func(p *Proc) bool { return !hasRanks[p.launch()] }), (*Proc).launch) {
		// A script that went on to its next step has dealt with the end of the one before.
		newest := slices.MaxFunc(tops, byAge)
		job := &Job{Name: newest.Name}
		for _, p := range Those(tops, func(p *Proc) bool { return p == newest || !p.endedBefore(newest.StartedAt) }) {
			job.Members = append(append(job.Members, p), p.Descendants()...)
		}
		jobs = append(jobs, job)
	}

	for _, job := range jobs {
		if job.isPast(jobs) {
			sc.PastJobs++
		} else {
			job.complete(sc)
			sc.Jobs = append(sc.Jobs, job)
		}
	}
	sc.forgetOldHosts(jobs)
}

func (p *Proc) launch() string  { return p.Host.Ref + get(introspect.KeyLaunch, p.attrs) }
func (p *Proc) jobName() string { return get(introspect.KeyJob, p.attrs) }
func (p *Proc) world() int      { return min(get(introspect.KeyWorldSize, p.attrs), maxWorld) }

// goneAt returns when the proc ended or its host was lost, or zero.
func (p *Proc) goneAt() time.Time { return cmp.Or(p.EndedAt, p.Host.DownAt) }

func (p *Proc) endedBefore(t time.Time) bool {
	const tick = 20 * time.Millisecond // a start time is no finer
	return !p.goneAt().IsZero() && p.goneAt().Before(t.Add(tick))
}

// groupBy splits procs into groups, which keep the order of their first members.
func groupBy(procs []*Proc, key func(*Proc) string) (groups [][]*Proc) {
	index := map[string]int{}
	for _, p := range procs {
		k := key(p)
		if _, known := index[k]; !known {
			index[k], groups = len(groups), append(groups, nil)
		}
		groups[index[k]] = append(groups[index[k]], p)
	}
	return groups
}

// tellApart splits ranks that share a job's name but cannot be one job, since a rank occurs twice
// at one time. Two jobs on different hosts often share the default port.
func tellApart(ranks []*Proc) [][]*Proc {
	groups := [][]*Proc{ranks}
	for _, key := range []func(*Proc) string{
		func(p *Proc) string { return get(introspect.KeyRendezvous, p.attrs) },
		(*Proc).launch,
	} {
		var finer [][]*Proc
		for _, group := range groups {
			if split := groupBy(group, key); overlaps(group) && (len(split) < len(group) || group[0].world() <= 1) {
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
		// Hosts restart one by one, and the last may still be losing its peers.
		const grace = 30 * time.Second
		followed := p.Error == places.LostPeer || p.Signal == "SIGTERM"
		return !p.endedBefore(restart) && (!followed || !p.endedBefore(restart.Add(grace)))
	})
}

// isPast reports whether the job is over and something has taken its place. While its `run`
// lingers, only a job of that same run can do so.
func (j *Job) isPast(jobs []*Job) bool {
	var end time.Time
	held, launches := false, map[string]bool{}
	for _, p := range j.Members {
		if p.goneAt().IsZero() {
			return false
		}
		if p.goneAt().After(end) {
			end = p.goneAt()
		}
		held, launches[p.launch()] = held || get(introspect.KeyHeld, p.attrs), true
	}
	return slices.ContainsFunc(jobs, func(other *Job) bool {
		return other != j && slices.ContainsFunc(other.Members, func(p *Proc) bool {
			return p.StartedAt.After(end.Add(-20*time.Millisecond)) && other.Members[0].StartedAt.After(j.Members[0].StartedAt) &&
				(!held || launches[p.launch()])
		})
	})
}

func (j *Job) complete(sc *Scene) {
	j.scene, j.Key = sc, j.Members[0].Key
	var given time.Duration
	present := map[int]bool{}
	launchers := map[*Proc]bool{}
	for _, p := range j.Members {
		p.Job, present[p.Rank] = j, true
		given = shortest(given, millis(introspect.KeyHangAfter, p.attrs))
		for _, below := range p.Descendants() {
			below.Job = j
		}
		for above := p.Parent; j.Ranked && above != nil && above.Rank < 0 && !launchers[above]; above = above.Parent {
			if launchers[above] = true; above.Job == nil {
				above.Job, above.launcher, j.Launchers = j, true, append(j.Launchers, above)
			}
		}
	}
	j.HangAfter = cmp.Or(sc.survey.HangAfter, given, sc.HangAfter)
	for rank := range j.World {
		if !present[rank] {
			j.Absent = append(j.Absent, rank)
		}
	}
	slices.SortStableFunc(j.Members, func(a, b *Proc) int { return cmp.Compare(a.Rank, b.Rank) })
}

// forgetOldHosts drops the hosts that were lost before the newest job began and have no part in any.
func (sc *Scene) forgetOldHosts(jobs []*Job) {
	var newest time.Time
	for _, job := range jobs {
		if start := slices.MinFunc(job.Members, func(a, b *Proc) int { return a.StartedAt.Compare(b.StartedAt) }).StartedAt; start.After(newest) {
			newest = start
		}
	}
	sc.Hosts = slices.DeleteFunc(sc.Hosts, func(h *Host) bool {
		return !h.DownAt.IsZero() && h.DownAt.Before(newest) && !slices.ContainsFunc(h.Procs, func(p *Proc) bool { return p.Job != nil })
	})
}

func (j *Job) isMPI() bool { return j.Ranked && strings.HasPrefix(j.Name, "mpi") }

// Unwatched counts the ranks of which nothing current is known.
func (j *Job) Unwatched() int {
	return len(j.Absent) + len(Those(j.Members, func(p *Proc) bool { return !p.Seen() && (j.Ranked || p.Parent == nil) }))
}

// relate works out all that depends on more than one proc. Each step builds on those before.
func (j *Job) relate() {
	j.place()
	j.orderFailures()
	j.followWaits()
	j.findEarlyExits()
	j.comparePace()
	for _, p := range j.Members {
		for _, q := range append(p.Descendants(), p) {
			q.judgeActors()
		}
	}
}
