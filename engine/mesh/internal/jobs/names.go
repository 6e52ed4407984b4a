package jobs

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/meshadmin/meshadmin/internal/evidence"
)

// nameJobs gives each job a name that no other has. Jobs that share one get the first suffix that tells them
// all apart. Every suffix finds its job at any time, so a name that was once shown outlasts its rival.
func (m *Mesh) nameJobs() {
	suffixes := map[*Job][]string{}
	for _, j := range m.Jobs {
		naming := j.naming()
		j.Name, j.Owner = cmp.Or(naming.Given, naming.Scheduled, naming.Script, j.FormerName), naming.Owner
		j.Aliases, suffixes[j] = []string{j.Name, j.FormerName}, j.suffixes(naming)
		for _, suffix := range suffixes[j] {
			if suffix != "" {
				j.Aliases = append(j.Aliases, j.Name+"-"+suffix)
			}
		}
	}
	for _, j := range m.Jobs {
		j.Aliases = slices.Compact(slices.Sorted(slices.Values(j.Aliases)))
	}
	for _, alike := range GroupBy(m.Jobs, func(j *Job) string { return j.Name }) {
		for i := 0; len(alike) > 1 && i < len(suffixes[alike[0]]); i++ {
			suffix := func(j *Job) string { return suffixes[j][i] }
			if len(GroupBy(alike, suffix)) == len(alike) && !slices.ContainsFunc(alike, func(j *Job) bool { return suffix(j) == "" }) {
				for _, j := range alike {
					j.Name += "-" + suffix(j)
				}
				break
			}
		}
	}
}

// suffixes has one entry for each way to tell jobs apart, the most telling first.
func (j *Job) suffixes(naming evidence.Naming) []string {
	first, port := j.Members[0], j.FormerName[strings.LastIndexByte(j.FormerName, '-')+1:]
	if _, err := strconv.ParseUint(port, 10, 16); err != nil || !j.Ranked {
		port = ""
	}
	return []string{naming.SchedulerID, naming.Owner, port, first.Host.Name, first.Host.Name + "-" + strconv.Itoa(first.PID)}
}

// naming takes each part from the first proc that knows it.
func (j *Job) naming() (all evidence.Naming) {
	for _, p := range slices.Concat(j.Drivers, j.Members, j.Launchers) {
		own := p.Naming
		if own.Script == "" && p.Rank < 0 { // its agent is of the first release
			own.Script = cmp.Or(p.FormerName, p.Name)
		}
		if all.Script == "python" { // multiprocessing starts ranks with python -c
			all.Script = ""
		}
		all = evidence.Naming{
			Given: cmp.Or(all.Given, own.Given), Scheduled: cmp.Or(all.Scheduled, own.Scheduled), SchedulerID: cmp.Or(all.SchedulerID, own.SchedulerID),
			Script: cmp.Or(all.Script, own.Script), Owner: cmp.Or(all.Owner, own.Owner),
		}
	}
	if j.Ranked && j.Members[0].Naming.Script == "" { // a launcher's name says less than the port
		all.Script = ""
	}
	return all
}

// Named returns the jobs that a name stands for.
func (m *Mesh) Named(name string) []*Job {
	if exact := Those(m.Jobs, func(j *Job) bool { return j.Name == name }); len(exact) > 0 {
		return exact
	}
	return Those(m.Jobs, func(j *Job) bool { return slices.Contains(j.Aliases, name) })
}

// OfLaunch returns the jobs that have a proc below one run or one attached process.
func (m *Mesh) OfLaunch(launch string) []*Job {
	return Those(m.Jobs, func(j *Job) bool {
		return slices.ContainsFunc(j.Procs, func(p *Proc) bool { return p.Launch == launch })
	})
}
