//go:build interop

package recipes

import (
	"fmt"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/internal/testing/testbin"
)

var stopSoon = []string{"MESH_ADMIN_STOP_AFTER=5s", "STEPS=40"}

const culprit = "rank1 on node-b is blocked in load_shard"

// submit starts Slurm, and has an ordinary user queue the recipe. It returns the host from which that was done.
func submit(t *testing.T, hosts []*host, options, arguments string, env ...string) *host {
	startSlurm(hosts)
	login := hosts[0]
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(login.sh("cat slurm-1.out; scontrol show job 1"))
		}
	})
	login.sh("chown 1000 mesh.secret")
	line := fmt.Sprintf("sbatch %s slurm/requeue.sbatch %s", options, arguments)
	login.command(append(as(1000), "sh", "-ec", line)...).Env(stopSoon...).Env(env...).Start().WantExit(0)
	return login
}

func TestSlurmRequeuesAJobThatHangs(t *testing.T) {
	hosts := newHosts(t, "node-a", "node-b")
	login := submit(t, hosts, "", "--nproc-per-node 1 train.py", "RESTARTERS=SLURM")
	login.await("cat slurm-1.out", "requeued\n")
	login.await("scontrol show job 1", "JobState=COMPLETED", "Restarts=1", "ExcNodeList=(null)")
	if log := login.sh("cat slurm-1.out"); strings.Count(log, "meshadmin: stopped job train: "+culprit) != 2 {
		t.Error("each node must have said why it stopped")
	}
	login.await("cat fault-1-0.json", `"state":"stalled"`, culprit)
}

func TestSlurmGivesUpOnAJobThatAlwaysHangs(t *testing.T) {
	login := submit(t, newHosts(t, "node-a", "node-b"), "", "--nproc-per-node 1 train.py", "MAX_REQUEUES=1")
	login.await("cat slurm-1.out", "requeued\n")
	login.await("scontrol show job 1", "JobState=FAILED", "Restarts=1", "ExitCode=75:0")
}

// The kernel's log of node-a, and the one GPU of each node, are stand-ins.
func TestSlurmExcludesAHostWhoseGPUFailed(t *testing.T) {
	hosts := newHosts(t, "node-a", "node-b")
	for _, h := range hosts {
		h.sh(`install -m 666 /dev/null /run/kmsg; printf %s "$1" > /usr/local/bin/nvidia-smi; chmod 755 /usr/local/bin/nvidia-smi`, `#!/bin/sh
			echo '<?xml version="1.0" ?><nvidia_smi_log><gpu id="00000000:10:00.0"><minor_number>0</minor_number></gpu></nvidia_smi_log>'`)
	}
	hosts[0].sh(`printf %s "$1" > xid.py`, `import os, runpy, socket
if socket.gethostname() == "node-a":
    with open("/run/kmsg", "a") as log:
        print("4,1,1,-;NVRM: Xid (PCI:0000:10:00): 79, pid=1, GPU has fallen off the bus.", file=log)
    os.environ["FAULT"] = "segv"
runpy.run_path("train.py", run_name="__main__")`)
	login := submit(t, hosts, "--nodes=1", "--nproc-per-node 2 xid.py", "FAULT=", "MESH_ADMIN_KERNEL_LOG=/run/kmsg", "CUDA_VISIBLE_DEVICES=0")
	login.await("cat slurm-1.out", "requeued, without node-a\n")
	login.await("scontrol show job 1", "JobState=COMPLETED", "Restarts=1", "ExcNodeList=node-a", "BatchHost=node-b")
}

func TestTorchrunRestartsAJobThatHangs(t *testing.T) {
	var launchers []*testbin.Process
	hosts := newHosts(t, "node-a", "node-b")
	for _, h := range hosts {
		// A host whose ranks end because another's did does not count that as a restart.
		h.sh(`printf 'import os, runpy\nif os.path.exists("fault"): os.environ["FAULT"] = ""\nrunpy.run_path("train.py", run_name="__main__")' > again.py`)
		launchers = append(launchers, h.command(strings.Fields("torchrun/restart.sh node-a --nnodes 2 --nproc-per-node 2 --max-restarts 2 -- again.py")...).
			Env(stopSoon...).Env("FAULT_RANK=3"))
	}
	for _, launcher := range launchers {
		launcher.Start()
	}
	for _, launcher := range launchers {
		launcher.AwaitOutput("meshadmin: stopped job again: rank3 on node-b is blocked in load_shard")
	}
	for _, launcher := range launchers {
		launcher.WantExit(0)
	}
}

func TestThePodsOfAHungJobEndWithTheVerdict(t *testing.T) {
	service, job, spec := readManifest(t, "kubernetes/job.yaml")
	names := func(index int) string { return fmt.Sprintf("%[1]s-%[2]d %[1]s-%[2]d.%[3]s", job, index, service) }
	var containers []*testbin.Process
	for i, h := range newHosts(t, names(0), names(1)) {
		h.env = append(stopSoon, append(h.env, "HOSTNAME="+h.name)...)
		containers = append(containers, (&pod{host: h, podSpec: spec, index: i}).start())
	}
	for _, container := range containers {
		container.WantExit(75)
		const kept = 2048 // of the log, as the termination message
		if log := container.Stderr.String(); !strings.Contains(log[max(len(log)-kept, 0):], "meshadmin: stopped job train: rank1 on train-1 is blocked in load_shard") {
			t.Error("the verdict does not end the log")
		}
	}
}
