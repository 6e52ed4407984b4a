package agent

import (
	"maps"
	"slices"

	"github.com/meshadmin/meshadmin/agent/internal/procs"
	"github.com/meshadmin/meshadmin/pyspy"
)

// Selection picks procs. The zero value picks all that run Python.
type Selection struct {
	// Procs and Except hold references and names: PROC, HOST/PROC, or HOST for all of its procs.
	Procs  []string `json:"procs,omitempty"`
	Except []string `json:"except,omitempty"`
	// Job picks by the attr job, unless Within has the references of all the job's procs on the host.
	Job    string   `json:"job,omitempty"`
	Within []string `json:"within,omitempty"`
}

// picker applies a Selection to the procs of one host.
type picker struct {
	host, job        string
	within           []string
	wanted, unwanted map[string]bool
	// matched are the names that have fitted something so far.
	matched map[string]bool
}

func (s Selection) picker(host string) picker {
	return picker{host: host, job: s.Job, within: s.Within, wanted: setOf(s.Procs), unwanted: setOf(s.Except), matched: map[string]bool{}}
}

func (p picker) ownNames(node procs.Node) []string {
	names := []string{node.Ref.String(), p.host + "/" + node.Name, node.Name}
	if node.FormerName != "" {
		names = append(names, p.host+"/"+node.FormerName, node.FormerName)
	}
	return names
}

func (p picker) picks(node procs.Node) bool {
	names := append(p.ownNames(node), p.host, node.Ref.Host().String())
	for _, name := range names {
		if p.wanted[name] || p.unwanted[name] {
			p.matched[name] = true
		}
	}
	return !anyOf(names, p.unwanted) && (len(p.wanted) == 0 || anyOf(names, p.wanted)) && p.isOfJob(node)
}

func (p picker) isOfJob(node procs.Node) bool {
	if len(p.within) > 0 {
		return isAmong(node.UID, p.within)
	}
	return p.job == "" || node.Job == p.job
}

func (p picker) matchedNames() []string { return slices.Sorted(maps.Keys(p.matched)) }

// picked is what a Selection comes to on this host.
type picked struct {
	running []*procs.Proc
	// unfit are those that were asked for by name, but have ended or run no Python.
	unfit []Failure
	// matched are the entries of Procs and Except that name something here.
	matched []string
}

func (a *Agent) pick(selection Selection) (result picked) {
	picker := selection.picker(a.self.Name)
	picker.matched[a.self.Name], picker.matched[a.Self().Ref.String()] = true, true
	hidden := map[string]bool{}
	// The newest come first, so that a rank that runs again hides its earlier lives.
	for _, p := range slices.Backward(a.table.All()) {
		node := p.Node()
		if !picker.picks(node) {
			continue
		}
		isAskedFor := picker.wanted[node.Ref.String()] || !hidden[node.Name] && anyOf(picker.ownNames(node), picker.wanted)
		hidden[node.Name] = true
		switch {
		case node.HasStacks():
			result.running = append(result.running, p)
		case isAskedFor && node.End != nil:
			result.unfit = append(result.unfit, Failure{node.Ref, string(pyspy.ObstacleGone), "the process has ended"})
		case isAskedFor:
			result.unfit = append(result.unfit, Failure{node.Ref, string(pyspy.ObstacleNotPython), "the process is not Python"})
		}
	}
	slices.Reverse(result.running)
	result.matched = picker.matchedNames()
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
