package explain

import (
	"cmp"
	"fmt"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/analysis"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waits"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

func plural(n int, one, many string) string {
	if n == 1 {
		return one
	}
	return many
}

// Count gives "3 ranks".
func Count(n int, noun string) string { return fmt.Sprintf("%d %s", n, plural(n, noun, noun+"s")) }

func ranks(n int) string { return Count(n, "rank") }

func rankList(ranks jobs.Ranks) string {
	return plural(ranks.Count(), "rank", "ranks ") + clip(ranks.String())
}

// AbsentPart stands for ranks that nobody has seen.
func AbsentPart(job *analysis.Job, absent jobs.Ranks) Part {
	return Part{Name: rankList(absent), Job: job, Absent: absent}
}

// NeverSeen says of them that they did not start.
func NeverSeen(absent jobs.Ranks) string {
	return fmt.Sprintf("no agent has seen %s %s start", plural(absent.Count(), "rank", "ranks"), clip(absent.String()))
}

// List joins a few names, and counts the rest.
func List(items []string) string {
	const most = 3
	if len(items) > most {
		items = append(slices.Clone(items[:most]), fmt.Sprint(len(items)-most, " more"))
	}
	if last := len(items) - 1; last > 0 {
		return strings.Join(items[:last], ", ") + " and " + items[last]
	}
	return strings.Join(items, "")
}

// commonest lists names once each, the most frequent first.
func commonest(all []string) string {
	counts := map[string]int{}
	for _, name := range all {
		counts[name]++
	}
	return List(slices.SortedFunc(maps.Keys(counts), func(a, b string) int { return cmp.Or(counts[b]-counts[a], cmp.Compare(a, b)) }))
}

// procsOnHosts gives "rank3 on node-b", "rank2 and rank3 on node-b" or "ranks 0-7 on node-a and node-b".
func procsOnHosts(procs []*jobs.Proc) string {
	var all, hosts []string
	for _, p := range procs {
		all, hosts = append(all, procName(p)), append(hosts, p.Host.Name)
	}
	if len(procs) > 3 {
		all = []string{names(procs)}
	}
	if procs[0].RecordsOnly { // a dump does not say
		return List(all)
	}
	return List(all) + " on " + commonest(hosts)
}

func procsOf(threads []*waits.Thread) []*jobs.Proc {
	procs, seen := make([]*jobs.Proc, 0, len(threads)), make(map[*jobs.Proc]bool, len(threads))
	for _, t := range threads {
		if !seen[t.Proc] {
			procs, seen[t.Proc] = append(procs, t.Proc), true
		}
	}
	return procs
}

// procName tells a child from a parent that runs the same script.
func procName(p *jobs.Proc) string {
	if p.Rank < 0 && p.Above != nil && p.Above.Name == p.Name {
		return fmt.Sprintf("%s (child, pid %d)", p.Name, p.PID)
	}
	return p.Name
}

// crowd says "3 ranks", or names procs that are no ranks.
func crowd(procs []*jobs.Proc) string {
	if slices.ContainsFunc(procs, func(p *jobs.Proc) bool { return p.Rank < 0 }) {
		return procsOnHosts(procs)
	}
	return ranks(len(procs))
}

// names says "ranks 0-2", or names procs that are no ranks.
func names(procs []*jobs.Proc) string {
	numbers := make([]int, len(procs))
	for i, p := range procs {
		numbers[i] = p.Rank
	}
	if len(procs) != 1 && !slices.Contains(numbers, -1) {
		return rankList(jobs.RanksOf(numbers...))
	}
	var all []string
	for _, p := range procs {
		all = append(all, procName(p))
	}
	return List(all)
}

func locationOf(stack evidence.Stack) *engine.Location {
	own := stack.SinceFork().Own()
	if len(own) == 0 {
		return nil
	}
	return (*engine.Location)(&own[0])
}

// at gives " in load_shard (train.py:41)", or nothing.
func at(stack evidence.Stack) string {
	if location := locationOf(stack); location != nil {
		return " in " + location.Function + line(stack)
	}
	return ""
}

// line gives " (train.py:41)", or nothing.
func line(stack evidence.Stack) string {
	if location := locationOf(stack); location != nil {
		return fmt.Sprintf(" (%s:%d)", path.Base(location.File), location.Line)
	}
	return ""
}

// WaitName gives "all_reduce" or, where the table names no wait, the user's function.
func WaitName(t *waits.Thread) string {
	switch {
	case t.Op != nil && t.Place.Async: // where such a wait surfaces says nothing
		return t.Op.Name
	case t.Is(waits.Collective, waits.Device):
		return t.Place.Name
	}
	return t.Function()
}

// callOrWait gives the recorded call in full, if there is one.
func callOrWait(t *waits.Thread) string {
	if t.Op != nil {
		return callName(t.Op)
	}
	return WaitName(t)
}

// nameOfThread prefers what compiled code called it: Python calls such a thread Dummy-1.
func nameOfThread(t *waits.Thread) string {
	if t.Comm != "" && strings.HasPrefix(t.Name, "Dummy-") {
		return t.Comm
	}
	return cmp.Or(t.Name, t.Comm)
}

func waitNames(threads []*waits.Thread) string {
	var all []string
	for _, t := range threads {
		all = append(all, WaitName(t))
	}
	return commonest(all)
}

func roughly(d time.Duration) string {
	if d < 10*time.Second {
		return d.Round(100 * time.Millisecond).String()
	}
	return d.Round(time.Second).String()
}

func firstLine(text string) string {
	line, _, _ := strings.Cut(strings.TrimSpace(text), "\n")
	return clip(line)
}

func lastLine(text string) string {
	text = strings.TrimSpace(text)
	return clip(text[strings.LastIndexByte(text, '\n')+1:])
}

// colour matches the codes with which some frameworks colour their messages.
var colour = regexp.MustCompile(`\x1b\[[0-9;]*m`)

func clip(text string) string {
	const most = 160
	text = colour.ReplaceAllString(text, "")
	if runes := []rune(text); len(runes) > most {
		return string(runes[:most]) + "…"
	}
	return text
}
