package mesh

import (
	"context"
	"slices"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/explain"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/source"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// Origin is where evidence comes from. One field is set.
type Origin struct {
	API      *client.Client
	Snapshot []byte
	// Dumps is a folder of the Flight Recorder's.
	Dumps string
}

// Collectives says where the ranks of a job stand in each of its groups. The name may be empty if there is one job.
func Collectives(ctx context.Context, origin Origin, name string) (dto.Collectives, error) {
	gathered, err := origin.open(ctx)
	if err != nil {
		return dto.Collectives{}, err
	}
	job, err := findJob(gathered, name)
	if err != nil {
		return dto.Collectives{}, err
	}
	if i := slices.IndexFunc(job.Members, func(p *jobs.Proc) bool { return p.HasRAS }); i >= 0 && job.Records == nil && origin.API != nil {
		if err := origin.fetch(ctx, gathered, job.Members[i].Reference); err != nil {
			return dto.Collectives{}, err
		}
		if job, err = findJob(gathered, name); err != nil {
			return dto.Collectives{}, err
		}
	}
	return explain.Standings(job), nil
}

func (o Origin) open(ctx context.Context) (*source.Gathered, error) {
	switch {
	case o.API != nil:
		gathered := new(source.Gathered)
		return gathered, o.fetch(ctx, gathered)
	case o.Dumps != "":
		return source.ReadDumps(o.Dumps)
	}
	return source.Decode(o.Snapshot)
}

func (o Origin) fetch(ctx context.Context, into *source.Gathered, throughRAS ...string) error {
	request := source.Request{Request: evidence.Request{Collectives: true, RAS: throughRAS}}
	answer, err := source.Gateway{API: o.API}.Fetch(ctx, request)
	if err == nil {
		into.Add(request, answer)
	}
	return err
}

func findJob(gathered *source.Gathered, name string) (*jobs.Job, error) {
	table, err := framework.Load(nil)
	if err != nil {
		return nil, err
	}
	gathered.Defaults.HangAfter = threshold.HangAfter
	all, _ := Options{}.sortJobs(gathered, table) // only a choice of jobs can fail
	return pickJob(all, name)
}
