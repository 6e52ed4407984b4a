//go:build interop

// Package gpu tests jobs that wait as those on GPUs do. With -cuda, TestWaits runs on real ones.
package gpu

import (
	"flag"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/testing/interop/jobs"
	"github.com/meshadmin/meshadmin/internal/testing/testbin"
)

var cuda = flag.Bool("cuda", false, "use NCCL and two GPUs, and no stand-in")

// onDevices starts device.py. Its guilty rank is 1, so that rank 0 is never right by chance.
func onDevices(t *testing.T, world int, fault string, env ...string) *jobs.Job {
	if *cuda {
		world, env = 2, append(env, "NCCL_SOCKET_IFNAME=lo")
	} else {
		env = append(env, jobs.Driver(t))
	}
	return jobs.Start(t, jobs.Spec{Script: "device.py", World: world, OneHost: true, Fault: fault, Rank: 1, Step: 8, Env: env})
}

func wantStuck(t *testing.T, job *jobs.Job, words ...string) {
	t.Helper()
	job.Await("fault")
	answer := job.AwaitVerdict()
	job.Record(answer)
	if t.Log(answer.Summary); answer.Verdict != "stuck" {
		t.Errorf("got %s: %s", answer.Verdict, job.Keep(answer))
	}
	wantWords(t, answer.Summary, words...)
}

// wantNoFault allows for a wait that is too short to judge.
func wantNoFault(t *testing.T, job *jobs.Job) {
	t.Helper()
	for began := time.Now(); time.Since(began) < 4*jobs.HangAfter; {
		if answer := job.Diagnose(); answer.Verdict != "healthy" && answer.Verdict != "inconclusive" {
			t.Fatalf("%s\n%s", answer.Summary, job.Keep(answer))
		}
	}
}

func wantWords(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%q is not in:\n%s", word, text)
		}
	}
}

func evidenceOf(answer dto.Diagnosis) (text string) {
	for _, root := range answer.RootCauses {
		text += strings.Join(root.Evidence, "\n") + "\n"
	}
	return text
}

func TestWaits(t *testing.T) {
	for _, fault := range []string{"socket", "gil", "frozen", "device"} {
		t.Run(fault, func(t *testing.T) {
			wantWords(t, evidenceOf(onDevices(t, 3, fault).WantCulprit()), "entered all_reduce #9 of group default_pg with Float[8]")
		})
	}
	for _, fault := range []string{"socket", "device"} {
		t.Run(fault+" in backward", func(t *testing.T) { onDevices(t, 2, fault, "AUTOGRAD=1").WantCulprit() })
		t.Run(fault+" after the watchdog", func(t *testing.T) {
			job := onDevices(t, 2, fault, "WATCHDOG=8")
			job.Await("fault")
			job.Runs[0].AwaitOutput("meshadmin: rank") // nobody has asked before
			job.WantCulprit()
		})
	}
	t.Run("every device", func(t *testing.T) { wantStuck(t, onDevices(t, 3, "all_devices"), "check the") })
	t.Run("long kernels", func(t *testing.T) { onDevices(t, 2, "", "KERNEL=1.5").WantHealthyFrom("training") })
	t.Run("short kernels in backward", func(t *testing.T) { onDevices(t, 2, "", "AUTOGRAD=1").WantHealthyFrom("training") })
}

func TestTheCallInWhichAWaitSurfacesDoesNotMatter(t *testing.T) {
	for _, calls := range []string{"cudaLaunchKernel", "hipStreamSynchronize", "ncclCommGetAsyncError", "cudaMemcpyAsync,cudaFree,cudaLaunchKernel"} {
		t.Run(calls, func(t *testing.T) {
			onDevices(t, max(2, strings.Count(calls, ",")+1), "socket", "WAIT="+calls).WantCulprit()
		})
	}
	t.Run("a hung device under ROCm", func(t *testing.T) { onDevices(t, 2, "device", "WAIT=hipStreamSynchronize").WantCulprit() })
}

func TestARankThatTakesTheGILBeforeItsFirstRecord(t *testing.T) {
	jobs.Start(t, jobs.Spec{Script: "device.py", World: 2, OneHost: true, Fault: "gil", Rank: 1, Env: []string{jobs.Driver(t), "KERNEL=0.001"}}).WantCulprit()
}

func TestWithoutRecordsABlockedRankIsStillNamed(t *testing.T) {
	spec := jobs.Spec{Script: "device.py", World: 2, OneHost: true, Fault: "socket", Rank: 1, Env: []string{jobs.Driver(t)}, Flags: []string{"--collectives=false"}}
	wantWords(t, fmt.Sprint(jobs.Start(t, spec).WantCulprit().BlindSpots), "--collectives=false")
}

func TestADriverThatOnlyTheContainerHas(t *testing.T) {
	if exec.Command("unshare", "--mount", "true").Run() != nil {
		t.Skip("it takes the right to make a mount namespace")
	}
	driver, inside := strings.TrimPrefix(jobs.Driver(t), "DRIVER="), t.TempDir()
	for _, fault := range []string{"socket", "device"} {
		t.Run(fault, func(t *testing.T) {
			jobs.Start(t, jobs.Spec{
				Script: "device.py", World: 2, OneHost: true, Fault: fault, Rank: 1, Env: []string{"DRIVER=" + filepath.Join(inside, filepath.Base(driver))},
				Inside: []string{"unshare", "--mount", "sh", "-c", `mount -t tmpfs none "$1" && cp "$2" "$1" && shift 2 && exec "$@"`, "-", inside, driver},
			}).WantCulprit()
		})
	}
}

func TestRecordsOutliveACancellation(t *testing.T) {
	job := onDevices(t, 2, "device")
	job.WantCulprit()
	job.Runs[0].Signal(syscall.SIGTERM)
	job.Runs[0].AwaitOutput("meshadmin: rank1")
	cli := testbin.Start(t, "collectives", "--from", jobs.AwaitPostMortem(t, job.Runs[0]))
	cli.WantExit(0)
	wantWords(t, cli.Stdout.String(), "  1      8        8         - (ended)\n  0      9        8         all_reduce #9 Float[8] (ended)")
}

func TestWithoutRecordsLongKernelsAreNoHang(t *testing.T) {
	for _, world := range []int{1, 2} {
		t.Run(fmt.Sprint(world, " ranks"), func(t *testing.T) {
			job := jobs.Start(t, jobs.Spec{
				Script: "device.py", World: world, OneHost: true, Env: []string{jobs.Driver(t), "KERNEL=1.5"}, Flags: []string{"--collectives=false"},
			})
			job.Await("training")
			wantNoFault(t, job)
		})
	}
}

func TestAWatchdogOnAnotherHost(t *testing.T) {
	job := jobs.Start(t, jobs.Spec{
		Script: "device.py", World: 2, Fault: "device", Rank: 1, Env: []string{jobs.Driver(t), "WATCHDOG=8"}, Flags: []string{"--linger", "0"},
	})
	for _, run := range job.Runs {
		jobs.AwaitPostMortem(t, run)
		wantWords(t, run.Stderr.String(), "meshadmin: rank1 on node-b", "waiting for a hung GPU")
	}
}
