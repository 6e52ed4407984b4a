//go:build interop

package frameworks

import (
	"fmt"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/internal/testing/netns"
	"github.com/meshadmin/meshadmin/internal/testing/testbin"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
)

// cluster says what two hosts run, each a line of the shell in which $A and $B are their addresses.
type cluster struct{ script, head, node, driver string }

var (
	rayCluster = cluster{
		script: "ray_tasks.py",
		head:   "ray start --head --block --node-ip-address $A --num-cpus 1 --include-dashboard false --object-store-memory 100000000 --disable-usage-stats",
		node:   `ray start --address $A:6379 --block --node-ip-address $B --num-cpus 0 --object-store-memory 100000000 --resources '{"far": 1}'`,
		driver: `HEAD=$A:6379 exec python "$0"`,
	}
	daskCluster = cluster{
		script: "dask_tasks.py",
		head:   "dask scheduler --host $A --no-dashboard & dask worker $A:8786 --nthreads 1 --no-dashboard --name near",
		node:   "dask worker $A:8786 --nthreads 1 --no-dashboard --name far",
		driver: `SCHEDULER=$A:8786 exec python "$0"`,
	}
)

// start gives each of the three its own run, but for the second host's if that is not to be watched.
func (c cluster) start(t *testing.T, fault string, watched bool) *job {
	lan := netns.NewLAN(t)
	a, b := lan.Add(), lan.Add()
	j := prepare(t, c.script, fault, "A="+a.IP, "B="+b.IP, "MESH_ADMIN_INSECURE=true", "RAY_AUTH_MODE=disabled")
	shell := func(line string) *testbin.Process { return j.run("sh", "-c", line, j.script) }
	j.add(a.Place(shell(c.head)))
	j.Runs[0].AwaitOutput(map[cluster]string{rayCluster: "Ray runtime started", daskCluster: "Scheduler at"}[c])
	node := b.Place(shell(c.node)).Env("MESH_ADMIN_NAME=node-b")
	if watched {
		node.Env("MESH_ADMIN_JOIN=" + a.IP)
	}
	return j.add(node, a.Place(shell(c.driver)))
}

func (c cluster) watched(t *testing.T, fault string) *job { return c.start(t, fault, true) }

func TestRayOnTwoHosts(t *testing.T) {
	each(t, rayCluster.watched, map[string]answer{
		"lock":  {Name: simulator, State: "blocked", Host: "node-b", Words: "ray_tasks on node-a waits for it in ray.get"},
		"raise": {Name: simulator, State: "crashed", Host: "node-b"},
	}, "long", "ended")
}

func TestDaskOnTwoHosts(t *testing.T) {
	each(t, daskCluster.watched, map[string]answer{
		"lock":  {Name: "dask-worker-far", State: "blocked", Host: "node-b", Words: "dask_tasks on node-a waits for it in gather"},
		"raise": {Name: "dask-worker-far", State: "crashed", Host: "node-b"},
	}, "long", "idle")
}

func TestATaskOnAHostWithNoAgentIsNobodysFault(t *testing.T) {
	for _, c := range []cluster{rayCluster, daskCluster} {
		t.Run(c.script, func(t *testing.T) {
			j := c.start(t, "long", false)
			j.Await("fault")
			testenv.Eventually(t, func() error {
				got := j.Diagnose()
				if len(got.RootCauses) > 0 {
					t.Fatalf("%s\n%s", got.Summary, j.Keep(got))
				} else if !strings.Contains(got.Summary, "no agent watches 10.77.") {
					return fmt.Errorf("%s: %s", got.Verdict, got.Summary)
				}
				return nil
			})
		})
	}
}

func TestAttachedWithoutTheHook(t *testing.T) {
	for script, name := range map[string]string{"ray_tasks.py": simulator, "dask_tasks.py": "python", "joblib_tasks.py": `joblib-worker-\d`} {
		t.Run(script, func(t *testing.T) {
			mark := map[bool]string{true: "", false: "-"}[script == "ray_tasks.py"] // only the hook knows a pickled function's file
			each(t, func(t *testing.T, fault string) *job { return attach(t, script, fault) },
				map[string]answer{"lock": {Name: name, State: "blocked", Mark: mark}}, "steady")
		})
	}
}
