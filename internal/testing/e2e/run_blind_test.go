package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/testing/testbin"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// awaitBlindSpot waits for a diagnosis with this verdict, and a blind spot that has these words.
func awaitBlindSpot(t *testing.T, run *testbin.Process, verdict, words string) (found dto.Diagnosis) {
	t.Helper()
	testenv.Eventually(t, func() (err error) {
		found, err = run.Client().Diagnose(t.Context(), dto.DiagnoseRequest{})
		named := slices.ContainsFunc(found.BlindSpots, func(spot dto.BlindSpot) bool { return strings.Contains(spot.Note, words) })
		if err == nil && (found.Verdict != verdict || !named) {
			return fmt.Errorf("got %s: %s, with the blind spots %+v", found.Verdict, found.Summary, found.BlindSpots)
		}
		return err
	})
	return found
}

// No test can wedge an address space, but a FIFO mounted over one of its files blocks a reader just so.
func TestAProcessThatCannotBeReadHidesNoOther(t *testing.T) {
	t.Parallel()
	for file, program := range map[string]string{"cmdline": "python", "environ": "python", "maps": "cat"} {
		t.Run(file, func(t *testing.T) {
			t.Parallel()
			run := inNamespaces(t, runPython(t, `
import os, subprocess, sys
file, fifo = os.environ["FILE"], os.environ["FIFO"]
program = [sys.executable, "-I", "-c", "import sys; sys.stdin.read()"] if os.environ["PROGRAM"] == "python" else ["cat"]
wedged = subprocess.Popen(["sh", "-c", 'read go; exec "$@"', "-", *program], stdin=subprocess.PIPE, env=dict(os.environ, RANK="0"), bufsize=0)
os.mkfifo(fifo)
subprocess.run(["mount", "--bind", fifo, f"/proc/{wedged.pid}/{file}"], check=True)
wedged.stdin.write(b"\n")
input()
subprocess.run([sys.executable, "-I", "-c", "input(); raise SystemExit(3)"], env=dict(os.environ, RANK="1"))
sys.exit(3)
`), "--mount").Env("FILE="+file, "PROGRAM="+program, "FIFO="+filepath.Join(t.TempDir(), "fifo"))
			input := startWithInput(t, run)
			awaitBlindSpot(t, run, "inconclusive", "has been locked for")
			fmt.Fprintln(input)
			run.Await(procNamed("rank1"))
			fmt.Fprintln(input)
			run.WantExit(3)
			if said := run.Stderr.String(); !strings.Contains(said, "for the evidence") {
				t.Errorf("no diagnosis in %q", said)
			}
			run.WantNothingLeft()
		})
	}
}

func TestAnAgentWhoseDiscoveryIsStuckSaysSoAndStillLeaves(t *testing.T) {
	t.Parallel()
	run := runPython(t, `
import glob, os
input()
record, = glob.glob(os.environ["PYTHONPATH"].split(":")[0] + "/record-*")
os.mkfifo(record + "-fifo")  # as a dead file system would, it blocks the agent's next write
os.replace(record + "-fifo", record)
os.environ["RANK"] = "0"
input()`)
	input := startWithInput(t, run)
	run.Await(procNamed("job"))
	fmt.Fprintln(input)
	awaitBlindSpot(t, run, "inconclusive", "has been stuck in the kernel")
	response, err := http.Get(run.URL() + "/healthz")
	if err != nil {
		t.Fatal(err)
	}
	if response.Body.Close(); response.StatusCode != http.StatusServiceUnavailable {
		t.Errorf("/healthz gives %s", response.Status)
	}
	fmt.Fprintln(input)
	run.WantExit(0)
	run.WantNothingLeft()
}

func TestAHookThatIsCleanedAwayIsSaidAndPutBack(t *testing.T) {
	t.Parallel()
	run := runPython(t, `
import os, shutil, subprocess, sys, time
input()
folder = os.environ["PYTHONPATH"].split(":")[0]
while os.path.exists(folder):
    shutil.rmtree(folder, ignore_errors=True)
while not os.path.exists(folder + "/sitecustomize.py"):
    time.sleep(0.01)
subprocess.run([sys.executable, "-c", "raise OSError('later')"])
input()
raise KeyError("earlier")`, "--hang-after", "2s", "--kind", "service")
	input := startWithInput(t, run)
	run.Await(procNamed("job"))
	fmt.Fprintln(input)
	run.AwaitOutput("was cleaned away")
	run.Await(func(p *dto.ProcProperties) bool { return strings.Contains(string(p.Attrs["exception"]), "later") })
	diagnosis, err := run.Client().Diagnose(t.Context(), dto.DiagnoseRequest{})
	if err != nil || !slices.ContainsFunc(diagnosis.BlindSpots, func(spot dto.BlindSpot) bool { return spot.Fact == "hook_removed" }) {
		t.Errorf("got %+v, %v", diagnosis.BlindSpots, err)
	}
	fmt.Fprintln(input)
	run.WantExit(1)
	if _, said, _ := strings.Cut(run.Stderr.String(), "KeyError: 'earlier'\n"); !strings.Contains(said, "KeyError") {
		t.Errorf("the diagnosis lacks the exception: %q", said)
	}
	run.WantNothingLeft()
}

func TestAnEmptyDumpIsABlindSpot(t *testing.T) {
	t.Parallel()
	for name, source := range map[string]string{
		"reading": "input()", "accepting": "import socket\nsocket.create_server(('127.0.0.1', 0)).accept()", "spinning": "while True: pass",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run := runPython(t, source, "--hang-after", "1s").Env("PYSPY_BIN=" + testbin.Script(t, "py-spy", "#!/bin/sh\necho '[]'\n"))
			startWithInput(t, run)
			awaitBlindSpot(t, run, "inconclusive", "py-spy listed no thread")
			if stacks, err := run.Client().Stacks(t.Context(), client.StacksOptions{}); err != nil || len(stacks.Groups) > 0 || len(stacks.Errors) != 1 {
				t.Errorf("got %+v, %v", stacks, err)
			}
		})
	}
}

func TestAStackThatHasGrownTooDeepIsSaidAndNotPlacedWhereItWas(t *testing.T) {
	t.Parallel()
	run := runPython(t, `
import sys, time
sys.setrecursionlimit(10_000)
def descend(depth):
    return descend(depth - 1) if depth else time.sleep(999)
input()
descend(5000)`, "--hang-after", "1s")
	input := startWithInput(t, run)
	run.Await(procNamed("job"))
	testenv.Eventually(t, func() error {
		if stacks, err := run.Client().Stacks(t.Context(), client.StacksOptions{}); len(stacks.Groups) == 0 {
			return fmt.Errorf("got %+v: %w", stacks, err)
		}
		return nil
	})
	fmt.Fprintln(input)
	if found := awaitBlindSpot(t, run, "inconclusive", "4,096 frames deep"); strings.Contains(found.Summary, "upgrade") {
		t.Errorf("got %s", found.Summary)
	}
}
