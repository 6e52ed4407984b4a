package agent

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/sourcegraph/conc/iter"

	"github.com/meshadmin/meshadmin/agent/internal/collect/threads"
	"github.com/meshadmin/meshadmin/agent/internal/procs"
	"github.com/meshadmin/meshadmin/internal/bounded"
	"github.com/meshadmin/meshadmin/internal/mask"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/pyspy"
)

// ProfileOptions says which procs are sampled, and how.
type ProfileOptions struct {
	Selection
	pyspy.RecordOptions
}

// HostProfile is the recording of one host's procs.
type HostProfile struct {
	// Data is a pprof profile, whose samples are labelled host, proc, reference and thread.
	Data []byte `json:"data"`
	// Failures are the procs that gave no sample.
	Failures []Failure `json:"failures"`
	// Matched are the names in the selection that mean something on this host.
	Matched []string `json:"matched"`
}

var profileCall = call[ProfileOptions, HostProfile]{"profile", (*Agent).profile}

// Profile samples a host's procs, all at once. It ends early, with nothing, when ctx does.
func (a *Agent) Profile(ctx context.Context, host introspect.Ref, options ProfileOptions) (HostProfile, error) {
	return profileCall.ask(ctx, a, host, options)
}

func (a *Agent) profile(ctx context.Context, _ introspect.Ref, options ProfileOptions) (HostProfile, error) {
	if limit := settings.PySpyMaxProfileDuration.Get(a.values); options.Duration > limit {
		return HostProfile{}, fmt.Errorf("%s allows profiles of %v at most: see --pyspy-max-profile-duration", a.self.Name, limit)
	}
	type outcome struct {
		samples []pyspy.Sample
		err     error
	}
	picked := a.pick(options.Selection)
	outcomes := iter.Mapper[*procs.Proc, outcome]{MaxGoroutines: len(picked.running)}.Map(picked.running, func(p **procs.Proc) outcome {
		samples, err := (*p).Samples(ctx, options.RecordOptions)
		return outcome{samples, err}
	})

	host := HostProfile{Failures: picked.unfit, Matched: picked.matched}
	var recorded []pyspy.ProcSamples
	for i, p := range picked.running {
		if len(outcomes[i].samples) == 0 {
			host.Failures = append(host.Failures, noSamples(p.Ref(), outcomes[i].err))
			continue
		}
		labels := map[string]string{"host": a.self.Name, "proc": p.Record().Name, "reference": p.Ref().String()}
		recorded = append(recorded, pyspy.ProcSamples{Labels: labels, Samples: outcomes[i].samples})
	}
	// The burst of a diagnosis is not worth a turn at the compressor.
	const small = 16 << 10
	var data bytes.Buffer
	merged := pyspy.Profile(options.Rate, mask.All(recorded)...)
	err := merged.WriteUncompressed(&data)
	if host.Data = data.Bytes(); err == nil && data.Len() > small {
		host.Data, err = bounded.Gzip(func(w io.Writer) error {
			_, err := data.WriteTo(w)
			return err
		})
	}
	return host, err
}

func noSamples(proc introspect.Ref, err error) Failure {
	if err == nil {
		return Failure{proc, "asleep", "no thread was seen to run Python"}
	}
	var result pyspy.Result
	if !errors.As(err, &result.Failed) && !errors.As(err, &result.BinaryNotFound) {
		return Failure{proc, string(pyspy.ObstacleUnknown), err.Error()}
	}
	return Failure{proc, threads.FailureCode(result), err.Error()}
}
