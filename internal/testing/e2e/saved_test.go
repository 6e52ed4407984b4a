package e2e

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/testing/interop/jobs"
	"github.com/meshadmin/meshadmin/internal/testing/outage"
	alerts "github.com/meshadmin/meshadmin/internal/testing/testalerts"
	"github.com/meshadmin/meshadmin/internal/testing/testbin"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
	"github.com/meshadmin/meshadmin/openapi/client"
)

func digestOf(t *testing.T, folder string) (digest string) {
	err := filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		if data, _ := os.ReadFile(path); err == nil && !entry.IsDir() {
			digest += fmt.Sprintf("%s %x\n", path, sha256.Sum256(data))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return digest
}

func TestTheMorningAfter(t *testing.T) {
	t.Parallel()
	outage.Together(t, map[string]func(*testing.T){
		"a job that was stopped": func(t *testing.T) {
			job := jobs.Start(t, jobs.Spec{Launcher: jobs.Plain, Fault: "socket", Rank: 2, Flags: append([]string{"--linger=0"}, stopSoon...)})
			job.WantStopped("rank2 on node-b is blocked")
			dir := job.Runs[0].DataDir
			before := digestOf(t, dir)
			snapshots, _ := filepath.Glob(dir + "/snapshots/*")
			alone := testbin.Script(t, "hang.json", string(alerts.Must(os.ReadFile(snapshots[0]))(t)))
			for _, from := range []string{dir, snapshots[0], alone} {
				ask(t, 1, []string{"diagnose", "--from", from, "--job=plain"}, "rank2 on node-b is blocked in load_shard")
				ask(t, 0, []string{"stacks", "--from", from}, "rank2 on node-b", "load_shard", "4 of 4 answered")
				ask(t, 0, []string{"stacks", "rank2", "--from", from}, "load_shard")
				ask(t, 0, []string{"jobs", "--from", from}, "stalled")
				ask(t, 0, []string{"incidents", "--from", from, "--job=plain"}, "job_stalled  plain  rank2 on node-b is blocked")
				ask(t, 0, []string{"incidents", "1", "--from", from}, "report      ready", "target      node-b, rank2")
			}
			ask(t, 2, []string{"diagnose", "--from", dir, "--job=other"}, `no such job as "other", only "plain"`)

			view := testbin.Start(t, "view", "--from", dir)
			view.AwaitOutput("/ui/\n")
			page := strings.TrimSpace(view.Stdout.String())
			api := alerts.Must(client.New(strings.TrimSuffix(page, "/ui/")))(t)
			root := alerts.Must(api.Diagnose(t.Context(), dto.DiagnoseRequest{}))(t).RootCauses[0]
			if proc := alerts.Must(api.Resolve(t.Context(), root.Reference))(t).Properties.Proc; proc.PID != root.PID || proc.State != "sleeping" {
				t.Errorf("got %+v", proc)
			}
			if _, err := api.Incidents().Acknowledge(t.Context(), 1, ""); err == nil || !strings.Contains(err.Error(), "needs the live one") {
				t.Errorf("an acknowledgement gave %v", err)
			}
			for _, path := range []string{"", "../readyz", "../metrics", "../v1/tree", "../v1/alerts/incidents/1/investigation"} {
				answer, err := http.Get(strings.Replace(page+path, "ui/../", "", 1))
				if err != nil {
					t.Fatal(err)
				}
				if answer.Body.Close(); answer.StatusCode != http.StatusOK {
					t.Errorf("%s: %s", path, answer.Status)
				}
			}
			view.Signal(syscall.SIGTERM)
			view.WantExit(0)
			view.WantNothingLeft()
			if after := digestOf(t, dir); after != before {
				t.Errorf("the folder has changed from\n%s\nto\n%s", before, after)
			}
		},
		"a crash": func(t *testing.T) {
			run := runTraining(t, nil, "def load():\n    raise ValueError('bad batch')\nload()")
			run.WantExit(1)
			home := t.TempDir()
			if err := os.Rename(run.DataDir, filepath.Join(home, "node-a")); err != nil {
				t.Fatal(err)
			}
			ask(t, 0, []string{"stacks", "--from", home}, "load")
			ask(t, 0, []string{"get", "train/main", "--from", home}, "ValueError: bad batch")
			ask(t, 0, []string{"incidents", "--from", home}, "proc_failed")
		},
		"an agent that was killed": func(t *testing.T) {
			job := jobs.Start(t, jobs.Spec{Launcher: jobs.Alone, Fault: "own_lock", Bare: true})
			job.Attach()
			api := job.Client().Incidents()
			alerts.AwaitReport(t, api, alerts.AwaitIncident(t, api, "job_stalled", "open").ID, 0, "ready")
			testenv.Eventually(t, func() error {
				_, err := os.Stat(job.Runs[0].DataDir + "/snapshots")
				if saved, _ := filepath.Glob(job.Runs[0].DataDir + "/snapshots/2*"); err == nil && len(saved) == 0 {
					return fs.ErrNotExist
				}
				return err
			})
			job.Runs[0].KillAll()
			ask(t, 1, []string{"diagnose", "--from", job.Runs[0].DataDir}, "programs on node-a is blocked")
			ask(t, 0, []string{"incidents", "--from", job.Runs[0].DataDir}, "job_stalled")
		},
		"nothing went wrong": func(t *testing.T) {
			run := runTraining(t, nil, "")
			run.WantExit(0)
			ask(t, 2, []string{"diagnose", "--from", run.DataDir}, "holds no snapshot")
			ask(t, 2, []string{"view", "--from", run.DataDir}, "holds no snapshot")
			ask(t, 0, []string{"incidents", "--from", run.DataDir}, "no incidents")
			ask(t, 2, []string{"stacks", "--from", t.TempDir()}, "is no --data-dir")
		},
	})
}

func TestDiagnoseAttachesToAJobThatAlreadyRuns(t *testing.T) {
	t.Parallel()
	attach := func(t *testing.T, pid, status int, words ...string) {
		cli := testbin.Start(t, "diagnose", "--attach", strconv.Itoa(pid), "--hang-after=3s")
		cli.WantExit(status)
		wantWords(t, cli.Stdout.String()+cli.Stderr.String(), words...)
		if cli.WantNothingLeft(); digestOf(t, cli.DataDir) != "" {
			t.Errorf("it left %s", digestOf(t, cli.DataDir))
		}
	}
	outage.Together(t, map[string]func(*testing.T){
		"by its launcher, or by any rank": func(t *testing.T) {
			job := jobs.Start(t, jobs.Spec{Launcher: jobs.Plain, Fault: "socket", Rank: 2, Bare: true})
			_, culprit := job.Await("fault")
			for _, pid := range []int{job.Runs[0].PID(), culprit} {
				attach(t, pid, 1, "is blocked in load_shard", "3 ranks wait for it", "meshadmin: watching, 0s of 3s")
			}
			if !runs(culprit) {
				t.Error("the job has ended")
			}
		},
		"that spins": func(t *testing.T) {
			job := jobs.Start(t, jobs.Spec{Launcher: jobs.Alone, Fault: "busy_wait", Bare: true})
			job.Await("fault")
			attach(t, job.Runs[0].PID(), 1, "spinning", "those commands need an agent")
		},
		"that is healthy": func(t *testing.T) {
			job := jobs.Start(t, jobs.Spec{Launcher: jobs.Plain, World: 2, Bare: true})
			job.Await("training")
			attach(t, job.Runs[0].PID(), 0, "healthy: 2 ranks are advancing")
		},
		"that is none": func(t *testing.T) {
			attach(t, testbin.Start(t, "agent").PID(), 2, "no Python process is at or below pid")
			attach(t, 1<<30, 2, "no such process")
			ask(t, 2, []string{"diagnose", "--attach", ""}, "--attach is empty")
			ask(t, 2, []string{"diagnose", "--addr", testbin.Address()}, "no gateway", "meshadmin diagnose --attach PID")
		},
	})
}
