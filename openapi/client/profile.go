package client

import (
	"context"
	"net/url"
	"strconv"

	"github.com/google/pprof/profile"

	"github.com/meshadmin/meshadmin/pyspy"
)

// ProfileOptions says what [Client.Profile] samples.
type ProfileOptions struct {
	// Seconds and Rate, in samples a second, are the gateway's defaults if 0.
	Seconds, Rate int
	// Procs and Except hold references and names: PROC, HOST/PROC or HOST. No Procs means all.
	Procs, Except []string
	// Job picks the procs of one job.
	Job string
	// Native adds compiled frames.
	Native bool
	// Nonblocking never pauses a process.
	Nonblocking bool
	// ActiveOnly leaves out threads while they sleep.
	ActiveOnly bool
}

// Profile samples procs, all at once. A sample's first value is its count, and it has the labels
// host, proc, reference and thread, tid if that is known, and main on a main thread. Whatever gave
// nothing is named in a comment that starts with dto.NoSamples.
func (c *Client) Profile(ctx context.Context, options ProfileOptions) (*profile.Profile, error) {
	query := dumpQuery(pyspy.Options{Native: options.Native, Nonblocking: options.Nonblocking})
	addSelection(query, options.Procs, options.Except, options.Job)
	for name, value := range map[string]int{"seconds": options.Seconds, "rate": options.Rate} {
		if value != 0 {
			query.Set(name, strconv.Itoa(value))
		}
	}
	if options.ActiveOnly {
		query.Set("active", "true")
	}
	data, err := c.send(ctx, get("/v1/profile", query), "application/octet-stream")
	if err != nil {
		return nil, err
	}
	parsed, err := profile.ParseData(data)
	if err != nil {
		return nil, c.noGateway("its answer to /v1/profile is no profile", portRemedy)
	}
	return parsed, nil
}

func addSelection(query url.Values, procs, except []string, job string) {
	query["proc"], query["except"] = procs, except
	if job != "" {
		query.Set("job", job)
	}
}
