package mesh

import (
	"context"
	"fmt"
	"hash/fnv"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// Signs is what the agents' own readings say, without a single stack being taken for it.
type Signs struct {
	// Suspect is set if something has failed, a host is lost, or a proc has stood still for its
	// job's hang-after. Only then can a diagnosis find a fault, a slow rank aside.
	Suspect bool
	// Key changes when the signs do.
	Key string
	// Due is how soon a proc that stands still now would reach hang-after, or 0 if none does.
	Due time.Duration
	// StandOut are the references of the ranks that spend their time otherwise than the rest, as a slow one may.
	StandOut []string
}

// Glance says cheaply whether a diagnosis is worth its cost.
func Glance(ctx context.Context, api *client.Client, options Options) (Signs, error) {
	p := NewProvider(api, options)
	if err := p.open(ctx); err != nil {
		return Signs{}, err
	}
	var signs Signs
	key := fnv.New64a()
	note := func(suspect bool, what ...any) {
		if suspect {
			signs.Suspect = true
			fmt.Fprintln(key, what...)
		}
	}
	for _, host := range p.scene.Hosts {
		note(host.Status == string(introspect.HostUnreachable), host.Ref)
	}
	for _, job := range p.scene.Jobs {
		fmt.Fprintln(key, job.Key, len(job.Members))
		for _, proc := range job.StandOut() {
			signs.StandOut = append(signs.StandOut, proc.Ref)
		}
		for _, proc := range slices.Concat(job.Members, job.Launchers) {
			note(proc.Failed() || proc.Vanished(), proc.Ref, "failed")
			// A launcher always stands still, and so do idle workers.
			still := proc.StillFor
			if len(job.Absent) > 0 { // the others may be polling for them
				still = max(still, proc.AtPlaceFor())
			}
			if left := job.HangAfter - still; !proc.Ended && !proc.IsLauncher() {
				note(left <= 0, proc.Ref, "still")
				if left > 0 && still > 0 && (signs.Due == 0 || left < signs.Due) {
					signs.Due = left
				}
			}
			for _, actor := range proc.Actors {
				note(actor.Failed && !actor.Propagated || actor.Overdue(), actor.Ref, actor.Failed)
			}
		}
	}
	signs.Key = fmt.Sprintf("%x", key.Sum64())
	return signs, nil
}
