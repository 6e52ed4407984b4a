//go:build interop

package pytorch

import (
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/testing/interop/jobs"
	"github.com/meshadmin/meshadmin/internal/testing/testbin"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
)

func long(t *testing.T) {
	if testing.Short() {
		t.Skip("not in the short subset")
	}
}

func wantWords(t *testing.T, summary, words string) {
	t.Helper()
	if !strings.Contains(summary, words) {
		t.Errorf("%q lacks %q", summary, words)
	}
}

// Each rank costs seconds to import PyTorch, so these jobs are as small as their fault allows.
func TestFaults(t *testing.T) {
	long(t)
	workers := []string{"WORKERS=2"}
	for name, spec := range map[string]jobs.Spec{
		"deadlock":                {Fault: "deadlock", Rank: 0},
		"poll":                    {Fault: "poll", Rank: 1},
		"spin":                    {Fault: "spin", Rank: 1},
		"spin with the GIL":       {Fault: "gil", Rank: 0},
		"io_wait":                 {Fault: "io_wait", Rank: 1},
		"frozen":                  {Fault: "frozen", Rank: 0},
		"mismatch":                {Fault: "mismatch", Rank: 1, World: 3},
		"slow":                    {Fault: "slow", Rank: 2, World: 3},
		"exit":                    {Fault: "exit", Rank: 1},
		"early":                   {Fault: "early", Rank: 1},
		"segv":                    {Fault: "segv", Rank: 0},
		"term":                    {Fault: "term", Rank: 1, World: 3},
		"loader blocks":           {Fault: "loader", Rank: 1, Env: workers},
		"loader is killed":        {Fault: "loader_kill", Rank: 0, Env: workers},
		"loader raises":           {Fault: "loader_raise", Rank: 0, Env: workers},
		"pipeline":                {Fault: "socket", Rank: 2, World: 4, Env: []string{"STYLE=pipeline"}},
		"waiter at its own line":  {Fault: "deadlock", Rank: 1, Env: []string{"STYLE=async"}},
		"spawn, blocked":          {Fault: "socket", Rank: 1, Launcher: jobs.Spawn},
		"spawn, raising":          {Fault: "raise", Rank: 1, Launcher: jobs.Spawn},
		"slurm":                   {Fault: "socket", Rank: 1, Launcher: jobs.Slurm},
		"shell":                   {Fault: "raise", Rank: 0, Launcher: jobs.Shell},
		"future":                  {Fault: "future", Rank: 1},
		"dead thread":             {Fault: "dead_thread", Rank: 0},
		"endless retry":           {Fault: "retry", Rank: 1},
		"beside a busy thread":    {Fault: "masked", Rank: 1},
		"held exit":               {Fault: "held_exit", Rank: 0, Env: []string{"STEPS=20"}},
		"stale lock":              {Fault: "stale_lock", Rank: 1},
		"on a joined thread":      {Fault: "socket", Rank: 1, Env: []string{"THREAD=join"}},
		"on a polled thread":      {Fault: "poll", Rank: 0, Env: []string{"THREAD=poll"}},
		"slow on a thread":        {Fault: "slow", Rank: 1, Env: []string{"THREAD=join"}},
		"late":                    {Fault: "late", Rank: 1, Env: []string{"TIMEOUT=8"}},
		"wrong port":              {Fault: "wrong_port", Rank: 1},
		"wrong port under spawn":  {Fault: "wrong_port", Rank: 2, World: 3, Launcher: jobs.Spawn},
		"wrong world size":        {Fault: "wrong_world", Rank: 1, World: 3},
		"wrong world under spawn": {Fault: "wrong_world", Rank: 1, World: 3, Launcher: jobs.Spawn},
		"one rank twice":          {Fault: "same_rank", Rank: 1, World: 3},
		"port taken":              {Fault: "port_taken", Rank: 0, Launcher: jobs.Shell},
		"spawn in a batch script": {Fault: "socket", Rank: 1, Launcher: jobs.Spawn, Env: []string{"SLURM_JOB_ID=77", "SLURM_PROCID=0", "SLURM_NTASKS=2"}},
		"uv":                      {Fault: "socket", Rank: 0, Launcher: jobs.UV},
	} {
		t.Run(name, func(t *testing.T) {
			if spec.World == 0 {
				spec.World, spec.OneHost = 2, true
			}
			jobs.Start(t, spec).WantCulprit()
		})
	}
}

func TestHangThatEndsInATimeOutIsBlamedOnTheRankThatHung(t *testing.T) {
	long(t)
	job := jobs.Start(t, jobs.Spec{Fault: "socket", Rank: 2, World: 3, Env: []string{"TIMEOUT=8"}, Flags: []string{"--hang-after", "30s"}})
	for _, run := range job.Runs {
		run.AwaitOutput("meshadmin: rank2 on node-b ")
	}
	wantWords(t, job.WantCulprit().Summary, "waited for it in backward until a time-out")
}

func TestCancelledHangIsBlamedOnTheRankThatHung(t *testing.T) {
	long(t)
	job := jobs.Start(t, jobs.Spec{Fault: "socket", Rank: 1, World: 2, OneHost: true})
	job.WantCulprit()
	job.Runs[0].Signal(syscall.SIGTERM)
	job.Runs[0].Wait()
	wantWords(t, job.Output(), "meshadmin: rank1 on node-a was blocked in load_shard")
}

func TestCancelledHealthyJobBlamesNoRank(t *testing.T) {
	long(t)
	job := jobs.Start(t, jobs.Spec{World: 2, OneHost: true})
	job.Await("training")
	job.Runs[0].Signal(syscall.SIGTERM)
	job.Runs[0].Wait()
	wantWords(t, job.Output(), "meshadmin: torchrun on node-a was killed by")
	wantWords(t, job.Output(), "it stopped its 2 ranks, of which none was at fault")
}

func TestCulpritBelowARankIsNamedAfterTheEnd(t *testing.T) {
	long(t)
	spec := jobs.Spec{Fault: "loader", Rank: 1, World: 2, Env: []string{"WORKERS=2"}}
	want := func(t *testing.T, run *testbin.Process) {
		jobs.AwaitPostMortem(t, run)
		if output := run.Stderr.String(); !regexp.MustCompile(`meshadmin: rank1-child\d on node-b (is|was) blocked in load_shard \(faults.py`).MatchString(output) {
			t.Errorf("got %s", output[max(len(output)-1000, 0):])
		}
	}
	t.Run("cancelled", func(t *testing.T) {
		job := jobs.Start(t, spec)
		job.WantCulprit()
		job.Runs[1].Signal(syscall.SIGTERM)
		want(t, job.Runs[1])
		want(t, job.Runs[0])
	})
	t.Run("timed out", func(t *testing.T) {
		spec.Env, spec.Flags = append(spec.Env, "TIMEOUT=8"), []string{"--hang-after", "30s"}
		job := jobs.Start(t, spec)
		want(t, job.Runs[0])
		job.Runs[1].Signal(syscall.SIGTERM)
		want(t, job.Runs[1])
	})
}

func TestRankThatIsNoneYetHoldsUpTheRendezvous(t *testing.T) {
	long(t)
	job := jobs.Start(t, jobs.Spec{Fault: "stuck_start", Rank: 1, World: 2, Launcher: jobs.Spawn})
	_, pid := job.Await("fault")
	if diagnosis := job.AwaitVerdict(); len(diagnosis.RootCauses) != 1 || diagnosis.RootCauses[0].PID != pid || diagnosis.RootCauses[0].State != "blocked" {
		t.Errorf("got %+v: %s", diagnosis.RootCauses, diagnosis.Summary)
	}
}

func TestRankThatWaitsForASlowStartIsHealthy(t *testing.T) {
	long(t)
	for _, launcher := range []jobs.Launcher{jobs.Torchrun, jobs.Spawn} {
		t.Run(string(launcher), func(t *testing.T) {
			job := jobs.Start(t, jobs.Spec{Fault: "slow_start", Rank: 1, World: 2, OneHost: true, Launcher: launcher})
			wantWords(t, job.WantHealthyFrom("fault").Summary, "in init_process_group")
		})
	}
}

func TestRankThatNeverStarts(t *testing.T) {
	long(t)
	diagnosis := jobs.Start(t, jobs.Spec{World: 3, Launcher: jobs.Shell, Env: []string{"SKIP=1"}}).AwaitVerdict()
	if roots := diagnosis.RootCauses; len(roots) != 1 || roots[0].Component != "rank1" || roots[0].State != "missing" {
		t.Errorf("got %+v: %s", roots, diagnosis.Summary)
	}
}

func TestAttachToAJobThatAlreadyHangs(t *testing.T) {
	long(t)
	job := jobs.Start(t, jobs.Spec{Fault: "socket", Rank: 1, World: 2, Bare: true})
	job.Await("fault")
	job.Attach()
	job.WantCulprit()
}

func TestControls(t *testing.T) {
	long(t)
	for name, c := range map[string]struct {
		jobs.Spec
		words string
	}{
		"loader workers": {jobs.Spec{World: 2, Env: []string{"WORKERS=2"}}, "advancing"},
		"pipeline":       {jobs.Spec{World: 4, Env: []string{"STYLE=pipeline"}}, "advancing"},
		"on a thread":    {jobs.Spec{World: 2, Env: []string{"THREAD=join"}}, "advancing"},
		"checkpoint":     {jobs.Spec{World: 2, Fault: "checkpoint"}, "rank0 on node-a is working in checkpoint"},
		"evaluation":     {jobs.Spec{World: 2, Fault: "evaluate"}, "rank0 on node-a is working"},
	} {
		t.Run(name, func(t *testing.T) {
			c.OneHost = true
			job := jobs.Start(t, c.Spec)
			wantWords(t, job.WantHealthyFrom("training").Summary, c.words)
		})
	}
}

func TestOnePauseIsNoSlowRank(t *testing.T) {
	long(t)
	jobs.Start(t, jobs.Spec{Fault: "pause", World: 2, OneHost: true}).WantNoBlameForPauses()
}

func TestJobIsHealthyFromItsStartToItsEnd(t *testing.T) {
	long(t)
	job := jobs.Start(t, jobs.Spec{World: 2, OneHost: true, Env: []string{"STEPS=300"}})
	job.Runs[0].Await(func(p *dto.ProcProperties) bool { return p.ProcName == "torchrun" })
	testenv.Eventually(t, func() error {
		if strings.Contains(job.WantHealthy(1).Summary, "2 ranks ended with no error") {
			return nil
		}
		return os.ErrDeadlineExceeded
	})
}

func TestJobIsHealthyAgainAfterAnElasticRestart(t *testing.T) {
	long(t)
	job := jobs.Start(t, jobs.Spec{
		Fault: "raise", Rank: 1, World: 2, OneHost: true,
		LauncherFlags: []string{"--max-restarts", "1", "--standalone", "--local-addr", "127.0.0.1"},
		// In a store that attempts share, gloo may read the addresses of the attempt before, and fail.
		Env: []string{"TORCH_DISABLE_SHARE_RDZV_TCP_STORE=1"},
	})
	job.Await("restarted")
	wantWords(t, job.WantHealthyFrom("restarted").Summary, "2 ranks are advancing; 1 earlier attempt")
}

func TestOnlyTheFaultyOneOfTwoJobsIsBlamed(t *testing.T) {
	long(t)
	faulty := jobs.Start(t, jobs.Spec{Fault: "socket", Rank: 1, World: 2, OneHost: true})
	healthy := jobs.Start(t, jobs.Spec{World: 2, OneHost: true, Flags: []string{"--name", "node-c", "--join", faulty.Runs[0].GossipAddr()}})
	healthy.Await("training")
	faulty.WantCulprit()
}
