//go:build interop

// Package frameworks runs real jobs of other frameworks than plain PyTorch. Ray asks cloud metadata addresses
// by default, so all of them run in a network namespace that has nothing but loopback and the test's own hosts.
package frameworks

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/testing/interop/jobs"
	"github.com/meshadmin/meshadmin/internal/testing/netns"
	"github.com/meshadmin/meshadmin/internal/testing/testbin"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
)

func TestMain(m *testing.M) { netns.Main(m) }

// answer is what a diagnosis must say about a fault. The culprit is the proc that told of it.
type answer struct {
	// Name is a regular expression for the culprit's.
	Name, State string
	// Mark is the comment on the guilty line, if that is not the fault's name. "-" is for none.
	Mark string
	// Words must be in the summary, and Evidence in the evidence.
	Words, Evidence string
	// Host is node-a, and Causes 1, unless they say otherwise.
	Host   string
	Causes int
	// OthersWork is set if a part of the job goes on beside the hang.
	OthersWork bool
}

// job is one script of testdata, with the FAULT that it is given.
type job struct {
	*jobs.Job
	t                     testing.TB
	script, fault, events string
	env                   []string
}

func source(name string) string {
	return filepath.Join(testenv.Root(), "internal", "testing", "interop", "frameworks", "testdata", name)
}

func tool(t testing.TB, name string) string { return testenv.Tool(t, "frameworks", name) }

// prepare returns a job with no runs yet.
func prepare(t testing.TB, script, fault string, env ...string) *job {
	t.Helper()
	netns.Need(t)
	home, err := os.MkdirTemp("", "fw") // short, since Ray puts Unix sockets there
	if err == nil {
		t.Cleanup(func() { _ = os.RemoveAll(home) })
		err = os.WriteFile(filepath.Join(home, "ray_bootstrap_config.yaml"), []byte("provider: {type: local}\n"), 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	j := &job{t: t, script: source(script), fault: fault, events: t.TempDir()}
	j.Job = jobs.Of(t, j.events)
	j.env = append([]string{
		"FAULT=" + fault, "EVENTS=" + j.events, "HOME=" + home, "RAY_TMPDIR=" + home, "PYTHONPATH=" + source(""), "PYTHONDONTWRITEBYTECODE=1",
		"PATH=" + filepath.Dir(tool(t, "python")) + ":" + os.Getenv("PATH"), "OMP_NUM_THREADS=1", "OPENBLAS_NUM_THREADS=1", "GLOO_SOCKET_IFNAME=lo",
		"RAY_USAGE_STATS_ENABLED=0", "RAY_worker_niceness=0", "JAX_PLATFORMS=cpu", "TPU_SKIP_MDS_QUERY=1", "HF_HUB_OFFLINE=1", "HF_HUB_DISABLE_TELEMETRY=1",
	}, env...)
	return j
}

// command prepares meshadmin, in the job's own folder.
func (j *job) command(args ...string) *testbin.Process {
	p := testbin.Command(j.t, args...).Env(j.env...).Env("MESH_ADMIN_NAME=node-a", "MESH_ADMIN_HANG_AFTER="+jobs.HangAfter.String())
	p.Cmd.Dir = j.t.TempDir()
	return p
}

func (j *job) run(command ...string) *testbin.Process {
	return j.command(append([]string{"run", "--linger", "1h", "--"}, command...)...)
}

func (j *job) add(runs ...*testbin.Process) *job {
	for _, run := range runs {
		j.Runs = append(j.Runs, run.Start())
	}
	return j
}

// start runs a script by itself.
func start(t *testing.T, script, fault string, env ...string) *job {
	t.Helper()
	j := prepare(t, script, fault, env...)
	return j.add(j.run(tool(t, "python"), j.script))
}

// attach starts a script without meshadmin, and then an agent for it.
func attach(t *testing.T, script, fault string, env ...string) *job {
	t.Helper()
	j := prepare(t, script, fault, env...)
	bare := j.command()
	bare.Cmd.Path, bare.Cmd.Args = tool(t, "python"), []string{tool(t, "python"), j.script}
	j.add(bare).Await("fault")
	j.Runs = []*testbin.Process{j.command("agent", "--attach", fmt.Sprint(bare.PID())).Start(), bare}
	return j
}

// print runs a client, and returns its output.
func (j *job) print(args ...string) string {
	j.t.Helper()
	p := testbin.Start(j.t, append(args, "--addr", j.Runs[0].URL())...)
	p.WantExit(0)
	return p.Stdout.String()
}

func (j *job) line(mark string) int {
	text, err := os.ReadFile(j.script)
	line := 1 + slices.IndexFunc(strings.Split(string(text), "\n"), func(line string) bool { return strings.HasSuffix(line, " # "+mark) })
	if line == 0 {
		j.t.Fatalf("no line of %s ends in # %s: %v", j.script, mark, err)
	}
	return line
}

// want waits for the fault, and fails the test unless the first verdict is this one.
func (j *job) want(want answer) dto.Diagnosis {
	j.t.Helper()
	j.Await("fault")
	got := j.AwaitVerdict()
	if j.fault == "segv" && j.judge(got, answer{Name: want.Name, State: want.State, Mark: "-"}) == nil {
		testenv.Eventually(j.t, func() error { // its line comes with its last output, a moment after its end
			got = j.Diagnose()
			return j.judge(got, want)
		})
	}
	j.t.Log(got.Summary)
	j.Record(got)
	if err := j.judge(got, want); err != nil {
		j.t.Errorf("%v\n%s", err, j.Keep(got))
	}
	return got
}

func (j *job) judge(got dto.Diagnosis, want answer) error {
	if !strings.Contains(got.Summary, want.Words) {
		return fmt.Errorf("no %q in the summary", want.Words)
	} else if want.State == "" && got.Verdict == "stuck" {
		return nil
	}
	_, pid := j.Await("fault")
	at := slices.IndexFunc(got.RootCauses, func(root dto.Finding) bool { return root.PID == pid })
	if len(got.RootCauses) != max(want.Causes, 1) || at < 0 {
		return fmt.Errorf("%s with %d root causes, want %d with pid %d", got.Verdict, len(got.RootCauses), max(want.Causes, 1), pid)
	}
	root := got.RootCauses[at]
	if root.State != want.State || root.Host != cmp.Or(want.Host, "node-a") || !regexp.MustCompile("^("+want.Name+")$").MatchString(root.Component) ||
		!strings.Contains(strings.Join(root.Evidence, "\n"), want.Evidence) {
		return fmt.Errorf("got %+v, want %+v", root, want)
	}
	if want.Mark == "-" {
		return nil
	}
	if line := j.line(cmp.Or(want.Mark, j.fault)); root.Location == nil || root.Location.File != j.script || root.Location.Line != line {
		return fmt.Errorf("got the location %+v, want line %d", root.Location, line)
	}
	return nil
}

// each runs a script with each of its faults, and with each of the things that it does while healthy.
func each(t *testing.T, begin func(t *testing.T, fault string) *job, faults map[string]answer, healthy ...string) {
	for _, fault := range slices.Sorted(maps.Keys(faults)) {
		t.Run(fault, func(t *testing.T) {
			j := begin(t, fault)
			if j.want(faults[fault]); !faults[fault].OthersWork {
				j.WantStandstill()
			}
		})
	}
	for _, name := range healthy {
		t.Run(name, func(t *testing.T) { begin(t, name).WantHealthyOnceStarted() })
	}
}

// alone is for each.
func alone(script string, env ...string) func(*testing.T, string) *job {
	return func(t *testing.T, fault string) *job { return start(t, script, fault, env...) }
}
