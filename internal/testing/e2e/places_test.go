package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/internal/testing/interop/jobs"
	"github.com/meshadmin/meshadmin/internal/testing/testbin"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
)

// ourQueue passes jobs and results through files, so nothing but a table can say who waits for whom.
const ourQueue = `
import os, sys, time

def wait_for_result(path):
    while not os.path.exists(path):
        time.sleep(0.1)

def serve(job):
    job()
`

const ourPlaces = `places:
  - {file: ourqueue.py, function: wait_for_result, waits_for: workers, of: ourqueue}
  - {file: our_queue.py, function: next_job, waits_for: work}
  - {file: driver.py, function: "<module>", waits_for: queue}
threads:
  - {file: ourqueue.py, function: serve, runs: task, of: ourqueue}
`

func TestPlacesCanDescribeADriverAndItsWorkers(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for name, text := range map[string]string{
		"ourqueue.py": ourQueue, "places.yaml": ourPlaces,
		"driver.py": "import ourqueue\nourqueue.wait_for_result('/no/such/result')\n",
		"worker.py": "import ourqueue, time\ndef render():\n    time.sleep(200)\nourqueue.serve(render)\n",
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	run := func(host, script string, flags ...string) *testbin.Process {
		return testbin.Start(t, append(append([]string{"run", "--name", host, "--hang-after", "2s"}, flags...), "--", testenv.Python(t), filepath.Join(dir, script))...)
	}
	worker := run("node-b", "worker.py", "--places", filepath.Join(dir, "places.yaml"))
	run("node-a", "driver.py", "--join", worker.GossipAddr())

	const want = "worker on node-b is probably blocked in render (worker.py:3); driver on node-a waits for it in wait_for_result"
	testenv.Eventually(t, func() error {
		if got := jobs.Of(t, "", worker).Diagnose().Summary; !strings.HasPrefix(got, want) {
			return fmt.Errorf("got %q, want %q", got, want)
		}
		return nil
	})

	explain := testbin.Start(t, "rules", "places", "--explain", "--addr", worker.URL())
	explain.WantExit(0)
	for _, want := range []string{
		`waits_for workers, as "wait_for_result", by line 2 of your places`,
		"runs task, by line 6 of your places",
		"function: render}, its innermost frame",
		"line 4 of your places matches {file: ",
		"No live thread matches line 3 of your places.",
	} {
		if !strings.Contains(explain.Stdout.String(), want) {
			t.Errorf("no %q in\n%s", want, &explain.Stdout)
		}
	}
}

func TestAPoolsExceptionIsItsWorkers(t *testing.T) {
	t.Parallel()
	for name, pool := range map[string]string{"Pool": "multiprocessing.Pool(2)", "Executor": "concurrent.futures.ProcessPoolExecutor(2)"} {
		t.Run(name, func(t *testing.T) {
			script := testbin.Script(t, "fit.py", `import concurrent.futures, multiprocessing, os
def fit(fold):
    if fold == 3:
        raise ValueError(os.getpid())
with `+pool+` as pool:
    list(pool.map(fit, range(4)))
`)
			run := testbin.Start(t, "run", "--linger", "1h", "--", testenv.Python(t), script)
			got := jobs.Of(t, "", run).AwaitVerdict()
			if len(got.RootCauses) != 1 || got.RootCauses[0].Location.Line != 4 || !strings.Contains(got.Summary, "fit only raised that again (fit.py:6)") ||
				!strings.Contains(got.Summary, fmt.Sprint("crashed with ValueError: ", got.RootCauses[0].PID)) {
				t.Errorf("got %s: %+v", got.Summary, got.RootCauses)
			}
		})
	}
}
