package e2e

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/testing/testbin"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
	"github.com/meshadmin/meshadmin/openapi/client"
	"github.com/meshadmin/meshadmin/pyspy"
)

// crowd is a parrot with deep threads, so that py-spy holds it for long enough to be caught at it.
// At its end it needs every thread to move.
const crowd = `
import threading
over = threading.Event()
def descend(depth):
    return descend(depth - 1) if depth else over.wait()
threads = [threading.Thread(target=descend, args=(100,)) for _ in range(12)]
for thread in threads: thread.start()
` + parrot + `
over.set()
for thread in threads: thread.join()
`

// heldThreads lists the threads of a process that are stopped or traced.
func heldThreads(pid int) (held []string) {
	paths, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", pid))
	for _, path := range paths {
		status, err := os.ReadFile(path)
		stopped := bytes.Contains(bytes.ToLower(status), []byte("\nstate:\tt"))
		if err == nil && (stopped || !bytes.Contains(status, []byte("\nTracerPid:\t0\n"))) {
			held = append(held, path)
		}
	}
	return held
}

// awaitHeld returns true at a moment when py-spy holds the process, and false when ctx ends.
func awaitHeld(ctx context.Context, pid int) bool {
	for ctx.Err() == nil && procStatus(pid, "TracerPid") == "0" {
		time.Sleep(100 * time.Microsecond)
	}
	return ctx.Err() == nil
}

func wantLetGo(t *testing.T, run *testbin.Process, pid int) {
	t.Helper()
	testenv.Eventually(t, func() error {
		for _, args := range run.Family() {
			if strings.HasSuffix(args[0], "py-spy") {
				return fmt.Errorf("%q still runs", args)
			}
		}
		if held := heldThreads(pid); len(held) > 0 {
			return fmt.Errorf("stopped or traced: %q", held)
		}
		return nil
	})
}

// pausingCaptures are the calls that stop the proc. The recordings outlast the test's patience.
func pausingCaptures(api *client.Client, proc string) []func(context.Context) {
	return []func(context.Context){
		func(ctx context.Context) { _, _ = api.Dump(ctx, proc, pyspy.Options{}) },
		func(ctx context.Context) { _, _ = api.Dump(ctx, proc, pyspy.Options{Native: true}) },
		func(ctx context.Context) { _, _ = api.Stacks(ctx, client.StacksOptions{}) },
		func(ctx context.Context) { _, _ = api.Profile(ctx, client.ProfileOptions{Seconds: 300, Native: true}) },
		func(ctx context.Context) {
			_, _ = api.FlameGraph(ctx, proc, dto.PySpyProfileOpts{DurationS: 300, RateHz: 200, Native: true})
		},
	}
}

func TestAHundredCancelledCapturesLeaveNothingStoppedOrTraced(t *testing.T) {
	t.Parallel()
	peer := testbin.Start(t, "agent", "--name", "peer", "--watch=false")
	run := runPython(t, crowd, "--join", peer.GossipAddr(), "--sample-every", "0", "--watch=false")
	input := startWithInput(t, run)
	run.AwaitOutput("ready")
	job := peer.Await(procNamed("job"))
	pid := job.Properties.Proc.PID
	captures := slices.Concat(pausingCaptures(run.Client(), job.Identity), pausingCaptures(peer.Client(), job.Identity))

	// A capture does not pause a proc that has used up its allowance.
	held := func(ctx context.Context) bool {
		ctx, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		return awaitHeld(ctx, pid)
	}
	whileHeld := 0
	for n := range 100 {
		ctx, cancel := context.WithCancel(t.Context())
		var caller sync.WaitGroup
		caller.Go(func() {
			defer cancel()
			captures[n%len(captures)](ctx)
		})
		// Most of a capture is py-spy's start, so chance alone would seldom hit the pause.
		if n%3 == 0 {
			time.Sleep(rand.N(30 * time.Millisecond))
		} else if held(ctx) {
			time.Sleep(rand.N(time.Millisecond))
			whileHeld++
		}
		cancel()
		caller.Wait()
	}
	t.Logf("%d were cancelled within a millisecond of a pause", whileHeld)
	if whileHeld == 0 {
		t.Error("no capture was seen to hold the job")
	}
	wantLetGo(t, run, pid)
	if dump, err := peer.Client().Dump(t.Context(), job.Identity, pyspy.Options{}); err != nil || dump.Ok == nil {
		t.Errorf("a dump after them gives %+v, %v", dump.Failed, err)
	}
	wantParrot(run, input, "unharmed")
	input.Close()
	run.WantExit(0)
	wantOutput(t, run, "ready\nUNHARMED\n", "")
}

func TestAnAgentKilledInMidCaptureLeavesNothingStoppedOrTraced(t *testing.T) {
	t.Parallel()
	run := runPython(t, crowd, "--bind", testbin.Address(), "--http", testbin.Address(), "--sample-every", "0")
	input := startWithInput(t, run)
	run.AwaitOutput("ready")
	job := run.Await(procNamed("job"))
	pid, killed := job.Properties.Proc.PID, 0
	for n, capture := range pausingCaptures(run.Client(), job.Identity)[1:] {
		run.Await(func(p *dto.ProcProperties) bool { return p.ProcName == "service" && p.PID != killed })
		killed = run.AgentPID()
		ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
		var caller sync.WaitGroup
		caller.Go(func() {
			for ctx.Err() == nil {
				capture(ctx)
			}
		})
		held := awaitHeld(ctx, pid)
		signalPID(t, killed, syscall.SIGKILL)
		cancel()
		caller.Wait()
		if !held {
			t.Fatalf("capture %d was never seen to hold the job", n)
		}
		wantLetGo(t, run, pid)
		wantParrot(run, input, fmt.Sprint("round", n))
	}
	input.Close()
	run.WantExit(0)
	run.WantNothingLeft()
}

// A caller that waits first and reads afterwards gets the status of a bare job that just filled the pipe.
func TestRunDeliversTheStatusThoughItsDiagnosisHasNoReader(t *testing.T) {
	t.Parallel()
	read, write := newPipe(t)
	run := runPython(t, "import os\nos.write(2, b'x' * 65536)\nraise SystemExit(7)")
	run.Cmd.Stderr = write
	run.Start().WantExit(7)
	write.Close()
	if got, _ := io.ReadAll(read); !bytes.HasPrefix(got, bytes.Repeat([]byte("x"), 65536)) {
		t.Errorf("got %d bytes", len(got))
	}
	run.WantNothingLeft()
}

func TestAStuckReaderHoldsUpOnlyItsOwnStream(t *testing.T) {
	t.Parallel()
	const size = 1 << 20
	read, write := newPipe(t)
	run := runPython(t, fmt.Sprintf("import os, threading\nthreading.Thread(target=os.write, args=(2, b'x' * %d)).start()\n", size)+parrot)
	run.Cmd.Stderr = write
	input := startWithInput(t, run)
	write.Close()
	wantParrot(run, input, "flowing")
	run.Await(procNamed("job"))
	input.Close()
	if got, _ := io.ReadAll(read); len(got) != size {
		t.Errorf("the reader woke up to %d of %d bytes", len(got), size)
	}
	run.WantExit(0)
}

func TestRunKeepsItsAgentsLogBounded(t *testing.T) {
	t.Parallel()
	run := runPython(t, parrot)
	startWithInput(t, run)
	run.Await(procNamed("job"))
	path := filepath.Join(run.DataDir, "agent.log")
	if err := os.Truncate(path, 100<<20); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, func() error {
		log, _ := os.Stat(path)
		older, err := os.Stat(path + ".1")
		if err != nil || log.Size()+older.Size() > 9<<20 {
			return fmt.Errorf("the log has %d bytes: %w", log.Size(), err)
		}
		return nil
	})
	signalPID(t, run.AgentPID(), syscall.SIGABRT)
	awaitLogged(t, run, "SIGABRT") // the agent still writes to it
}

func TestNoDiagnosisPausesAProcThatMoves(t *testing.T) {
	t.Parallel()
	for name, source := range map[string]string{
		"counting": "x = 0\nfor i in range(10**12):\n    x += i\n    x ^= i\n    x //= 3",
		"waiting":  "import select\nwhile True:\n    select.poll().poll(30)\n    open('/dev/zero', 'rb').read(1 << 20)",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			calls := filepath.Join(t.TempDir(), "calls")
			logging := testbin.Script(t, "py-spy", fmt.Sprintf("#!/bin/sh\necho \"$*\" >>'%s'\nexec '%s' \"$@\"\n", calls, testenv.PySpy(t)))
			run := runPython(t, source, "--hang-after", "4s", "--sample-every", "1s").Env("PYSPY_BIN=" + logging).Start()
			run.Await(procNamed("job"))
			var log []byte
			began := time.Now() // it is watched for longer than --hang-after
			testenv.Eventually(t, func() error {
				_, err := run.Client().Diagnose(t.Context(), dto.DiagnoseRequest{})
				if log, _ = os.ReadFile(calls); strings.Count(string(log), "\n") < 6 || time.Since(began) < 5*time.Second {
					return fmt.Errorf("too few captures: %s: %w", log, err)
				}
				return nil
			})
			for call := range strings.Lines(string(log)) {
				if !strings.Contains(call, "--nonblocking") {
					t.Errorf("py-spy %s", call)
				}
			}
		})
	}
}
