package jobs

import (
	"slices"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// A cluster is the drivers, workers and daemons of a framework that belong together. Their launches count as one.

// IsDriver reports whether the proc hands tasks to workers.
func (p *Proc) IsDriver() bool { return p.Framework.Part == evidence.Driver }

// IsWorker reports whether the proc runs a driver's tasks.
func (p *Proc) IsWorker() bool { return p.Framework.Part == evidence.Worker }

// IsFront reports whether the proc is a server's front end: its main thread takes requests.
func (p *Proc) IsFront() bool {
	return p.Activity != nil && p.Activity.Serves && p.Rank < 0 && p.Framework.Name == "" && p.Live()
}

// recognize gives a proc the part that its stacks show, where its agent could not tell.
func (p *Proc) recognize(table *framework.Table) {
	if p.Activity == nil || !p.Activity.Detailed || p.Framework.Cluster != "" || p.IsWorker() || p.Rank >= 0 {
		return
	}
	for i, t := range p.Activity.Threads {
		switch shown := table.PartOf(t.Stack); {
		case shown.Part == evidence.Driver && i == 0 && p.Framework.Part == "":
			p.Framework = shown
			return
		case shown.Part == evidence.Worker, shown.Part == evidence.Daemon && p.Framework.Part == "":
			p.Framework = shown
		}
	}
}

// joinLaunches goes by the id that a framework gives a cluster. Where some procs know none, and a launch has
// only drivers or only workers, all of that framework are taken for one cluster.
func (m *Mesh) joinLaunches() {
	var procs []*Proc
	for _, host := range m.Hosts {
		procs = append(procs, Those(host.Procs, func(p *Proc) bool { return p.Framework.Name != "" })...)
	}
	joined := map[string]string{}
	root := func(launch string) string {
		for joined[launch] != "" {
			launch = joined[launch]
		}
		return launch
	}
	join := func(procs []*Proc) {
		for _, p := range procs {
			if a, b := root(p.launch), root(procs[0].launch); a != b {
				joined[a] = b
			}
		}
	}
	for _, alike := range GroupBy(procs, func(p *Proc) string { return p.Framework.Name }) {
		for _, cluster := range GroupBy(Those(alike, func(p *Proc) bool { return p.Framework.Cluster != "" }), func(p *Proc) string { return p.Framework.Cluster }) {
			join(cluster)
		}
		launches := GroupBy(alike, func(p *Proc) string { return root(p.launch) })
		nameless := Those(launches, func(procs []*Proc) bool {
			return !slices.ContainsFunc(procs, func(p *Proc) bool { return p.Framework.Cluster != "" })
		})
		partial := Those(launches, func(procs []*Proc) bool {
			return !slices.ContainsFunc(procs, (*Proc).IsDriver) || !slices.ContainsFunc(procs, func(p *Proc) bool { return p.Framework.Serves() })
		})
		if len(nameless) > 0 && len(partial) > 0 {
			join(alike)
		}
	}
	for _, host := range m.Hosts {
		for _, p := range host.Procs {
			p.launch = root(p.launch)
			m.launches[p.launch] = append(m.launches[p.launch], p)
		}
	}
}

// topsOf returns those of a launch's procs that stand for a job with no ranks: its topmost programs and drivers or,
// while it has none, whatever is topmost.
func topsOf(launch []*Proc) []*Proc {
	tops := Those(launch, func(p *Proc) bool {
		return p.Above == nil && !p.Framework.Serves() || p.IsDriver() && p.Above != nil && p.Above.isServed()
	})
	if len(tops) > 0 {
		return tops
	}
	tops = Those(launch, func(p *Proc) bool { return p.Above == nil })
	if live := Those(tops, func(p *Proc) bool { return !p.Ended() }); len(live) > 0 {
		return live
	}
	return tops
}

// isServed reports whether the proc, or one above it, is a worker or a daemon.
func (p *Proc) isServed() bool {
	for ; p != nil; p = p.Above {
		if p.Framework.Serves() {
			return true
		}
	}
	return false
}

// driversOf leaves out those that a later one has followed.
func driversOf(launch []*Proc) []*Proc { return current(Those(launch, (*Proc).IsDriver)) }

// current leaves out the procs that had ended when the newest began. A script that went on to its next step
// has dealt with the end of the one before.
func current(procs []*Proc) []*Proc {
	if len(procs) == 0 {
		return nil
	}
	newest := slices.MaxFunc(procs, byAge)
	return Those(procs, func(p *Proc) bool { return p == newest || !p.endedBefore(newest.StartedAt) })
}

// disband makes plain workers of ranks whose group has ended, unless a driver failed of that. Their framework
// kills them when they are done, and tries again if it is told to.
func (m *Mesh) disband(launch []*Proc, table *framework.Table) {
	drivers := driversOf(launch)
	for _, group := range GroupBy(Those(launch, func(p *Proc) bool { return p.Rank >= 0 && p.IsWorker() }), func(p *Proc) string { return p.Proc.Job }) {
		if slices.ContainsFunc(group, (*Proc).Ended) && !slices.ContainsFunc(drivers, func(driver *Proc) bool {
			cause, _ := m.causeOf(driver, table)
			return slices.Contains(group, cause)
		}) {
			for _, p := range group {
				p.Rank = -1
			}
		}
	}
}

// adoptServer takes in the other procs of a server whose workers are the job's ranks.
func (j *Job) adoptServer() {
	for _, launcher := range j.Launchers {
		if family := append(launcher.Descendants(), launcher); slices.ContainsFunc(family, (*Proc).IsFront) {
			j.adopt(family...)
		}
	}
}

// adoptCluster takes in all that the job's launch has of a cluster, and no other job has.
func (j *Job) adoptCluster(launch []*Proc) {
	if !slices.ContainsFunc(launch, func(p *Proc) bool { return p.Framework.Name != "" }) ||
		j.Ranked && !slices.ContainsFunc(j.Members, func(p *Proc) bool { return p.Framework.Name != "" }) {
		return
	}
	for _, p := range slices.Concat(driversOf(launch), Those(launch, func(p *Proc) bool { return p.Framework.Serves() })) {
		if p.Rank < 0 {
			j.adopt(append([]*Proc{p}, p.Descendants()...)...)
		}
	}
	j.Drivers = Those(driversOf(launch), func(p *Proc) bool { return p.Job == j })
}
