//go:build interop

package frameworks

import "testing"

const daskWorker = `dask-worker-\d`

func TestDask(t *testing.T) {
	each(t, alone("dask_tasks.py"), map[string]answer{
		"lock":          {Name: daskWorker, State: "blocked", Words: "dask_tasks waits for it in gather (dask_tasks.py:"},
		"graph":         {Name: daskWorker, State: "blocked", Mark: "lock"},
		"as_completed":  {Name: daskWorker, State: "blocked", Mark: "lock", Words: "as_completed"},
		"threads":       {Name: "dask_tasks", State: "blocked", Mark: "lock"},
		"event":         {Name: daskWorker, State: "blocked"},
		"spin":          {Name: daskWorker, State: "spinning", Mark: "-"},
		"raise":         {Name: daskWorker, State: "crashed", Words: "ValueError: bad partition"},
		"kill":          {Name: daskWorker, State: "killed", Mark: "-"},
		"unschedulable": {Name: "dask_tasks", State: "blocked", Words: "no worker is at a task"},
	}, "steady", "idle", "long", "retried")
}

func TestJoblib(t *testing.T) {
	const worker = `joblib-worker-\d`
	each(t, alone("joblib_tasks.py"), map[string]answer{
		"lock":  {Name: worker, State: "blocked", Evidence: "joblib's Parallel"},
		"poll":  {Name: worker, State: "blocked"},
		"raise": {Name: worker, State: "crashed", Words: "ValueError: singular matrix"},
		"segv":  {Name: worker, State: "crashed", Words: "SIGSEGV"},
	}, "steady", "idle", "long")
	for _, backend := range []string{"threading", "multiprocessing"} { // whose workers are threads, or forks
		t.Run(backend, func(t *testing.T) {
			each(t, alone("joblib_tasks.py", "BACKEND="+backend), map[string]answer{
				"lock":  {Name: "joblib_tasks", State: "blocked"},
				"raise": {Name: "joblib_tasks", State: "crashed"},
			}, "steady")
		})
	}
}
