package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/dto"
)

func TestRunFollowsAProcThatLearnsItsRank(t *testing.T) {
	t.Parallel()
	run := runPython(t, "import os\ninput()\nos.environ['RANK'] = '5'\n"+parrot)
	input := startWithInput(t, run)
	before := run.Await(procNamed("job"))
	fmt.Fprintln(input)
	after := run.Await(procNamed("rank5"))

	for _, old := range append(before.Children, before.Identity) {
		node, err := run.Client().Resolve(t.Context(), old)
		if proc := node.Properties.Proc; err != nil || node.Identity != old || proc != nil && proc.ProcName != "rank5" {
			t.Errorf("%s, which is now %s, gives %+v, %v", old, after.Identity, node, err)
		}
	}
}

func TestRunSeesTheExceptionsOfBriefChildren(t *testing.T) {
	t.Parallel()
	run := runPython(t, `
import multiprocessing
child = multiprocessing.get_context("fork").Process(target=lambda: {}["shard"])
child.start()
child.join()
input()
`).Env("RANK=0")
	startWithInput(t, run)
	run.Await(func(p *dto.ProcProperties) bool {
		return procEnded("rank0-child0")(p) && strings.Contains(string(p.Attrs["exception"]), "KeyError")
	})
}

func TestRunFindsAForkThatLeavesItsParentAtOnce(t *testing.T) {
	t.Parallel()
	run := runPython(t, `
import os, time
if os.fork() == 0:
    if os.fork() == 0:
        print(os.getpid(), "daemon")
        time.sleep(999)
    os._exit(0)
input()
`)
	startWithInput(t, run)
	run.AwaitOutput("daemon")
	run.Await(func(p *dto.ProcProperties) bool {
		return strings.HasPrefix(run.Stdout.String(), fmt.Sprint(p.PID, " ")) && string(p.Attrs["hooked"]) == "true"
	})
}

func TestAnErrorThatAProgramOnlyLogsIsNoCrash(t *testing.T) {
	t.Parallel()
	run := runPython(t, `
import io, os, sys
sys.stderr = io.StringIO()
for n in range(20_000):
    try: raise ValueError("handled")
    except ValueError: sys.excepthook(*sys.exc_info())
os.environ["RANK"] = "0"
input()
raise KeyError("last")
`)
	input := startWithInput(t, run)
	if exception := run.Await(procNamed("rank0")).Properties.Proc.Attrs["exception"]; exception != nil {
		t.Errorf("the live proc has the exception %s", exception)
	}
	fmt.Fprintln(input)
	run.WantExit(1)
	if said := run.Stderr.String(); !strings.Contains(said, "KeyError") || strings.Contains(said, "handled") {
		t.Errorf("got %q", said)
	}
}

func TestAnErrorThatIsShownOnTheWayOutIsTheCause(t *testing.T) {
	t.Parallel()
	for _, leave := range []string{"os._exit(1)", "sys.exit(1)"} {
		run := runPython(t, "import os, sys\ninput()\ntry: {}['shard']\nexcept KeyError: sys.excepthook(*sys.exc_info())\n"+leave)
		input := startWithInput(t, run)
		run.Await(procNamed("job"))
		fmt.Fprintln(input)
		run.WantExit(1)
		if _, said, _ := strings.Cut(run.Stderr.String(), "meshadmin: "); !strings.Contains(said, "KeyError") {
			t.Errorf("%s: got %q", leave, said)
		}
	}
}

func TestRunWithoutTheHookStillWatches(t *testing.T) {
	t.Parallel()
	run := runPython(t, "import sys\nassert type(sys.exit) is type(len)\nsys.stdin.read()\nsys.exit(5)", "--hook=false", "--linger=1h")
	input := startWithInput(t, run)
	run.Await(func(p *dto.ProcProperties) bool { return p.ProcName == "job" && string(p.Attrs["hooked"]) == "false" })
	input.Close()
	run.Await(func(p *dto.ProcProperties) bool { return p.ExitCode != nil && *p.ExitCode == 5 })
}
