//go:build interop

package recipes

import (
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/internal/testing/testbin"
	"github.com/meshadmin/meshadmin/internal/testing/testdoctor"
)

func TestTorchrunOnTwoHosts(t *testing.T) {
	t.Parallel()
	hosts := newHosts(t, "node-a", "node-b")
	var runs []*testbin.Process
	for _, h := range hosts {
		runs = append(runs, h.command("torchrun/launch.sh", "node-a", "--nnodes", "2", "--nproc-per-node", "1", "train.py").Start())
	}
	hosts[1].wantCulprit(func() *testbin.Process {
		return hosts[0].script("meshadmin diagnose --secret-file ~/mesh.secret --json")
	})

	testdoctor.Read(t, hosts[1].script("meshadmin doctor --json --secret-file ~/mesh.secret --bind 0.0.0.0 --join node-a").Start()).
		WantNoProblem().Want("ok", "ports", "told to call 192.0.2.2").Want("ok", "peers", "has our secret").Want("ok", "members", "2 hosts")

	killCulprit(t, runs[1])
	for _, run := range runs {
		run.WantExit(1)
		if want := hosts[1].postMortem(); !strings.Contains(run.Stderr.String(), want) {
			t.Errorf("no %q", want)
		}
	}
}

const slurmConf = `ClusterName=test
SlurmctldHost=node-a
SlurmUser=root
StateSaveLocation=/run/slurm
SlurmdSpoolDir=/run/slurmd
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
ReturnToService=2
MessageTimeout=60
AuthInfo=cred_expire=10
SchedulerParameters=sched_interval=2
NodeName=node-a,node-b CPUs=1
PartitionName=all Nodes=ALL Default=YES
`

// startSlurm does what installing the packages would, and starts a cluster whose first host controls it.
func startSlurm(hosts []*host) {
	hosts[0].sh("mungekey --keyfile munge.key")
	for _, h := range hosts {
		h.sh(`mkdir -p /etc/slurm /run/munge /run/slurm /run/slurmd
			printf %s "$1" > /etc/slurm/slurm.conf
			echo user:x:1000:1000::/var/home:/bin/sh >> /etc/passwd
			ln -sf slurmstepd-wlm /usr/sbin/slurmstepd`, slurmConf)
		h.script("munged --foreground --force --key-file /var/home/munge.key --seed-file /run/munge/seed").Start()
		h.await("munge --no-input", "MUNGE:")
	}
	hosts[0].command("slurmctld-wlm", "-D").Start()
	hosts[0].await("scontrol ping", "is UP")
	for _, h := range hosts {
		h.command("slurmd-wlm", "-D").Start()
	}
	hosts[0].await("sinfo --noheader --format '%D %t.'", "2 idle.")
}

func TestSlurmOnTwoNodes(t *testing.T) {
	t.Parallel()
	hosts := newHosts(t, "node-a", "node-b")
	startSlurm(hosts)
	login := hosts[0]
	asUser := func(line string) *testbin.Process { return login.command(append(as(1000), "sh", "-ec", line)...) }
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(login.sh("cat slurm-1.out"))
		}
	})

	login.sh("chown 1000 mesh.secret")
	sbatch := asUser("sbatch --wait slurm/train.sbatch --nproc-per-node 1 train.py").Start()
	_, advice, _ := strings.Cut(login.await("head -n 1 slurm-1.out", "If it hangs: "), ": ")
	hosts[1].wantCulprit(func() *testbin.Process { return asUser(strings.TrimSpace(advice) + " --json") })

	killCulprit(t, sbatch)
	login.await("scontrol show job 1", "JobState=FAILED")
	login.await("cat slurm-1.out", hosts[1].postMortem())
	for _, h := range hosts {
		h.await("grep -lx meshadmin /proc/[0-9]*/comm | wc -l | sed 's/^/left /'", "left 0")
	}
}
