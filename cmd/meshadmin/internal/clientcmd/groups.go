package clientcmd

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/pyspy"
)

func (p stackPrinter) groups(m mesh, stacks dto.Stacks) {
	asked := map[string]bool{}
	for _, group := range stacks.Groups {
		for _, proc := range group.Procs {
			asked[proc] = true
		}
		p.stack(m.describe(group.Procs), group.Stack())
		p.line("")
	}
	answered := len(asked)

	var reasons []string
	silent := map[string][]string{} // procs, by reason
	for _, failure := range stacks.Errors {
		if _, met := silent[failure.Message]; !met {
			reasons = append(reasons, failure.Message)
		}
		procs := slices.DeleteFunc(m.procsBehind(failure.Reference), func(proc string) bool { return asked[proc] })
		for _, proc := range procs {
			asked[proc] = true
		}
		silent[failure.Message] = append(silent[failure.Message], procs...)
	}

	if len(asked) == 0 && len(reasons) == 0 {
		p.line("no Python proc is running: meshadmin tree lists those that have ended")
		return
	}
	p.line("%d of %d answered", answered, len(asked))
	for _, reason := range reasons {
		if procs := silent[reason]; len(procs) > 0 {
			reason = m.describe(procs) + ": " + reason
		}
		p.line("    %s", reason)
	}
}

// procsBehind lists the procs that an error stands for: a host's are those last seen running.
func (m mesh) procsBehind(ref string) []string {
	if !strings.HasPrefix(ref, "host:") {
		return []string{ref}
	}
	return slices.DeleteFunc(slices.Clone(m.nodes[ref].Children), func(proc string) bool {
		return !isLiveWorkload(m.nodes[proc])
	})
}

// describe names procs briefly: "rank3 on node-b", or "ranks 0-2,4-63 on 8 hosts (63 procs)".
func (m mesh) describe(procs []string) string {
	var names, hosts []string
	for _, proc := range procs {
		names = append(names, m.name(proc))
		if host := m.parent(proc); host != "" {
			hosts = append(hosts, m.name(host))
		}
	}
	text := foldNames(distinct(names))
	if hosts = distinct(hosts); len(hosts) > 3 {
		text += " on " + counted(len(hosts), "host")
	} else if len(hosts) > 0 {
		text += " on " + strings.Join(hosts, ", ")
	}
	if len(procs) > 1 {
		text += " (" + counted(len(procs), "proc") + ")"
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
