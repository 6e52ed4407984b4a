package e2e

import (
	"io"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/testbin"
	"github.com/meshadmin/meshadmin/internal/testenv"
	"github.com/meshadmin/meshadmin/pyspy"
)

// runPython prepares a run of a program named job.py.
func runPython(t testing.TB, source string, flags ...string) *testbin.Process {
	t.Helper()
	args := append([]string{"run"}, flags...)
	return testbin.Command(t, append(args, "--", testenv.Python(t), "-u", testbin.Script(t, "job.py", source))...)
}

// startWithInput starts a run, and returns its standard input.
func startWithInput(t testing.TB, run *testbin.Process) io.WriteCloser {
	t.Helper()
	input, err := run.Cmd.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	run.Start()
	return input
}

func TestRunWatchesItsCommand(t *testing.T) {
	t.Parallel()
	run := runPython(t, "import sys\ndef load():\n    print('ready'); sys.stdin.read()\nload()\n").Env("RANK=3", "WORLD_SIZE=4")
	input := startWithInput(t, run)
	run.AwaitOutput("ready")

	run.Await(func(p *dto.ProcProperties) bool { return p.ProcName == "rank3" })
	dump, err := run.Client().Dump(t.Context(), "rank3", pyspy.Options{})
	if err != nil || dump.Ok == nil || dump.Ok.StackTraces[0].Frames[0].Name != "load" {
		t.Fatalf("got the dump %+v, %v", dump, err)
	}

	input.Close()
	run.WantExit(0)
	run.WantNothingLeft()
	if got := strings.TrimSpace(run.Stdout.String() + run.Stderr.String()); got != "ready" {
		t.Errorf("the output is %q", got)
	}
}
