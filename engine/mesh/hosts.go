package mesh

import (
	"slices"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/source"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// chooseHosts spares the hosts of other jobs every look but the first. In a large mesh it also spares those of which
// the request asks nothing new, and reports whether any is left.
func (p *Provider) chooseHosts(request *source.Request) bool {
	if p.mesh == nil {
		// The first look at one job goes to hosts that may have only other people's.
		request.Suspects = p.options.Job == "" && p.options.Launch == ""
		return true
	}
	hosts := p.mesh.Hosts
	if len(p.gathered.Mesh.Hosts) > evidence.ManyHosts && !request.SampleAll && (!request.Devices || len(request.About) > 0) {
		named := slices.Concat(request.Unwind, request.Sample, request.RAS, request.About)
		isWanted := func(proc *jobs.Proc) bool {
			return slices.Contains(named, proc.Reference) || proc.Activity != nil && !proc.Activity.Detailed && slices.Contains(request.Dump, proc.Reference)
		}
		hosts = jobs.Those(hosts, func(h *jobs.Host) bool {
			return request.Collectives && !h.Detailed && h.Answers() || slices.ContainsFunc(h.Procs, isWanted)
		})
	} else if !p.mesh.Shared {
		return true
	}
	if len(hosts) < len(p.gathered.Mesh.Hosts) {
		request.Hosts = referencesOf(hosts)
	}
	return len(hosts) > 0
}

func referencesOf(hosts []*jobs.Host) (references []string) {
	for _, host := range hosts {
		references = append(references, host.Reference)
	}
	return references
}
