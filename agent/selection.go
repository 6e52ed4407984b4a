package agent

import (
	"slices"

	"github.com/meshadmin/meshadmin/agent/internal/procs"
)

// Selection picks procs. The zero value picks all that run Python.
type Selection struct {
	// Procs and Except hold references and names: PROC, HOST/PROC, or HOST for all of its procs.
	Procs  []string `json:"procs,omitempty"`
	Except []string `json:"except,omitempty"`
	Job    string   `json:"job,omitempty"`
}

// picked is what a Selection comes to on one host.
type picked struct {
	running []*procs.Proc
	// unfit are those that were asked for by name, but have ended or run no Python.
	unfit []Failure
	// matched are the entries of Procs and Except that name something here.
	matched []string
}

func (a *Agent) pick(selection Selection) picked {
	wanted, unwanted := setOf(selection.Procs), setOf(selection.Except)
	var result picked
	matched, served := map[string]bool{}, map[string]bool{}
	// The newest come first, so that a rank that runs again hides its earlier lives.
	for _, p := range slices.Backward(a.table.All()) {
		record := p.Record()
		own := []string{p.Ref().String(), a.self.Name + "/" + record.Name, record.Name}
		names := append(own, a.self.Name, p.Ref().Host().String())
		for _, name := range names {
			if (wanted[name] || unwanted[name]) && !matched[name] {
				matched[name], result.matched = true, append(result.matched, name)
			}
		}
		if anyOf(names, unwanted) || len(wanted) > 0 && !anyOf(names, wanted) || selection.Job != "" && record.Job != selection.Job {
			continue
		}
		switch {
		case record.HasStacks():
			result.running = append(result.running, p)
		case !anyOf(own, wanted), served[record.Name] && !wanted[own[0]]:
		case record.End != nil:
			result.unfit = append(result.unfit, Failure{p.Ref(), "gone", "the process has ended"})
		default:
			result.unfit = append(result.unfit, Failure{p.Ref(), "not_python", "the process is not Python"})
		}
		served[record.Name] = true
	}
	slices.Reverse(result.running)
	return result
}

func setOf(names []string) map[string]bool {
	set := make(map[string]bool, len(names))
	for _, name := range names {
		set[name] = true
	}
	return set
}

func anyOf(names []string, set map[string]bool) bool {
	return slices.ContainsFunc(names, func(name string) bool { return set[name] })
}
