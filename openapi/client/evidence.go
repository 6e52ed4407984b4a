package client

import (
	"cmp"
	"context"
	"net/url"
	"strconv"
	"time"

	"github.com/meshadmin/meshadmin/dto"
)

// EvidenceOptions asks [Client.Evidence] for more than a summary. Each list holds references of procs.
type EvidenceOptions struct {
	// Stacks adds the threads of every proc that is not at work, and Dump those of named procs.
	Stacks bool
	Dump   []string
	// Unwind adds compiled frames, which pauses a proc for a moment.
	Unwind []string
	// Sample adds a second of samples, and SampleAll that of every proc but the launchers.
	Sample    []string
	SampleAll bool
	// SampleFor takes the place of that second.
	SampleFor time.Duration
	// History adds the pace of each rank from so long ago, in steps of HistoryStep. Retime reads its records anew first.
	History, HistoryStep time.Duration
	Retime               bool
	// Collectives adds each rank's groups and pending operations, and RAS asks NCCL's monitor through named procs.
	Collectives bool
	RAS         []string
	// Devices reads all GPUs and ports again, and adds them.
	Devices bool
	// Suspects has each host of a large mesh add stacks and collectives if a rank there has failed or stands still.
	Suspects bool
	// Brief leaves out of a summary what keeps changing in a job that is well.
	Brief bool
	// Hosts holds the names or references of the only hosts to ask.
	Hosts []string
}

// Evidence fetches what every host's collectors have found.
func (c *Client) Evidence(ctx context.Context, options EvidenceOptions) (dto.MeshEvidence, error) {
	query := url.Values{"dump": options.Dump, "unwind": options.Unwind, "sample": options.Sample, "ras": options.RAS, "host": options.Hosts}
	for name, on := range map[string]bool{
		"stacks": options.Stacks, "sample_all": options.SampleAll, "collectives": options.Collectives, "devices": options.Devices, "retime": options.Retime,
		"suspects": options.Suspects, "brief": options.Brief,
	} {
		if on {
			query.Set(name, "true")
		}
	}
	for name, length := range map[string]time.Duration{"sample_for": options.SampleFor, "history": options.History, "history_step": options.HistoryStep} {
		if length > 0 {
			query.Set(name, length.String())
		}
	}
	return fetch(ctx, c, get("/v1/evidence", query), func(found dto.MeshEvidence) bool { return found.Version > 0 })
}

// Collectives fetches where the ranks of a job stand in each of their groups.
func (c *Client) Collectives(ctx context.Context, job string) (dto.Collectives, error) {
	return fetch(ctx, c, get("/v1/jobs/"+url.PathEscape(job)+"/collectives", nil), func(found dto.Collectives) bool { return found.Groups != nil })
}

// PaceOptions says what [Client.Pace] covers. The zero value is all that is kept.
type PaceOptions struct {
	// Since and Until say how long ago, as "10m" does, or when, by RFC 3339.
	Since, Until string
	// Columns bounds the length of each series.
	Columns int
	// KeptOnly leaves the job alone: it neither reads its records anew nor samples a rank.
	KeptOnly bool
}

// Pace fetches who slowed a job. The name may be empty if there is one job.
func (c *Client) Pace(ctx context.Context, job string, options PaceOptions) (dto.Pace, error) {
	query := url.Values{}
	setGiven(query, "since", options.Since)
	setGiven(query, "until", options.Until)
	if options.Columns != 0 {
		query.Set("columns", strconv.Itoa(options.Columns))
	}
	if options.KeptOnly {
		query.Set("kept_only", "true")
	}
	return fetch(ctx, c, get("/v1/jobs/"+url.PathEscape(cmp.Or(job, "-"))+"/pace", query), func(found dto.Pace) bool { return found.Ranks != nil })
}
