//go:build interop

// Package incidents tests the watch against real PyTorch jobs on two agents.
package incidents

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/testing/interop/jobs"
	"github.com/meshadmin/meshadmin/internal/testing/testalerts"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// hang starts a job whose rank 3 blocks. It checks the report, which nobody has asked for, and returns how
// long after --hang-after that was ready.
func hang(t testing.TB, env ...string) (*jobs.Job, *testalerts.Hook, time.Duration) {
	hook := testalerts.NewHook(t)
	job := jobs.Start(t, jobs.Spec{Fault: "socket", Rank: 3, Env: env, Flags: []string{"--notify-url", hook.URL}})
	began, pid := job.Await("fault")
	testenv.Eventually(t, func() error {
		if len(hook.Got()) == 0 {
			return errors.New("no notification has come")
		}
		return nil
	})
	report := hook.Got()[0].Report
	file, line := jobs.Line(t, "faults.py", "socket")
	if at := report.PinpointedTarget; report.Status != "ready" || at.Host != "node-b" || at.Proc != "rank3" || at.PID != pid || at.File != file || at.Line != line {
		t.Errorf("got %+v at %+v", report, at)
	}
	ready := testalerts.Must(time.Parse(time.RFC3339, report.ReadyAt))(t)
	return job, hook, ready.Sub(began) - jobs.HangAfter
}

func all(t testing.TB, job *jobs.Job) []dto.Incident {
	return testalerts.Must(job.Client().Incidents().List(t.Context(), client.IncidentFilter{}))(t).Items
}

func TestAHangIsOneIncidentEvenOnceItHasTimedOut(t *testing.T) {
	job, hook, late := hang(t, "TIMEOUT=20")
	t.Logf("ready %v after --hang-after: %s", late, hook.Got()[0].Text)
	for _, run := range job.Runs {
		jobs.AwaitPostMortem(t, run)
	}
	if got := all(t, job); len(got) != 1 || got[0].Episode != 1 || got[0].RuleKey != "job_stalled" || len(hook.Got()) != 1 {
		t.Errorf("%d notifications of %+v", len(hook.Got()), got)
	}
}

// BenchmarkHangToReport times the report from the moment at which the hang has lasted for
// --hang-after. That should take under 5 s.
func BenchmarkHangToReport(b *testing.B) {
	var total, worst time.Duration
	for b.Loop() {
		job, _, late := hang(b)
		total, worst = total+late, max(worst, late)
		for _, run := range job.Runs {
			run.KillAll()
		}
	}
	b.ReportMetric(total.Seconds()/float64(b.N), "s-mean")
	b.ReportMetric(worst.Seconds(), "s-worst")
}

func TestACrashIsNotifiedOnceBeforeItsRunsGo(t *testing.T) {
	hook := testalerts.NewHook(t)
	job := jobs.Start(t, jobs.Spec{Fault: "raise", Rank: 2, Flags: []string{"--linger", "0", "--notify-url", hook.URL}})
	for _, run := range job.Runs {
		run.WantExit(1)
	}
	if got := hook.Got(); len(got) != 1 || !strings.Contains(got[0].Text, "rank2 on node-b crashed with ValueError: bad batch") {
		t.Errorf("got %+v", got)
	}
}

// An hour holds 3,600 steps of a second. Here they run as fast as they can, with --hang-after and
// --sample-every cut down too, so that the watch diagnoses the job again and again.
func TestAnHoursWorthOfHealthyStepsGivesNoIncident(t *testing.T) {
	job := jobs.Start(t, jobs.Spec{Env: []string{"STEPS=3600"}, Flags: []string{"--sample-every", "1s"}})
	began, _ := job.Await("training")
	for !strings.Contains(job.Diagnose().Summary, "4 ranks ended with no error") {
		if got := all(t, job); len(got) > 0 || time.Since(began) > 15*time.Minute {
			t.Fatalf("after %v: %+v", time.Since(began), got)
		}
		time.Sleep(3 * time.Second)
	}
	if got := all(t, job); len(got) > 0 {
		t.Errorf("got %+v", got)
	}
	t.Logf("the steps took %v", time.Since(began))
}
