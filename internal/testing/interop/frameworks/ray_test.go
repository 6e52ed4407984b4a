//go:build interop

package frameworks

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
	"github.com/meshadmin/meshadmin/openapi/client"
)

const (
	simulator = `simulator-\d`
	rayWorker = `ray-worker-\d+`
)

func TestRay(t *testing.T) {
	each(t, alone("ray_tasks.py"), map[string]answer{
		"lock":           {Name: simulator, State: "blocked", Words: "in its task Simulator.step; ray_tasks waits for it in ray.get (ray_tasks.py:"},
		"background":     {Name: simulator, State: "blocked", Mark: "lock", OthersWork: true},
		"wait":           {Name: simulator, State: "blocked", Mark: "lock", Words: "ray.wait"},
		"poll":           {Name: simulator, State: "blocked"},
		"timeout":        {Name: simulator, State: "blocked", Mark: "lock"},
		"init":           {Name: simulator, State: "blocked", Evidence: "queued on that actor"},
		"frozen":         {Name: simulator, State: "frozen"},
		"circle":         {Name: simulator, State: "deadlocked", Causes: 2},
		"raise":          {Name: simulator, State: "crashed", Words: "ValueError: the state diverged", Evidence: "ray_tasks then raised"},
		"kill":           {Name: simulator, State: "killed", Mark: "-"},
		"segv":           {Name: simulator, State: "crashed", Words: "SIGSEGV"},
		"socket":         {Name: rayWorker, State: "blocked"},
		"nested":         {Name: rayWorker, State: "blocked", Mark: "socket"},
		"spin":           {Name: rayWorker, State: "spinning", Mark: "-"},
		"nested_raise":   {Name: rayWorker, State: "crashed", Words: "KeyError"},
		"task_kill":      {Name: rayWorker, State: "killed", Mark: "-"},
		"async":          {Name: "signal-0", State: "blocked"},
		"async_callback": {Name: "signal-0", State: "blocked"},
		"unschedulable":  {Name: "ray_tasks", State: "blocked", Words: "no worker is at a task"},
	}, "steady", "idle", "long", "retried", "caught", "ended", "async_steps", "forks")
}

func TestRaysOwnProcsAreFoldedAway(t *testing.T) {
	j := start(t, "ray_tasks.py", "background")
	culprit := j.want(answer{Name: simulator, State: "blocked", Mark: "lock"}).RootCauses[0].Component
	text := j.print("stacks")
	for _, want := range []string{culprit + " on node-a: Simulator.step (ray_tasks.py:", "replay-buffer on node-a: ", "daemons and idle workers, which --full shows"} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in\n%s", want, text)
		}
	}
	if strings.Contains(text, "log_monitor.py") || !strings.Contains(j.print("stacks", "--full"), "log_monitor.py") {
		t.Errorf("a daemon's stack shows only with --full, and got\n%s", text)
	}
	if text := j.print("get", "log_monitor"); !strings.Contains(text, "ray-log_monitor") {
		t.Errorf("its script's name does not find the daemon:\n%s", text)
	}
}

// startTrainer waits in two steps, since each of Ray Train's actors takes many seconds to load.
func startTrainer(t *testing.T, fault string) *job {
	j := start(t, "ray_trainer.py", fault)
	j.Runs[0].AwaitOutput("Attempting to start training worker group")
	return j
}

func TestRayTrainsThreadIsShown(t *testing.T) {
	j := startTrainer(t, "event")
	j.want(answer{Name: "rank1", State: "blocked", Words: "1 rank waits for it in backward"})
	stacks, err := j.Client().Stacks(t.Context(), client.StacksOptions{})
	if err != nil || !slices.ContainsFunc(stacks.Groups, func(g dto.StackGroup) bool {
		return g.Ranks == "1" && !g.Idle && len(g.Threads) == 1 && strings.HasPrefix(g.Threads[0], "TrainingThread")
	}) {
		t.Errorf("got %+v, %v", stacks, err)
	}
}

func TestRayTrain(t *testing.T) {
	each(t, startTrainer, map[string]answer{
		"raise":  {Name: "rank1", State: "crashed", Words: "ValueError: bad batch"},
		"kill":   {Name: "rank1", State: "killed", Mark: "-"},
		"return": {Name: "rank1", State: "exited_early", Mark: "-"},
		"report": {Words: "ray.train.report"},
	}, "steady", "long")
}

func TestRayTrainMayEndItsRanks(t *testing.T) {
	for _, name := range []string{"ended", "retried"} {
		t.Run(name, func(t *testing.T) {
			j := startTrainer(t, name)
			j.Await("fault")
			testenv.Eventually(t, func() error {
				// Until its controller has heard of a failure, nothing says that it will be tried again.
				got := j.Diagnose()
				if name == "ended" && got.Verdict != "healthy" && got.Verdict != "inconclusive" {
					t.Fatalf("%s\n%s", got.Summary, j.Keep(got))
				} else if !strings.Contains(got.Summary, "healthy: ray_trainer on node-a ended with no error") {
					return errors.New(got.Summary)
				}
				return nil
			})
		})
	}
}
