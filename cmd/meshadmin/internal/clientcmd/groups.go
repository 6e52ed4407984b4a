package clientcmd

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/pyspy"
)

func (p stackPrinter) groups(m mesh, stacks dto.Stacks) {
	var idle []string
	for _, group := range slices.Concat(stacks.Groups, stacks.OtherThreads) {
		if group.Idle && !p.full {
			idle = append(idle, group.Procs...)
			continue
		}
		title, partsAt := m.describe(group.Procs), noParting
		if len(group.Threads) > 0 {
			title = threadNames(group.Threads) + " of " + title
		}
		if group.PartsAt != nil {
			partsAt = *group.PartsAt
		}
		p.stack(title, group.Stack(), partsAt)
		p.line("")
	}

	if len(idle) > 0 {
		p.styled(faint, "%s: daemons and idle workers, which --full shows", m.describe(idle))
	}

	var reasons []string
	silent := map[string][]string{} // procs, by reason
	for _, failure := range stacks.Errors {
		if _, met := silent[failure.Message]; !met {
			reasons = append(reasons, failure.Message)
		}
		procs := failure.Procs
		if !strings.HasPrefix(failure.Reference, "host:") {
			procs = []string{failure.Reference}
		}
		silent[failure.Message] = append(silent[failure.Message], procs...)
	}

	if stacks.Asked == 0 && len(reasons) == 0 {
		p.line("no Python proc is running: meshadmin tree lists those that have ended")
		return
	}
	p.line("%d of %d answered", stacks.Answered, stacks.Asked)
	for _, reason := range reasons {
		if procs := silent[reason]; len(procs) > 0 {
			reason = m.describe(procs) + ": " + reason
		}
		p.styled(marked, "    %s", reason)
	}
}

func threadNames(names []string) string {
	const most = 3
	switch {
	case len(names) == 1:
		return "thread " + names[0]
	case len(names) > most:
		return fmt.Sprintf("threads %s and %d more", strings.Join(names[:most-1], ", "), len(names)-most+1)
	}
	return "threads " + strings.Join(names, ", ")
}

// describe names procs briefly: "rank3 on node-b", or "ranks 0-2,4-63 on 8 hosts (63 procs)". Among several
// jobs it says whose they are.
func (m mesh) describe(procs []string) string {
	byJob := map[string][]string{}
	for _, proc := range procs {
		byJob[m.jobs[proc]] = append(byJob[m.jobs[proc]], proc)
	}
	var parts []string
	for _, job := range slices.Sorted(maps.Keys(byJob)) {
		if parts = append(parts, m.describeOfOneJob(byJob[job])); job != "" {
			parts[len(parts)-1] = "job " + job + ": " + parts[len(parts)-1]
		}
	}
	return strings.Join(parts, "; ")
}

func (m mesh) describeOfOneJob(procs []string) string {
	var names, hosts []string
	for _, proc := range procs {
		names = append(names, m.name(proc))
		if host := m.parent(proc); host != "" {
			hosts = append(hosts, m.name(host))
		}
	}
	text := foldNames(distinct(names))
	if hosts = distinct(hosts); len(hosts) > 3 {
		text += " on " + Counted(len(hosts), "host")
	} else if len(hosts) > 0 {
		text += " on " + strings.Join(hosts, ", ")
	}
	if len(procs) > 1 {
		text += " (" + Counted(len(procs), "proc") + ")"
	}
	return text
}

var rankName = regexp.MustCompile(`^rank(\d{1,9})(-child\d+)?$`)

func foldNames(names []string) string {
	if len(names) == 1 {
		return names[0]
	}
	var ranks, parents []int
	var others, parts []string
	for _, name := range names {
		match := rankName.FindStringSubmatch(name)
		if match == nil {
			others = append(others, name)
			continue
		}
		if rank, _ := strconv.Atoi(match[1]); match[2] == "" {
			ranks = append(ranks, rank)
		} else {
			parents = append(parents, rank)
		}
	}
	if len(ranks) > 0 {
		parts = append(parts, nameRanks(ranks))
	}
	if len(parents) > 0 {
		parts = append(parts, "children of "+nameRanks(parents))
	}
	if most := 4; len(others) > most {
		others = append(others[:most-1], fmt.Sprintf("and %d other names", len(others)-most+1))
	}
	return strings.Join(append(parts, others...), ", ")
}

func nameRanks(ranks []int) string {
	ranges := pyspy.FormatRanks(ranks)
	if strings.ContainsAny(ranges, ",-") {
		return "ranks " + ranges
	}
	return "rank" + ranges
}

func distinct(names []string) []string {
	slices.Sort(names)
	return slices.Compact(names)
}
