package mesh

import (
	"cmp"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/scene"
	"github.com/meshadmin/meshadmin/pyspy"
)

func plural(n int, one, many string) string {
	if n == 1 {
		return one
	}
	return many
}

func count(n int, noun string) string { return fmt.Sprintf("%d %s", n, plural(n, noun, noun+"s")) }

func ranks(n int) string { return count(n, "rank") }

func rankList(numbers []int) string {
	return plural(len(numbers), "rank", "ranks ") + clip(pyspy.FormatRanks(numbers))
}

// list joins a few names, and counts the rest.
func list(names []string) string {
	const most = 3
	if len(names) > most {
		names = append(slices.Clone(names[:most]), fmt.Sprint(len(names)-most, " more"))
	}
	if last := len(names) - 1; last > 0 {
		return strings.Join(names[:last], ", ") + " and " + names[last]
	}
	return strings.Join(names, "")
}

// commonest lists names once each, the most frequent first.
func commonest(names []string) string {
	counts := map[string]int{}
	for _, name := range names {
		counts[name]++
	}
	return list(slices.SortedFunc(maps.Keys(counts), func(a, b string) int { return cmp.Or(counts[b]-counts[a], cmp.Compare(a, b)) }))
}

// procsOnHosts gives "rank3 on node-b", "rank2 and rank3 on node-b" or "ranks 0-7 on node-a and node-b".
func procsOnHosts(procs []*scene.Proc) string {
	var names, hosts []string
	var numbers []int
	for _, p := range procs {
		names, hosts = append(names, p.Name), append(hosts, p.Host.Name)
		if p.Rank >= 0 {
			numbers = append(numbers, p.Rank)
		}
	}
	if len(numbers) == len(procs) && len(procs) > 3 {
		names = []string{rankList(numbers)}
	}
	return list(names) + " on " + commonest(hosts)
}

// at gives " in load_shard (train.py:41)", or nothing.
func at(location *engine.Location) string {
	if location == nil {
		return ""
	}
	return " in " + location.Function + " " + fileAndLine(location)
}

func fileAndLine(location *engine.Location) string {
	return fmt.Sprintf("(%s:%d)", path.Base(location.File), location.Line)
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

func clip(text string) string {
	const most = 160
	if runes := []rune(text); len(runes) > most {
		return string(runes[:most]) + "…"
	}
	return text
}
