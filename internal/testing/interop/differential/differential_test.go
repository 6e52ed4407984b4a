//go:build interop

// Package differential runs test suites that we did not write bare and under `run`.
package differential

import (
	"encoding/json"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/internal/testing/differential"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
)

func onEachPython(t *testing.T, test func(t *testing.T, python string)) {
	for _, name := range []string{"oldest", "newest"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, testenv.Tool(t, name+"-python", "python"))
		})
	}
}

func TestOurPrograms(t *testing.T) { onEachPython(t, differential.Programs) }

func TestCPythonsOwnSuites(t *testing.T) {
	onEachPython(t, func(t *testing.T, python string) {
		suites := []string{"test_sys", "test_os", "test_threading", "test_signal", "test_subprocess", "test_pickle", "test_atexit", "test_site"}
		for _, method := range []string{"fork", "spawn"} {
			module := "test_multiprocessing_" + method
			if exec.Command(python, "-c", "import test."+module+".test_processes").Run() == nil {
				module += ".test_processes"
			}
			for _, class := range []string{"Process", "SubclassingProcess", "Queue", "Pool", "Connection"} {
				suites = append(suites, module+".WithProcessesTest"+class)
			}
		}
		for _, suite := range suites {
			t.Run(suite, func(t *testing.T) {
				t.Parallel()
				compareSuite(t, python, "test."+suite)
			})
		}
	})
}

// compareSuite wants each test to end the same way. Some depend on timing, so those that differ are run again.
func compareSuite(t *testing.T, python, suite string) {
	driver, err := filepath.Abs("testdata/suite.py")
	if err != nil {
		t.Fatal(err)
	}
	run := func(watched bool, names []string) (outcomes map[string]string, log string) {
		dir := t.TempDir()
		report := filepath.Join(t.TempDir(), "report.json")
		command := differential.Command{Args: append([]string{python, driver, report}, names...), Patience: 10 * time.Minute}
		var outcome differential.Outcome
		if watched {
			outcome, _ = command.Watched(t, dir)
		} else {
			outcome = command.Bare(t, dir)
		}
		if data, err := os.ReadFile(report); err != nil || json.Unmarshal(data, &outcomes) != nil || outcome.Status != "exit status 0" {
			t.Fatalf("%q, watched %t: %.6000v", names, watched, outcome)
		}
		return outcomes, outcome.Stderr
	}

	differing := []string{suite}
	for attempt := 1; len(differing) > 0; attempt++ {
		bare, _ := run(false, differing)
		watched, log := run(true, differing)
		if attempt == 1 {
			counts := map[string]int{}
			for _, outcome := range bare {
				counts[outcome]++
			}
			if t.Logf("bare: %v", counts); counts["passed"] <= counts["failed"] {
				t.Fatalf("too little of it passes even bare:\n%.6000s", log)
			}
		}
		differing = slices.DeleteFunc(slices.Sorted(maps.Keys(watched)), func(name string) bool { return bare[name] == watched[name] })
		if attempt == 3 && len(differing) > 0 {
			t.Fatalf("these end differently under run: %q\n%.6000s", differing, log)
		} else if len(differing) > 0 {
			t.Logf("running again: %q", differing)
		}
	}
}

func TestCoverageCountsOnlyTheProgram(t *testing.T) {
	const project = `set -e
cat >job.py <<'END'
import os, sys
def main(status):
    os.environ["RANK"] = "0"
    if status > 9:
        print("never")
    sys.exit(status)
if __name__ == "__main__":
    main(0)
END
cat >test_job.py <<'END'
import subprocess, sys, pytest, job
def test_exit():
    with pytest.raises(SystemExit):
        job.main(3)
def test_child():
    subprocess.run([sys.executable, "job.py"], check=True)
def test_failure():
    job.main("text")
END
printf '[run]\nparallel = true\npatch = subprocess\n' >children.ini
rm -f .coverage*
set +e
"$@" | sed -E 's/ in [0-9.]+s//'
echo "status ${PIPESTATUS[0]}"
$PYTHON -m coverage combine -q >/dev/null 2>&1
$PYTHON -m coverage report -m`
	onEachPython(t, func(t *testing.T, python string) {
		for _, args := range []string{
			"coverage run job.py",
			"coverage run --branch --timid job.py",
			"coverage run -m pytest -q -p no:cacheprovider",
			"coverage run --rcfile children.ini -m pytest -q -p no:cacheprovider",
			"pytest -q -p no:cacheprovider --cov",
		} {
			t.Run(args, func(t *testing.T) {
				command := differential.Command{
					Wrapper: []string{"bash", "-c", project, "-"}, Args: append([]string{python, "-m"}, strings.Fields(args)...), Env: []string{"PYTHON=" + python},
				}
				if outcome, _ := command.Compare(t); outcome.Status != "exit status 0" || !strings.Contains(outcome.Stdout, "\njob.py ") {
					t.Errorf("got %+v", outcome)
				}
			})
		}
	})
}
