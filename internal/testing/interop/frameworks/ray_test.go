//go:build interop

package frameworks

import "testing"

const (
	simulator = `simulator-\d`
	rayWorker = `ray-worker-\d+`
)

func TestRay(t *testing.T) {
	each(t, alone("ray_tasks.py"), map[string]answer{
		"lock":           {Name: simulator, State: "blocked", Words: "in its task Simulator.step; ray_tasks waits for it in ray.get (ray_tasks.py:"},
		"background":     {Name: simulator, State: "blocked", Mark: "lock"},
		"wait":           {Name: simulator, State: "blocked", Mark: "lock", Words: "ray.wait"},
		"poll":           {Name: simulator, State: "blocked"},
		"init":           {Name: simulator, State: "blocked", Evidence: "queued on that actor"},
		"frozen":         {Name: simulator, State: "frozen"},
		"circle":         {Name: simulator, State: "deadlocked", Causes: 2},
		"raise":          {Name: simulator, State: "crashed", Words: "ValueError: the state diverged", Evidence: "ray_tasks then raised"},
		"kill":           {Name: simulator, State: "killed", Mark: "-"},
		"socket":         {Name: rayWorker, State: "blocked"},
		"nested":         {Name: rayWorker, State: "blocked", Mark: "socket"},
		"spin":           {Name: rayWorker, State: "spinning", Mark: "-"},
		"nested_raise":   {Name: rayWorker, State: "crashed", Words: "KeyError"},
		"task_kill":      {Name: rayWorker, State: "killed", Mark: "-"},
		"async":          {Name: "signal-0", State: "blocked"},
		"async_callback": {Name: "signal-0", State: "blocked"},
		"unschedulable":  {Name: "ray_tasks", State: "blocked", Words: "no worker is at a task"},
	}, "steady", "idle", "long", "retried", "caught", "ended", "async_steps")
}

func TestRayTrain(t *testing.T) {
	each(t, alone("ray_trainer.py"), map[string]answer{
		"event":  {Name: "rank1", State: "blocked", Words: "1 rank waits for it in backward"},
		"raise":  {Name: "rank1", State: "crashed", Words: "ValueError: bad batch"},
		"kill":   {Name: "rank1", State: "killed", Mark: "-"},
		"report": {Words: "ray.train.report"},
	}, "steady", "long", "ended")
}
