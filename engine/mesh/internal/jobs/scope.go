package jobs

import "slices"

// Only returns the mesh as the owners of some jobs see it. Beside their procs it has the others of their launches,
// such as earlier attempts, but none of another job's.
func (m *Mesh) Only(jobs []*Job) *Mesh {
	own, launches, lacking := map[*Job]bool{}, map[string]bool{}, false
	for _, j := range jobs {
		own[j], lacking = true, lacking || len(j.Absent) > 0
		for _, p := range j.Procs {
			launches[p.launch] = true
		}
	}
	only := &Mesh{Jobs: jobs, Now: m.Now, Shared: m.Shared, byRef: m.byRef}
	only.belongs = func(p *Proc) bool { return own[p.Job] || p.Job == nil && launches[p.launch] }
	// A host that was lost before it told of any proc may have run the ranks that are absent.
	only.Hosts = Those(m.Hosts, func(h *Host) bool {
		return slices.ContainsFunc(h.Procs, only.belongs) || lacking && len(h.Procs) == 0 && !h.Answers()
	})
	for _, j := range jobs {
		if j.Restarted {
			only.PastJobs++
		}
	}
	return only
}

// Has reports whether a proc is part of the mesh, which for the result of Only not all of its hosts' are.
func (m *Mesh) Has(reference string) bool {
	p := m.At(reference)
	return p != nil && (m.belongs == nil || m.belongs(p))
}
