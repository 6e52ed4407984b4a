package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/testing/interop/jobs"
	"github.com/meshadmin/meshadmin/internal/testing/outage"
	"github.com/meshadmin/meshadmin/internal/testing/testbin"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
)

var stopSoon = []string{"--on-hang=stop", "--stop-after=1s", "--kill-after=1s"}

func runTraining(t *testing.T, flags []string, source string, args ...string) *testbin.Process {
	t.Helper()
	command := append([]string{"run", "--hang-after=2s"}, flags...)
	return testbin.Start(t, append(append(command, "--", testenv.Python(t), testbin.Script(t, "train.py", source)), args...)...)
}

// record returns an --on-fault, and a way to read the diagnoses that it was given.
func record(t *testing.T) (flag string, read func() []dto.Diagnosis) {
	path := filepath.Join(t.TempDir(), "faults")
	return "--on-fault=cat >> " + path, func() (all []dto.Diagnosis) {
		text, _ := os.ReadFile(path)
		for line := range strings.Lines(string(text)) {
			var diagnosis dto.Diagnosis
			if json.Unmarshal([]byte(line), &diagnosis) == nil {
				all = append(all, diagnosis)
			}
		}
		return all
	}
}

func TestAHungJobIsStoppedOnEveryHost(t *testing.T) {
	t.Parallel()
	tests := map[string]func(*testing.T){}
	for fault, words := range map[string]string{"socket": "is blocked in load_shard", "frozen": "is frozen", "poll": "is blocked in poll"} {
		tests[fault] = func(t *testing.T) {
			onFault, faults := record(t)
			job := jobs.Start(t, jobs.Spec{Launcher: jobs.Plain, Fault: fault, Rank: 3, Flags: append([]string{"--linger=0", onFault}, stopSoon...)})
			job.WantStopped("rank3 on node-b " + words)
			if got := faults(); len(got) != 1 || got[0].RootCauses[0].Component != "rank3" {
				t.Errorf("--on-fault got %+v", got)
			}
			for _, run := range job.Runs {
				replay := testbin.Start(t, "diagnose", "--from", run.DataDir)
				if replay.WantExit(1); !strings.HasPrefix(replay.Stdout.String(), "rank3 on node-b ") {
					t.Errorf("the evidence says %s", &replay.Stdout)
				}
			}
		}
	}
	outage.Together(t, tests)
}

const strays = `import os, signal, subprocess, sys, threading
signal.signal(signal.SIGTERM, signal.SIG_IGN)
for script in "setsid env -i /bin/sleep 600 & echo stray $!", "sh -c 'echo stray $$; kill -STOP $$' &":
    subprocess.run(script, shell=True)
lock = threading.Lock()
lock.acquire()
lock.acquire()
`

// pauses hangs whenever the file of its argument is missing, and ends when that holds "end".
const pauses = `import os, sys, time
print("begun", flush=True)
def wait():
    while not os.path.exists(sys.argv[1]):
        time.sleep(0.05)
with open(os.devnull, "wb", 0) as out, open(sys.executable, "rb", 0) as data:
    while wait() or open(sys.argv[1]).read() != "end":
        data.seek(0)
        for _ in range(64):
            data.read(1 << 14)
        time.sleep(0.01)
`

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func awaitCount(t *testing.T, run *testbin.Process, text string, count int) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if got := strings.Count(run.Stderr.String(), text); got != count {
			return fmt.Errorf("%q is there %d times, want %d", text, got, count)
		}
		return nil
	})
}

func TestWhatIsStoppedAndWhatIsNot(t *testing.T) {
	t.Parallel()
	outage.Together(t, map[string]func(*testing.T){
		"strays go": func(t *testing.T) {
			run := runTraining(t, stopSoon, strays)
			run.WantExit(75)
			var cleared, stopped int
			if _, err := fmt.Sscanf(run.Stdout.String(), "stray %d\nstray %d", &cleared, &stopped); err != nil || runs(stopped) {
				t.Errorf("the stopped stray is left, or %v", err)
			}
			if runs(cleared) {
				_ = syscall.Kill(cleared, syscall.SIGKILL)
				t.Error("the stray with no environment is left")
			}
		},
		"what a shell started before it became run stays": func(t *testing.T) {
			flag := filepath.Join(t.TempDir(), "go")
			run := testbin.Command(t, append(append([]string{"run", "--hang-after=2s"}, stopSoon...), "--", testenv.Python(t), testbin.Script(t, "train.py", deadlock))...)
			const neighbours = `sleep 600 >/dev/null 2>&1 & echo $!
				(until [ -e "$0" ]; do sleep 0.1; done; sleep 600 >/dev/null 2>&1 & echo orphan $!) &
				exec "$@"`
			run.Cmd.Path, run.Cmd.Args = "/bin/sh", append([]string{"sh", "-c", neighbours, flag}, run.Cmd.Args...)
			run.Start().URL()
			writeFile(t, flag, "")
			run.WantExit(75)
			var child, orphan int
			if _, err := fmt.Sscanf(run.Stdout.String(), "%d\norphan %d", &child, &orphan); err != nil || !runs(child) || !runs(orphan) {
				t.Errorf("the child runs: %t; the orphan runs: %t; %v", runs(child), runs(orphan), err)
			}
		},
		"a job that advances again": func(t *testing.T) {
			flag := filepath.Join(t.TempDir(), "go")
			onFault, faults := record(t)
			run := runTraining(t, []string{"--kind=batch", "--on-hang=stop", "--stop-after=1h", onFault}, pauses, flag)
			for episode := 1; episode <= 2; episode++ {
				_ = os.Remove(flag)
				awaitCount(t, run, "meshadmin: job train hangs: ", episode)
				writeFile(t, flag, "")
				awaitCount(t, run, "meshadmin: job train no longer hangs", episode)
			}
			writeFile(t, flag, "end")
			if run.WantExit(0); len(faults()) != 2 {
				t.Errorf("--on-fault ran %d times for two hangs", len(faults()))
			}
		},
		"a job that is suspended with its run": func(t *testing.T) {
			flag := filepath.Join(t.TempDir(), "go")
			writeFile(t, flag, "")
			run := runTraining(t, stopSoon, pauses, flag)
			run.AwaitOutput("begun")
			run.Await(func(p *dto.ProcProperties) bool { return p.ProcName == "train" })
			signalPID(t, -run.PID(), syscall.SIGSTOP)
			awaitStillFor(t, run, 8*time.Second)
			signalPID(t, -run.PID(), syscall.SIGCONT)
			awaitJobState(t, run, "running")
			writeFile(t, flag, "end")
			run.WantExit(0)
		},
		"a job with a host that does not answer": func(t *testing.T) {
			job := jobs.Start(t, jobs.Spec{Launcher: jobs.Plain, Fault: "socket", Rank: 0, Flags: stopSoon, Env: []string{"AWAIT=" + filepath.Join(t.TempDir(), "go")}})
			job.Runs[0].Await(func(p *dto.ProcProperties) bool { return p.ProcName == "rank3" })
			job.Runs[0].Await(func(p *dto.ProcProperties) bool { return p.ProcName == "rank2" })
			signalPID(t, job.Runs[1].AgentPID(), syscall.SIGSTOP)
			writeFile(t, strings.TrimPrefix(job.Env[0], "AWAIT="), "")
			job.Runs[0].AwaitOutput("it is not stopped while a part of it cannot be seen")
			awaitStillFor(t, job.Runs[0], 3*jobs.HangAfter+4*time.Second)
			job.WantNotStopped()
		},
		"a hang outlasts the agent of its culprit": func(t *testing.T) {
			onFault, faults := record(t)
			job := jobs.Start(t, jobs.Spec{Launcher: jobs.Plain, World: 2, Fault: "socket", Rank: 1, Flags: []string{onFault}, FlagsOf: map[int][]string{1: {"--bind", testbin.Address()}}})
			job.Runs[1].AwaitOutput("hangs: rank1")
			job.Runs[0].AwaitOutput("hangs: rank1")
			signalPID(t, job.Runs[1].AgentPID(), syscall.SIGKILL)
			awaitJob(t, job.Runs[0], func(job dto.Job) bool { return job.StillForMS == 0 })
			awaitStillFor(t, job.Runs[0], 2*jobs.HangAfter)
			if log := job.Output(); strings.Count(log, "hangs: ") != 2 || strings.Contains(log, "no longer") || len(faults()) != 1 {
				t.Errorf("--on-fault ran %d times, and the runs said:\n%s", len(faults()), log)
			}
		},
		"a program that waits for its dead child": func(t *testing.T) {
			jobs.Start(t, jobs.Spec{Launcher: jobs.Alone, Fault: "dead_child", Flags: append([]string{"--linger=0"}, stopSoon...)}).WantStopped("KeyError")
		},
		"a slow job": func(t *testing.T) {
			job := jobs.Start(t, jobs.Spec{Launcher: jobs.Plain, Fault: "slow", Rank: 1, Flags: stopSoon})
			job.WantCulprit()
			job.WantCulprit()
			job.WantNotStopped()
		},
		"a run that only reports, beside one that stops": func(t *testing.T) {
			job := jobs.Start(t, jobs.Spec{Launcher: jobs.Plain, Fault: "socket", Rank: 3, Flags: []string{"--linger=0"}, FlagsOf: map[int][]string{0: stopSoon}})
			job.Runs[0].WantExit(75)
			_, culprit := job.Await("fault")
			if job.Runs[1].AwaitOutput("hangs: rank3"); !runs(culprit) || strings.Contains(job.Runs[1].Stderr.String(), "stopping") {
				t.Error("its ranks were signalled")
			}
		},
	})
}

func runs(pid int) bool {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return err == nil && !strings.Contains(string(stat), ") Z ")
}

func awaitJob(t *testing.T, run *testbin.Process, condition func(dto.Job) bool) {
	t.Helper()
	testenv.Eventually(t, func() error {
		list, err := run.Client().Jobs(t.Context())
		if err != nil || len(list.Jobs) != 1 || !condition(list.Jobs[0]) {
			time.Sleep(200 * time.Millisecond)
			return fmt.Errorf("got %+v and the error %w", list, err)
		}
		return nil
	})
}

func awaitJobState(t *testing.T, run *testbin.Process, state string) {
	t.Helper()
	awaitJob(t, run, func(job dto.Job) bool { return job.State == state })
}

func awaitStillFor(t *testing.T, run *testbin.Process, least time.Duration) {
	t.Helper()
	awaitJob(t, run, func(job dto.Job) bool { return job.StillForMS >= float64(least.Milliseconds()) })
}

func TestTheCommandForAFault(t *testing.T) {
	t.Parallel()
	const raises = "raise ValueError('$(touch PWNED); `touch PWNED`')"
	outage.Together(t, map[string]func(*testing.T){
		"runs on one host for a death": func(t *testing.T) {
			onFault, faults := record(t)
			job := jobs.Start(t, jobs.Spec{Launcher: jobs.Plain, Fault: "raise", Rank: 2, Flags: []string{"--linger=0", onFault}})
			for _, run := range job.Runs {
				run.WantExit(1)
			}
			if got := faults(); len(got) != 1 || got[0].RootCauses[0].Component != "rank2" || got[0].Jobs[0].State != "failed" {
				t.Errorf("got %+v", got)
			}
		},
		"runs once for a hang that ends in a time-out": func(t *testing.T) {
			onFault, faults := record(t)
			job := jobs.Start(t, jobs.Spec{Launcher: jobs.Plain, World: 2, Fault: "socket", Rank: 1, Env: []string{"TIMEOUT=12"}, Flags: []string{"--linger=0", onFault}})
			if job.Runs[0].WantExit(1); len(faults()) != 1 {
				t.Errorf("got %+v", faults())
			}
		},
		"gets the job's text as data, and may fail": func(t *testing.T) {
			folder := t.TempDir()
			run := testbin.Command(t, "run", "--on-fault", "cat > fault.json; echo mine; exit 3", "--", testenv.Python(t), "-c", raises)
			run.Cmd.Dir = folder
			run.Start().WantExit(1)
			got, _ := os.ReadFile(filepath.Join(folder, "fault.json"))
			if files, _ := os.ReadDir(folder); len(files) != 1 || !strings.Contains(string(got), "$(touch PWNED)") || run.Stdout.String() != "" {
				t.Errorf("got the files %v, the input %s and the output %q", files, got, &run.Stdout)
			}
			run.AwaitOutput("mine\nmeshadmin: the command of --on-fault failed with exit status 3")
		},
		"has its status read by a run that collects orphans": func(t *testing.T) {
			run := runTraining(t, append([]string{"--on-fault=exit 4"}, stopSoon...), deadlock)
			run.WantExit(75)
			run.AwaitOutput("--on-fault failed with exit status 4")
		},
		"is killed at its time limit": func(t *testing.T) {
			run := runTraining(t, []string{"--on-fault=sleep 600 & sleep 600", "--on-fault-timeout=1s"}, raises)
			run.WantExit(1)
			run.AwaitOutput("--on-fault was killed after 1s")
			run.WantNothingLeft()
		},
		"does not run for a job that was cancelled": func(t *testing.T) {
			onFault, faults := record(t)
			run := runTraining(t, []string{onFault, "--hang-after=1h"}, "import time; print('begun', flush=True); time.sleep(600)")
			run.AwaitOutput("begun")
			run.Signal(syscall.SIGTERM)
			if run.Wait(); len(faults()) > 0 {
				t.Errorf("got %+v", faults())
			}
		},
		"is no flag of an agent": func(t *testing.T) {
			agent := testbin.Start(t, "agent", "--on-hang=stop")
			agent.WantExit(2)
			agent.AwaitOutput(`--on-hang is for "meshadmin run"`)
		},
	})
}
