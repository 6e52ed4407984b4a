//go:build interop

package frameworks

import "testing"

func TestLibrariesOnPyTorch(t *testing.T) {
	torchrun := []string{"torchrun", "--master-addr", "127.0.0.1", "--nproc-per-node", "2"}
	for trainer, launcher := range map[string][]string{
		"lightning":    {"python"},
		"accelerate":   {"accelerate", "launch", "--multi_gpu", "--num_processes", "2"},
		"transformers": torchrun,
		"deepspeed":    {"deepspeed", "--num_accelerators", "2"},
		"fsdp2":        torchrun,
	} {
		t.Run(trainer, func(t *testing.T) {
			each(t, func(t *testing.T, fault string) *job {
				j := prepare(t, "trainers.py", fault, "TRAINER="+trainer, "DS_ACCELERATOR=cpu")
				return j.add(j.run(append(launcher, j.script)...))
			}, map[string]answer{
				"hang":  {Name: "rank1", State: "blocked", Words: "1 rank waits for it"},
				"crash": {Name: "rank1", State: "crashed", Words: "ValueError: bad row"},
			}, "steady")
		})
	}
}
