package roles

import (
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/mask"
)

// schedulers are tried in order: Slurm, PBS, LSF, Grid Engine and SageMaker. A name counts only beside its id.
var schedulers = []struct{ name, id string }{
	{"SLURM_JOB_NAME", "SLURM_JOB_ID"}, {"PBS_JOBNAME", "PBS_JOBID"}, {"LSB_JOBNAME", "LSB_JOBID"}, {"JOB_NAME", "JOB_ID"},
	{"TRAINING_JOB_NAME", "TRAINING_JOB_NAME"},
}

// NamingVariables are those that Scheduled and the name of a user may come from.
var NamingVariables = func() []string {
	all := []string{"JOB_COMPLETION_INDEX", "HOSTNAME", "USER"}
	for _, s := range schedulers {
		all = append(all, s.name, s.id)
	}
	return all
}()

// defaultNames are what a scheduler calls a job that was given no name: the program that it started, or the like.
var defaultNames = []string{"meshadmin", "bash", "sh", "zsh", "env", "wrap", "sbatch", "srun", "interactive", "mpirun", "mpiexec", "STDIN"}

// Scheduled returns what the scheduler of a process calls its job.
func Scheduled(env func(string) string) evidence.Naming {
	for _, s := range schedulers {
		if name, id := env(s.name), env(s.id); id != "" {
			if slices.Contains(defaultNames, name) || slices.Contains(launchers, name) || strings.HasPrefix(name, "python") {
				name = ""
			}
			number, _, _ := strings.Cut(id, ".") // PBS adds its server
			return evidence.Naming{Scheduled: asName(name), SchedulerID: asName(number)}
		}
	}
	// The pods of an indexed Kubernetes Job are the hosts JOB-INDEX.
	if index := env("JOB_COMPLETION_INDEX"); index != "" {
		if name, found := strings.CutSuffix(env("HOSTNAME"), "-"+index); found {
			return evidence.Naming{Scheduled: asName(name)}
		}
	}
	return evidence.Naming{}
}

func asName(text string) string {
	name := strings.Map(func(r rune) rune {
		if evidence.FitsJobName(r) {
			return r
		}
		return '-'
	}, mask.Name(strings.TrimSpace(text)))
	return strings.ToValidUTF8(name[:min(len(name), evidence.MaxJobName)], "")
}
