//go:build interop

// Package pace asks who slows real jobs.
package pace

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/testing/interop/jobs"
	"github.com/meshadmin/meshadmin/openapi/client"
)

const script = "paced.py"

type job struct {
	*jobs.Job
	t testing.TB
}

// start returns once the job trains.
func start(t testing.TB, spec jobs.Spec) job {
	t.Helper()
	spec.Script = script
	j := job{jobs.Start(t, spec), t}
	j.Await("training")
	return j
}

// plan changes how the job runs, lets it run so for a time, and returns when that began.
func (j job) plan(length time.Duration, kind string, share float64, ranks ...int) time.Time {
	j.Tell("PLAN", fmt.Sprintln(kind, share, strings.Trim(fmt.Sprint(ranks), "[]")))
	began := time.Now()
	time.Sleep(length) // the stretch to be measured
	return began
}

func (j job) pace(since, until time.Time) dto.Pace {
	j.t.Helper()
	var options client.PaceOptions
	if !since.IsZero() {
		options.Since = since.Format(time.RFC3339Nano)
	}
	if !until.IsZero() {
		options.Until = until.Format(time.RFC3339Nano)
	}
	found, err := j.Client().Pace(j.t.Context(), "", options)
	if err != nil {
		j.t.Fatal(err)
	}
	return found
}

func (j job) isAt(rank dto.RankPace, kind string) bool {
	path, line := jobs.Line(j.t, script, kind)
	return rank.Location != nil && rank.Location.File == path && rank.Location.Line == line
}

func describe(found dto.Pace) string {
	text := fmt.Sprintf("%s by %s: %s %q %q;", found.Pattern, found.Basis, found.Summary, found.Evidence, found.BlindSpots)
	for _, rank := range found.Ranks {
		text += fmt.Sprintf(" rank%d %.3f (waits %.2f)", rank.Rank, rank.DelayShare, rank.WaitShare)
	}
	return text
}
