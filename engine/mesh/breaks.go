package mesh

import (
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/introspect"
)

// Break is a time in which a job was not watched. The zero value is none.
//
// The clocks of an agent start with it, so a job that hung during the break first seems well, and then
// seems to hang anew.
type Break struct {
	// End is when the watch resumed, or now if it has not.
	End time.Time
	// Doubt is the time until which a diagnosis may miss an older fault, or take it for a new one.
	Doubt time.Time
}

func (b *Break) extend(end time.Time, doubt time.Duration) {
	if until := end.Add(doubt); !end.IsZero() && until.After(b.Doubt) {
		*b = Break{End: end, Doubt: until}
	}
}

func breaksOf(mesh *jobs.Mesh) map[string]Break {
	var unfound Break
	for _, host := range mesh.Hosts {
		unfound.extend(host.Ours(host.StartedAt), threshold.Discovery)
	}
	breaks := map[string]Break{"": unfound}
	for _, job := range mesh.Jobs {
		var last Break
		for _, p := range job.Members {
			switch {
			case p.Live():
				last.extend(p.Host.Ours(p.Host.StartedAt), threshold.Rediscovery(job.HangAfter))
			case p.Seen():
			case p.Host.Status == string(introspect.HostLeft):
				last.extend(p.Host.DownAt, threshold.Comeback)
			default:
				last.extend(mesh.Now, threshold.Comeback)
			}
		}
		breaks[job.Fault()] = last
	}
	return breaks
}
