package watch_test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	. "github.com/meshadmin/meshadmin/internal/testing/testalerts"
	"github.com/meshadmin/meshadmin/internal/testing/testbin"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
	"github.com/meshadmin/meshadmin/openapi/client"
)

func windowOf(t *testing.T, api client.Incidents, id int64) (from, to time.Time) {
	start, end, _ := strings.Cut(AwaitReport(t, api, id, 0, "ready").AffectedWindow, "/")
	return timeOf(t, start), timeOf(t, end)
}

func timeOf(t *testing.T, text string) time.Time { return Must(time.Parse(time.RFC3339, text))(t) }

func TestAResolvedAlertIsNotGivenAHangThatBeganLater(t *testing.T) {
	t.Parallel()
	run, pid := startJob(t)
	api, old := run.Client().Incidents(), Alert("Old", "warning")
	id := Send(t, api, old)
	AwaitReport(t, api, id, 1, "ready")
	Send(t, api, Ended(old))
	stepsOn(t, run)

	signal(t, pid, syscall.SIGUSR1)
	AwaitIncident(t, api, "job_stalled", "open")
	if now := AwaitReport(t, api, Send(t, api, Alert("New", "warning")), 1, "ready"); now.PinpointedTarget.PID != pid {
		t.Errorf("an alert during the hang gets %+v", now)
	}
	Must(api.Investigate(t.Context(), id, ""))(t)
	if again := AwaitReport(t, api, id, 2, "ready"); *again.PinpointedTarget != (dto.PinpointedTarget{}) || *again.Confidence > 0.5 {
		t.Errorf("the old alert gets, at %v: %s", *again.Confidence, again.RootCause)
	}
}

// stepsOn has the job sampled for a while, so that its last step is known to be later than the call.
func stepsOn(t *testing.T, run *testbin.Process) {
	for began := time.Now(); time.Since(began) < 3*time.Second; {
		Must(run.Client().Diagnose(t.Context(), dto.DiagnoseRequest{}))(t)
	}
}

func TestAKillEndsWithItsJob(t *testing.T) {
	t.Parallel()
	run, pid := startJob(t, "--linger", "1h")
	api, killed := run.Client().Incidents(), time.Now().Truncate(time.Millisecond)
	signal(t, pid, syscall.SIGKILL)
	var failure dto.Incident
	testenv.Eventually(t, func() error {
		if failure = AwaitIncident(t, api, "proc_failed", "open"); failure.EndedAt == "" {
			return fmt.Errorf("it has no end: %+v", failure)
		}
		return nil
	})
	root := Must(run.Client().Diagnose(t.Context(), dto.DiagnoseRequest{}))(t).RootCauses[0]
	if _, to := windowOf(t, api, failure.ID); root.Until.Before(killed) || root.Until.Before(root.Since) || to.Before(killed) || to.After(timeOf(t, failure.LastFiredAt)) {
		t.Errorf("killed at %v, the window ends at %v for %+v", killed, to, root)
	}
}

// In straggler, rank 1 is slow until SIGUSR1.
const straggler = `import os, signal, socket, sys, time
pause = 0.05 if os.environ["RANK"] == "1" else 0
def recover(*_):
    global pause
    pause = 0
def load_shard():
    time.sleep(0.002 + pause)
signal.signal(signal.SIGUSR1, recover)
link = socket.socket(fileno=int(sys.argv[1]))
while True:
    load_shard()
    link.send(b"x")
    link.recv(1)
`

// startSlowJob returns once a diagnosis after the report has seen the job slow again.
func startSlowJob(t *testing.T) (run *testbin.Process, slow dto.Incident) {
	run = testbin.Start(t, "run", "--hang-after", "2s", "--sample-every", "2s", "--",
		testenv.Python(t), testbin.Script(t, "launch.py", launcher), testbin.Script(t, "train.py", straggler))
	api := run.Client().Incidents()
	testenv.Eventually(t, func() error {
		slow = AwaitIncident(t, api, "job_slow", "open")
		if report := AwaitReport(t, api, slow.ID, 0, "ready"); slow.LastFiredAt <= report.ReadyAt {
			return fmt.Errorf("it has not fired again: %+v", slow)
		}
		return nil
	})
	return run, slow
}

func TestASlowJobsWindowGrowsUntilItRecovers(t *testing.T) {
	run, slow := startSlowJob(t)
	api := run.Client().Incidents()
	if _, to := windowOf(t, api, slow.ID); to.Before(timeOf(t, slow.LastFiredAt)) {
		t.Errorf("the window ends at %v, though the job was slow at %s", to, slow.LastFiredAt)
	}
	signal(t, run.Await(func(p *dto.ProcProperties) bool { return p.ProcName == "rank1" }).Properties.Proc.PID, syscall.SIGUSR1)
	slow = AwaitIncident(t, api, "job_slow", "resolved")
	if _, to := windowOf(t, api, slow.ID); !to.Equal(timeOf(t, slow.EndedAt)) || slow.EndedAt <= slow.LastFiredAt || slow.EndedAt > slow.ResolvedAt {
		t.Errorf("the window ends at %v for %+v", to, slow)
	}
}

func TestASlowJobThatTookItsGatewayAlongEndsWhenItWasLastSeen(t *testing.T) {
	run, slow := startSlowJob(t)
	run.KillAll()
	gone := time.Now()
	api := testbin.Start(t, "agent", "--hang-after", "2s", "--data-dir", run.DataDir).Client().Incidents()
	AwaitIncident(t, api, "job_slow", "resolved")
	for range 2 {
		if _, to := windowOf(t, api, slow.ID); to.Before(timeOf(t, slow.LastFiredAt)) || to.After(gone) {
			t.Errorf("the window ends at %v, for a job that was slow at %s and gone at %v", to, slow.LastFiredAt, gone)
		}
		Must(api.Investigate(t.Context(), slow.ID, ""))(t)
	}
}
