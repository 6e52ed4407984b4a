//go:build interop

package pytorch

import (
	"testing"

	"github.com/meshadmin/meshadmin/internal/testing/interop/jobs"
)

func TestStopOnHang(t *testing.T) {
	stop := []string{"--linger=0", "--on-hang=stop", "--stop-after=6s"}
	t.Run("blocked", func(t *testing.T) {
		jobs.Start(t, jobs.Spec{Fault: "socket", Rank: 3, Env: []string{"WORKERS=1"}, Flags: stop}).WantStopped("rank3 on node-b is blocked in load_shard")
	})
	if testing.Short() {
		return
	}
	t.Run("frozen, and torchrun would restart", func(t *testing.T) {
		jobs.Start(t, jobs.Spec{Fault: "frozen", Rank: 0, LauncherFlags: []string{"--max-restarts=3"}, Flags: stop}).WantStopped("rank0 on node-a is frozen")
	})
	t.Run("a run for each rank", func(t *testing.T) {
		jobs.Start(t, jobs.Spec{Launcher: jobs.Slurm, Fault: "spin", Rank: 1, Flags: stop}).WantStopped("rank1 on node-a is probably spinning")
	})
}
