package roles

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/meshadmin/meshadmin/internal/mask"
)

// rankVariables are tried in order, each with the variables that give its world size. torchrun
// under srun or mpirun sets RANK on top of theirs, so RANK comes first.
var rankVariables = []struct {
	rank   string
	worlds []string
}{
	{"RANK", []string{"WORLD_SIZE"}},
	{"OMPI_COMM_WORLD_RANK", []string{"OMPI_COMM_WORLD_SIZE"}},
	{"PMI_RANK", []string{"PMI_SIZE"}},
	{"SLURM_PROCID", []string{"SLURM_STEP_NUM_TASKS", "SLURM_NTASKS"}},
}

// Variables are all the environment variables that bear on a proc's role.
var Variables = []string{
	"RANK", "WORLD_SIZE", "LOCAL_RANK", "MASTER_ADDR", "MASTER_PORT", "TORCHELASTIC_RUN_ID",
	"OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_MCA_ess_base_jobid", "PMIX_NAMESPACE",
	"PMI_RANK", "PMI_SIZE",
	"SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "SLURM_NTASKS", "SLURM_JOB_ID", "SLURM_STEP_ID",
}

// claim is what an environment says about rank. Two equal claims mean that one was inherited.
type claim struct {
	variable    string // "" if there is no rank
	rank, world int    // world is 0 if unknown
	localRank   string
	runID       string
}

func claimOf(env map[string]string) claim {
	for _, v := range rankVariables {
		rank, err := strconv.Atoi(strings.TrimSpace(env[v.rank]))
		if err != nil || rank < 0 { // RANK=-1 is a common way to say "not distributed"
			continue
		}
		c := claim{variable: v.rank, rank: rank, localRank: env["LOCAL_RANK"], runID: env["TORCHELASTIC_RUN_ID"]}
		for _, name := range v.worlds {
			if world, err := strconv.Atoi(strings.TrimSpace(env[name])); err == nil && world > rank {
				c.world = world
				break
			}
		}
		return c
	}
	return claim{}
}

// Place is the rank that an environment gives, and in which job. It is the zero value if it gives none.
type Place struct {
	Job         string
	Rank, World int
}

// PlaceOf reads an environment.
func PlaceOf(env map[string]string) Place {
	if c := claimOf(env); c.variable != "" {
		return Place{jobOf(c.variable, env), c.rank, c.world}
	}
	return Place{}
}

// jobOf returns a name that all ranks of one job share, on every host. It leaves out MASTER_ADDR,
// which one job's hosts may spell differently, and whatever a rank sets after its launcher named it.
func jobOf(variable string, env map[string]string) string {
	switch variable {
	case "OMPI_COMM_WORLD_RANK", "PMI_RANK":
		return join("mpi", cmp.Or(env["PMIX_NAMESPACE"], env["OMPI_MCA_ess_base_jobid"], env["SLURM_JOB_ID"]))
	case "SLURM_PROCID":
		return join("slurm", env["SLURM_JOB_ID"], env["SLURM_STEP_ID"])
	}
	if id := env["TORCHELASTIC_RUN_ID"]; id != "" && id != "none" {
		return join("run", id, env["MASTER_PORT"])
	}
	if port := env["MASTER_PORT"]; port != "" {
		return join("port", port)
	}
	return "ranks"
}

// join masks each part by itself, so that the name by which a job is shown also selects it.
func join(parts ...string) string {
	for i, part := range parts {
		parts[i] = mask.Name(part)
	}
	return strings.TrimRight(strings.Join(parts, "-"), "-")
}
