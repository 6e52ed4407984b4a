package e2e

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/testing/outage"
	alerts "github.com/meshadmin/meshadmin/internal/testing/testalerts"
	"github.com/meshadmin/meshadmin/internal/testing/testbin"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
	"github.com/meshadmin/meshadmin/openapi/client"
	"github.com/meshadmin/meshadmin/pyspy"
)

const deadlock = `import threading
lock = threading.Lock()
lock.acquire()
lock.acquire()
`

// The hang takes longer to show again than a new leader waits before it resolves anything.
const slowToShow = "--hang-after=6s"

func TestWhatTheOperatorDidOutlivesTheAgentOfAHungJob(t *testing.T) {
	t.Parallel()
	tests := map[string]func(*testing.T){}
	for status, operate := range map[string]func(client.Incidents, context.Context, int64) (dto.Incident, error){
		"acknowledged": func(api client.Incidents, ctx context.Context, id int64) (dto.Incident, error) {
			return api.Acknowledge(ctx, id, "mine")
		},
		"silenced": func(api client.Incidents, ctx context.Context, id int64) (dto.Incident, error) {
			return api.Silence(ctx, id, dto.SilenceRequest{Until: "2h", Reason: "known"})
		},
		"resolved": func(api client.Incidents, ctx context.Context, id int64) (dto.Incident, error) {
			return api.Resolve(ctx, id, "leave it")
		},
	} {
		for name, test := range map[string]struct{ samePort, elsewhere bool }{
			"on its port": {samePort: true}, "on another port": {}, "watched from another host": {elsewhere: true},
		} {
			tests[status+"/"+name] = func(t *testing.T) {
				hook := alerts.NewHook(t)
				flags := []string{slowToShow, "--kind=batch", "--notify-url", hook.URL, "--log-level=debug"}
				var watcher *testbin.Process
				if test.elsewhere {
					watcher = testbin.Start(t, append([]string{"agent", "--name=watcher"}, flags...)...)
					flags = append(flags, "--join", watcher.GossipAddr())
				} else if test.samePort {
					flags = append(flags, "--bind", testbin.Address())
				}
				run := testbin.Start(t, append(append([]string{"run"}, flags...), "--", testenv.Python(t), testbin.Script(t, "train.py", deadlock))...)
				if watcher == nil {
					watcher = run
				}
				hang := alerts.AwaitIncident(t, watcher.Client().Incidents(), "job_stalled", "open")
				alerts.AwaitEvent(t, watcher.Client().Incidents(), hang.ID, "notification_sent")
				alerts.Must(operate(watcher.Client().Incidents(), t.Context(), hang.ID))(t)
				notifications := map[bool]int{false: 1, true: 2}[status == "resolved"] // with the follow-up
				var timeline string
				testenv.Eventually(t, func() error {
					if timeline = alerts.Timeline(t, watcher.Client().Incidents(), hang.ID); strings.Count(timeline, "notification_sent") < notifications {
						return errors.New(timeline)
					}
					return nil
				})

				signalPID(t, run.AgentPID(), syscall.SIGKILL)
				awaitHangSeenAgain(t, run, watcher)

				api := watcher.Client().Incidents()
				for _, now := range alerts.Must(api.List(t.Context(), client.IncidentFilter{}))(t).Items {
					if now.RuleKey == hang.RuleKey && (now.ID != hang.ID || now.Status != status || now.Episode != 1) {
						t.Errorf("got %+v", now)
					}
				}
				if now := alerts.Timeline(t, api, hang.ID); now != timeline {
					t.Errorf("the timeline was %q and is %q", timeline, now)
				}
				sent := 0
				for _, notification := range hook.Got() {
					sent += strings.Count(notification.Incident.RuleKey, hang.RuleKey)
				}
				if sent != notifications {
					t.Errorf("the hang was notified %d times", sent)
				}
			}
		}
	}
	outage.Together(t, tests)
}

// awaitHangSeenAgain returns once the watch has recorded the hang by what the run's second agent saw.
func awaitHangSeenAgain(t *testing.T, run, watcher *testbin.Process) {
	testenv.Eventually(t, func() error {
		if n := strings.Count(run.Log(), `msg="agent is up"`); n != 2 {
			return fmt.Errorf("%d agents have been up", n)
		}
		return nil
	})
	logged := func() int {
		return strings.Count(watcher.Log()+watcher.Stderr.String(), `msg="the watch has recorded a fault" rule=job_stalled`)
	}
	before := logged()
	testenv.Eventually(t, func() error {
		if logged() == before {
			return errors.New("the watch has not seen the hang again")
		}
		return nil
	})
}

func TestNothingStoredIsLostWithTheDataFolder(t *testing.T) {
	t.Parallel()
	run := testbin.Start(t, "run", "--", testenv.Python(t), testbin.Script(t, "train.py", outage.Rank))
	run.Await(func(p *dto.ProcProperties) bool { return p.ProcName == "train" })
	api := run.Client()
	store := func(name string) {
		alerts.Send(t, api.Incidents(), alerts.Alert(name, "warning"))
		alerts.Must(api.StoreDump(t.Context(), "train", pyspy.Options{}))(t)
	}
	store("Before")
	born := alerts.Must(os.ReadFile(run.DataDir + "/created.json"))(t)
	// All at once, as the agent may be writing the folder back while it is removed.
	removed := t.TempDir() + "/removed"
	if err := os.Rename(run.DataDir, removed); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, func() error { return os.RemoveAll(removed) })
	store("After")
	run.AwaitOutput(run.DataDir + " was removed")
	run.KillAll()

	later := testbin.Start(t, "agent", "--data-dir", run.DataDir).Client()
	if list := alerts.Must(later.Incidents().List(t.Context(), client.IncidentFilter{Severity: "warning"}))(t); len(list.Items) != 2 {
		t.Errorf("the incidents are %+v", list.Items)
	}
	if dumps := alerts.Must(later.Query(t.Context(), "SELECT dump_id FROM pyspy_dumps"))(t); len(dumps.Rows) != 2 {
		t.Errorf("the dumps are %v", dumps.Rows)
	}
	if now := alerts.Must(os.ReadFile(run.DataDir + "/created.json"))(t); string(now) != string(born) {
		t.Errorf("the folder's age, by which a gateway leads, was %s and is %s", born, now)
	}
}
