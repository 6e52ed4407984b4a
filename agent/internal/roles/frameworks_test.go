package roles

import (
	"fmt"
	"strings"
	"testing"
)

func TestAFrameworksProcsAreKnownByTheirCommandLines(t *testing.T) {
	for line, want := range map[string]string{
		"python /v/site-packages/ray/_private/workers/default_worker.py --x": "ray worker ray-worker",
		"ray::Simulator.step": "ray worker Simulator",
		"ray::IDLE":           "ray worker ray-worker",
		"python -u /v/site-packages/ray/_private/log_monitor.py --x":   "ray daemon ray-log_monitor",
		"python /v/bin/ray start --head":                               "ray daemon ray-start",
		"python /v/bin/dask worker a:8786":                             "dask daemon dask-nanny",
		"python -m distributed.cli.dask_scheduler":                     "dask daemon dask-scheduler",
		"python -m joblib.externals.loky.backend.popen_loky_posix --x": "  joblib-worker",
		"python train.py --notes ray start":                            "  ",
		"python /home/ray/dashboard/train.py":                          "  ",
		"python train.py --script /v/site-packages/ray/dashboard/a.py": "  ",
	} {
		if got := titleOf(strings.Fields(line)); fmt.Sprint(got.Name, " ", got.Part, " ", got.Label) != want {
			t.Errorf("%s: got %+v, want %q", line, got, want)
		}
	}
}

func TestAClusterThatSlurmStartedHasNoRanks(t *testing.T) {
	slurm := variables("SLURM_PROCID=1 SLURM_NTASKS=4 SLURM_JOB_ID=7 SLURM_STEP_ID=0")
	node := &Proc{Command: strings.Fields("python /v/bin/ray start --block"), Started: slurm}
	worker := &Proc{Parent: node, Command: []string{"ray::IDLE"}, Started: slurm}
	for p, role := range Assign([]*Proc{node, worker}) {
		if role.Kind != Other {
			t.Errorf("%q is a %s", p.Command, role.Kind)
		}
	}
}
