// Package jobs starts real jobs under the real binary, with a fault or without: PyTorch, Open MPI,
// and one on plain sockets that needs only Python.
package jobs

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/testing/testbin"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// HangAfter is what the agents are given, unless Spec.Flags says otherwise.
const HangAfter = 4 * time.Second

// Launcher is a way to start a job.
type Launcher string

// The launchers. Only Torchrun and Plain spread a job over two hosts.
const (
	Torchrun Launcher = "torchrun"
	Spawn    Launcher = "spawn"
	Mpirun   Launcher = "mpirun"
	Slurm    Launcher = "slurm" // its variables, with one run for each task as under srun
	Shell    Launcher = "shell"
	UV       Launcher = "uv"
	Plain    Launcher = "plain" // a shell on each host, and no PyTorch
	// Alone runs the program of testdata/programs.py that Fault names, which has no ranks.
	Alone Launcher = "alone"
)

// Spec describes a job. The faults are those of testdata/faults.py.
type Spec struct {
	Launcher   Launcher // Torchrun if empty
	World      int      // 4 if 0
	OneHost    bool
	Fault      string
	Rank, Step int
	// Script is a file of testdata, if not the launcher's own, and Torch a tool, if not the newest PyTorch.
	Script, Torch string
	// Env is for the job, Flags for each run, and LauncherFlags for torchrun.
	Env, Flags, LauncherFlags []string
	// FlagsOf holds further flags, by the index of a run.
	FlagsOf map[int][]string
	// Joins is set if the flags have the first run join another job's mesh, and perhaps share its agent.
	Joins bool
	// Wrapper is put in front of meshadmin's own command line, and Inside in front of the job's.
	Wrapper, Inside []string
	// Binaries holds, by the index of a run, another meshadmin to start.
	Binaries map[int]string
	// Bare starts the job without meshadmin, on one host.
	Bare bool
}

// Job is a started job. It is killed when the test ends.
type Job struct {
	Spec
	// Runs are the processes of meshadmin; the first has the gateway. They linger.
	Runs []*testbin.Process

	t      testing.TB
	events string
}

// File returns the path of a file of the jobs' source.
func File(name string) string {
	return filepath.Join(testenv.Root(), "internal", "testing", "interop", "jobs", "testdata", name)
}

// Driver builds the stand-in for CUDA and NCCL, and returns the variable by which a job finds it.
func Driver(t testing.TB) string {
	t.Helper()
	library := filepath.Join(t.TempDir(), "libcudart.so.12")
	if out, err := exec.Command("cc", "-O1", "-shared", "-fPIC", "-pthread", "-o", library, File("driver.c")).CombinedOutput(); err != nil {
		t.Fatalf("cc: %v\n%s", err, out)
	}
	return "DRIVER=" + library
}

// Start starts a job.
func Start(t testing.TB, spec Spec) *Job {
	t.Helper()
	if spec.World == 0 {
		spec.World = 4
	}
	if spec.Launcher == "" {
		spec.Launcher = Torchrun
	}
	j := &Job{Spec: spec, t: t, events: t.TempDir()}
	ip, _, _ := net.SplitHostPort(testbin.Address())
	port := masterPort(ip)
	env := append([]string{
		"EVENTS=" + j.events, "FAULT=" + spec.Fault, fmt.Sprint("FAULT_RANK=", spec.Rank), fmt.Sprint("FAULT_STEP=", max(spec.Step, 3)),
		"MASTER_ADDR=" + ip, "MASTER_PORT=" + port, fmt.Sprint("RANKS=", spec.World),
		"GLOO_SOCKET_IFNAME=lo", "OMP_NUM_THREADS=1", "OPENBLAS_NUM_THREADS=1", "PYTHONDONTWRITEBYTECODE=1",
	}, spec.Env...)

	gateway := testbin.Address()
	for i, command := range j.commands(ip, port) {
		args := []string{"run", "--name", "node-a", "--bind", gateway}
		if i > 0 && j.twoHosts() {
			args = []string{"run", "--name", "node-b", "--http", "off", "--join", gateway}
		}
		args = append(append(args, "--hang-after", HangAfter.String(), "--linger", "1h"), spec.Flags...)
		run := testbin.Command(t, slices.Concat(args, spec.FlagsOf[i], []string{"--"}, j.Inside, command)...).Env(env...)
		if other := spec.Binaries[i]; other != "" {
			run.Cmd.Path, run.Cmd.Args[0] = other, other
		}
		if spec.Bare {
			run.Cmd.Path, run.Cmd.Args = command[0], command
		}
		if spec.Wrapper != nil {
			run.Cmd.Path, run.Cmd.Args = spec.Wrapper[0], slices.Concat(spec.Wrapper, run.Cmd.Args)
		}
		j.Runs = append(j.Runs, run.Start())
		if !spec.Bare && !spec.Joins && i == 0 {
			run.GossipAddr() // the first run starts the agent that later ones share or join
		}
	}
	return j
}

// Of returns a job that the caller starts itself, and that tells of its events in this folder.
func Of(t testing.TB, events string, runs ...*testbin.Process) *Job {
	return &Job{Runs: runs, t: t, events: events}
}

// masterPort returns a port of a range that nothing else of ours uses, since PyTorch's store takes
// its port on every address.
func masterPort(ip string) string {
	for {
		port := strconv.Itoa(10000 + (os.Getpid()*97+int(jobsStarted.Add(1)))%9000)
		if listener, err := net.Listen("tcp", net.JoinHostPort(ip, port)); err == nil {
			_ = listener.Close()
			return port
		}
	}
}

var jobsStarted atomic.Int64

func (j *Job) commands(ip, port string) (commands [][]string) {
	shell := func(first, last int, program ...string) []string {
		const loop = `first=$1 last=$2; shift 2
			for rank in $(seq $first $last); do [ $rank = "$SKIP" ] || { RANK=$rank WORLD_SIZE=$RANKS "$@" & pids="$pids $!"; }; done
			for pid in $pids; do wait $pid || status=1; done; exit ${status:-0}`
		return append([]string{"/bin/sh", "-c", loop, "sh", strconv.Itoa(first), strconv.Itoa(last)}, program...)
	}
	if j.Launcher == Alone {
		python := testenv.Python(j.t)
		if j.Fault == "numerical_call" {
			python = testenv.Tool(j.t, "torch", "python") // for numpy
		}
		return [][]string{{python, File("programs.py")}}
	}
	if j.Launcher == Plain {
		program := []string{testenv.Python(j.t), File(cmp.Or(j.Script, "plain.py"))}
		if !j.twoHosts() {
			return [][]string{shell(0, j.World-1, program...)}
		}
		return [][]string{shell(0, j.World/2-1, program...), shell(j.World/2, j.World-1, program...)}
	}

	python, script := testenv.Tool(j.t, cmp.Or(j.Torch, "torch"), "python"), File(cmp.Or(j.Script, "train.py"))
	torchrun := func(hosts, host, ranks int) []string {
		command := []string{
			python, filepath.Join(filepath.Dir(python), "torchrun"), "--master-addr", ip, "--master-port", port,
			"--nnodes", strconv.Itoa(hosts), "--node-rank", strconv.Itoa(host), "--nproc-per-node", strconv.Itoa(ranks),
		}
		return append(append(command, j.LauncherFlags...), script)
	}
	switch j.Launcher {
	case Spawn:
		return [][]string{{python, script, "--spawn"}}
	case Mpirun:
		mpirun, err := exec.LookPath("mpirun")
		if err != nil {
			j.t.Fatal("Open MPI is not installed: make interop installs it")
		}
		return [][]string{{
			mpirun, "--allow-run-as-root", "--oversubscribe", "--bind-to", "none", "--mca", "btl", "self,vader",
			"--mca", "oob_tcp_if_include", "lo", "--mca", "mpi_yield_when_idle", "1", "-n", strconv.Itoa(j.World), python, File(cmp.Or(j.Script, "solve.py")),
		}}
	case Slurm:
		for rank := range j.World {
			commands = append(commands, []string{
				"env", "SLURM_JOB_ID=77", "SLURM_STEP_ID=0", fmt.Sprint("SLURM_PROCID=", rank), fmt.Sprint("SLURM_NTASKS=", j.World), python, script,
			})
		}
		return commands
	case Shell:
		return [][]string{shell(0, j.World-1, python, script)}
	case UV:
		uv := []string{testenv.Tool(j.t, "torch", "uv"), "run", "--no-project", "--no-cache", "--offline", "--python", python, "python"}
		return [][]string{append(uv, torchrun(1, 0, j.World)[1:]...)}
	}
	if !j.twoHosts() {
		return [][]string{torchrun(1, 0, j.World)}
	}
	return [][]string{torchrun(2, 0, j.World/2), torchrun(2, 1, j.World-j.World/2)}
}

func (j *Job) twoHosts() bool {
	return (j.Launcher == Torchrun || j.Launcher == Plain) && !j.OneHost && !j.Bare
}

// Attach starts an agent for a bare job.
func (j *Job) Attach() {
	agent := testbin.Start(j.t, "agent", "--name", "node-a", "--hang-after", HangAfter.String(), "--attach", strconv.Itoa(j.Runs[0].PID()))
	j.Runs = append([]*testbin.Process{agent}, j.Runs...)
}

// Client returns a client of the gateway.
func (j *Job) Client() *client.Client { return j.Runs[0].Client() }

// HostOf returns the name of the host that runs a rank.
func (j *Job) HostOf(rank int) string {
	if j.twoHosts() && rank >= j.World/2 {
		return "node-b"
	}
	return "node-a"
}

// Output returns all that the job has printed to standard error.
func (j *Job) Output() (text string) {
	for _, run := range j.Runs {
		text += run.Stderr.String()
	}
	return text
}

// Happened returns when the job told of an event, "training", "restarted" or "fault", and the pid that did.
func (j *Job) Happened(event string) (at time.Time, pid int, err error) {
	path := filepath.Join(j.events, event)
	text, _ := os.ReadFile(path)
	if pid, err = strconv.Atoi(string(text)); err != nil {
		return at, 0, fmt.Errorf("no event %q; the job printed:\n%s", event, j.Output())
	}
	info, err := os.Stat(path)
	if err != nil {
		return at, 0, err
	}
	return info.ModTime(), pid, nil
}

// Tell leaves a file for the job, whole, in its folder of events.
func (j *Job) Tell(name, text string) {
	j.t.Helper()
	path := filepath.Join(j.events, name)
	if err := cmp.Or(os.WriteFile(path+".new", []byte(text), 0o600), os.Rename(path+".new", path)); err != nil {
		j.t.Fatal(err)
	}
}

// Await waits for an event.
func (j *Job) Await(event string) (at time.Time, pid int) {
	j.t.Helper()
	testenv.Eventually(j.t, func() (err error) {
		at, pid, err = j.Happened(event)
		return err
	})
	return at, pid
}

// Diagnose asks once.
func (j *Job) Diagnose() dto.Diagnosis {
	j.t.Helper()
	answer, err := j.Client().Diagnose(context.Background(), dto.DiagnoseRequest{Snapshot: true})
	if err != nil {
		j.t.Fatal(err)
	}
	return answer
}

// AwaitVerdict asks until the answer is a root cause, or that the job is stuck. So a wrong answer
// on the way to the right one is not passed over.
func (j *Job) AwaitVerdict() (answer dto.Diagnosis) {
	j.t.Helper()
	testenv.Eventually(j.t, func() error {
		if answer = j.Diagnose(); answer.Verdict == "healthy" || answer.Verdict == "inconclusive" {
			return fmt.Errorf("%s: %s", answer.Verdict, answer.Summary)
		}
		return nil
	})
	return answer
}

// Line returns the place in the jobs' source that ends in a comment with this word.
func Line(t testing.TB, file, word string) (path string, line int) {
	t.Helper()
	source, err := os.ReadFile(File(file))
	if err != nil {
		t.Fatal(err)
	}
	for i, text := range strings.Split(string(source), "\n") {
		if strings.HasSuffix(text, " # "+word) {
			return File(file), i + 1
		}
	}
	t.Fatalf("no line of %s ends in # %s", file, word)
	return "", 0
}

// BareDumps returns how long py-spy takes to dump the ranks, one after another.
func (j *Job) BareDumps() (total time.Duration) {
	j.t.Helper()
	for rank := range j.World {
		node := j.Runs[0].Await(func(p *dto.ProcProperties) bool { return p.Rank != nil && *p.Rank == rank })
		began := time.Now()
		if err := exec.Command(testenv.PySpy(j.t), "dump", "--pid", strconv.Itoa(node.Properties.Proc.PID)).Run(); err != nil {
			j.t.Fatal(err)
		}
		total += time.Since(began)
	}
	return total
}
