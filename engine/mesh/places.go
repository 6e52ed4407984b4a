package mesh

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/explain"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/source"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// ExplainPlaces returns lines of text that say which entries of the table of waiting places each live thread matches.
// With no places of the caller's own, it goes by the gateway's.
func ExplainPlaces(ctx context.Context, api *client.Client, places []byte) (lines []string, err error) {
	answer, err := api.Diagnose(ctx, dto.DiagnoseRequest{Snapshot: true})
	if err != nil {
		return nil, err
	}
	saved, err := source.Decode(answer.Snapshot)
	if err != nil {
		return nil, err
	}
	if places == nil {
		places = saved.Places
	}
	table, err := framework.Load(places)
	if err != nil {
		return nil, err
	}
	// A diagnosis takes no stacks of what is at work.
	request := source.Request{Request: evidence.Request{Stacks: true}}
	for _, host := range saved.Mesh.Hosts {
		for _, p := range host.Procs {
			if p.End.At.IsZero() && p.Activity != nil && !p.Activity.Detailed && len(request.Dump) < threshold.MostNamed {
				request.Dump = append(request.Dump, p.Reference)
			}
		}
	}
	live, err := source.Gateway{API: api}.Fetch(ctx, request)
	if err != nil {
		return nil, err
	}
	return explainThreads(live, saved.Compiled, table), nil
}

func explainThreads(live evidence.Mesh, compiled map[string][]evidence.Symbol, table *framework.Table) (lines []string) {
	type named struct {
		evidence.Thread
		name string
	}
	var threads []named
	for _, host := range live.Hosts {
		for _, p := range jobs.Those(host.Procs, func(p evidence.Proc) bool { return p.End.At.IsZero() && p.Activity != nil }) {
			for _, t := range jobs.Those(p.Activity.Threads, func(t evidence.Thread) bool { return len(t.Stack) > 0 }) {
				t.Compiled = compiled[t.Stack.Key()]
				threads = append(threads, named{t, fmt.Sprintf("%s/%s (%s)", host.Name, p.Name, cmp.Or(t.Name, "unnamed"))})
			}
		}
	}
	unused := table.OwnSources()
	for _, alike := range jobs.GroupBy(threads, func(t named) string { return t.Stack.Key() + t.Call }) {
		var names []string
		for _, t := range alike {
			names = append(names, t.name)
		}
		said, matched := table.Explain(&alike[0].Thread)
		unused = slices.DeleteFunc(unused, func(source string) bool { return slices.Contains(matched, source) })
		frame := alike[0].Stack[0]
		lines = append(lines, fmt.Sprintf("%s: in %s (%s:%d), call %s", explain.List(names), frame.Function, frame.File, frame.Line, cmp.Or(alike[0].Call, "unknown")))
		for _, line := range said {
			lines = append(lines, "    "+line)
		}
	}
	if len(threads) == 0 {
		lines = append(lines, "no live thread has a stack that can be read")
	}
	if len(unused) > 0 {
		lines = append(lines, "", "No live thread matches "+strings.Join(unused, ", ")+". A file is matched by the end of its path, and a function without its class.")
	}
	return lines
}
