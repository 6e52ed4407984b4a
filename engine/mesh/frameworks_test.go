package mesh

import (
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/introspect"
)

// under gives the last thread these frames, each "FILE FUNCTION" within site-packages, the innermost first.
func (p *staged) under(calls ...string) *staged {
	p.thread().Stack = nil
	for _, call := range calls {
		file, function, _ := strings.Cut(call, " ")
		p.thread().Stack = append(p.thread().Stack, introspect.SourceLine{File: "/site-packages/" + file, Function: function, Line: 1})
	}
	return p
}

func (s *stage) part(name string, part evidence.Part, host, cluster string) *staged {
	p := s.proc(name, "other", host)
	p.Launch, p.Framework, p.Tasks = name, evidence.Framework{Name: "ray", Part: part, Cluster: cluster}, new(evidence.Tasks)
	return p
}

// driver has waited for a minute for these tasks.
func (s *stage) driver(cluster string, tasks ...string) *staged {
	p := s.part("driver-"+cluster, evidence.Driver, "a", cluster).in("main", 60)
	t, wait := p.thread(), evidence.Await{Since: p.ago(60), At: p.ago(60)}
	t.Stack = append(evidence.Stack{{File: "/site-packages/ray/_private/worker.py", Function: "get_objects", Line: 1}}, t.Stack...)
	for _, id := range tasks {
		wait.Tasks = append(wait.Tasks, evidence.Awaited{ID: id})
	}
	p.Tasks.Waits = []evidence.Await{wait}
	return p
}

// worker has been at a task, whose id is its own name, for a minute.
func (s *stage) worker(name, cluster string, still int64) *staged {
	p := s.part(name, evidence.Worker, "b", cluster).in("task", still)
	p.Tasks.Running = []evidence.Task{{ID: name, Name: "task", Since: p.ago(60)}}
	return p
}

func (s *stage) idleWorker(name, cluster string) *staged {
	return s.part(name, evidence.Worker, "b", cluster).in("", 60).under("ray/_private/worker.py main_loop")
}

func (p *staged) failedTask(ago float64, kind string, line int) *staged {
	p.FailedTasks = append(p.FailedTasks, evidence.FailedTask{
		At: p.ago(ago), Exception: introspect.Exception{Type: kind, Frames: evidence.Stack{{File: "/job/task.py", Line: line, Function: "task"}}},
	})
	return p
}

func TestAWaitForResultsLeadsToItsWorker(t *testing.T) {
	poll := loops(evidence.Conditional)
	run(t, map[string]scenario{
		"not to one that nobody waits for": {0, func(s *stage) {
			s.driver("x", "stuck")
			s.worker("stuck", "x", 60).where(poll)
			s.worker("busy", "x", 0)
		}, "root_cause stuck.blocked", "driver-x on a waits for it in ray.get"},
		"one that polls may be polling for another that works": {0, func(s *stage) {
			s.driver("x", "poller", "busy")
			s.worker("poller", "x", 60).where(poll)
			s.worker("busy", "x", 0)
		}, "healthy", "advancing"},
		"one at a lock is not": {0, func(s *stage) {
			s.driver("x", "stuck", "busy")
			s.worker("stuck", "x", 60).where(locks)
			s.worker("busy", "x", 0)
		}, "root_cause stuck.blocked", ""},
		"an actor may rest": {0, func(s *stage) {
			s.driver("x", "busy")
			s.worker("busy", "x", 0)
			s.worker("ticker", "x", 60).where(poll).Tasks.Actor = "ticker"
		}, "healthy", ""},
		"another cluster's work hides nothing": {0, func(s *stage) {
			s.driver("x", "unscheduled")
			s.idleWorker("idle", "x")
			s.driver("y", "busy")
			s.worker("busy", "y", 0)
		}, "root_cause driver-x.blocked", "no worker is at a task"},
		"no worker is watched": {0, func(s *stage) { s.driver("x", "elsewhere") }, "inconclusive", "every worker under meshadmin run"},
		"tasks too short to be seen": {0, func(s *stage) {
			s.driver("x", "last")
			w := s.idleWorker("quick", "x")
			w.Tasks.EndedAt = w.ago(0.3)
		}, "healthy", "advancing"},
	})
}

func TestAnErrorThatIsRaisedAgainIsItsWorkers(t *testing.T) {
	const again = "RayTaskError(KeyError): ray::task()\n  File \"/job/task.py\", line 9, in task\nKeyError"
	run(t, map[string]scenario{
		"of two that raised": {0, func(s *stage) {
			s.driver("x").raised(5, again)
			s.idleWorker("caught", "x").failedTask(6, "KeyError", 3)
			s.idleWorker("guilty", "x").failedTask(7, "KeyError", 9).ended(4, "SIGTERM")
		}, "root_cause guilty.crashed", "in task (task.py:9); driver-x on a only raised that again"},
		"the driver's own, after one that it caught": {0, func(s *stage) {
			s.driver("x").raised(5, "TypeError: no")
			s.idleWorker("caught", "x").failedTask(6, "KeyError", 9)
		}, "root_cause driver-x.crashed", "TypeError"},
		"a death, and not the dismissal of the rest": {0, func(s *stage) {
			s.driver("x").raised(5, "WorkerCrashedError: gone")
			s.worker("dead", "x", 0).ended(6, "SIGSEGV")
			s.idleWorker("dismissed", "x").ended(4, "SIGKILL")
		}, "root_cause dead.crashed", "SIGSEGV"},
		"a death that was tried again": {0, func(s *stage) {
			s.driver("x", "second")
			s.worker("first", "x", 0).ended(70, "SIGKILL")
			s.worker("second", "x", 0)
		}, "healthy", ""},
	})
}

// vLLM itself is not run, so these are its frames as its source has them.
func TestAServerOfVLLMs(t *testing.T) {
	const shm, executor, core = "vllm/distributed/device_communicators/shm_broadcast.py ", "vllm/v1/executor/multiproc_executor.py ", "vllm/v1/engine/core.py "
	reading := []string{"vllm/distributed/utils.py sched_yield", shm + "wait", shm + "acquire_read", shm + "dequeue"}
	server := func(s *stage, owes time.Duration) (engine, worker *staged) {
		front := s.proc("front", evidence.Launcher, "a").in("serve", 60)
		front.thread().Call, front.Activity.Serves, front.Activity.Owes = "epoll", true, owes
		engine, worker = s.proc("engine", evidence.Launcher, "a"), s.rank(1, "a")
		idle := s.rank(0, "a").in("", 60).under(append(reading, executor+"worker_busy_loop")...).where(spins)
		engine.Parent, worker.Parent, idle.Parent = front.Reference, engine.Reference, engine.Reference
		return engine, worker
	}
	run(t, map[string]scenario{
		"idle": {2, func(s *stage) {
			engine, worker := server(s, 0)
			engine.in("", 60).under(core+"_process_input_queue", core+"run_busy_loop")
			worker.in("", 60).under(append([]string{"zmq/sugar/poll.py poll"}, append(reading[1:], executor+"worker_busy_loop")...)...)
		}, "healthy", "idle"},
		"a blocked worker": {2, func(s *stage) {
			engine, worker := server(s, time.Minute)
			engine.in("", 60).under(append(reading, executor+"get_response", core+"step")...).where(spins)
			worker.in("load_adapter", 60).where(asks)
		}, "root_cause rank1.blocked", "load_adapter"},
		"a blocked engine": {2, func(s *stage) {
			engine, worker := server(s, time.Minute)
			engine.in("", 60).under("vllm/v1/structured_output/__init__.py grammar_bitmask", core+"step").where(locks)
			worker.in("", 60).under(append(reading, executor+"worker_busy_loop")...).where(spins)
		}, "root_cause engine.blocked", "front has owed a client an answer"},
	})
}

func TestARankWhoseFunctionHasReturnedLeftEarly(t *testing.T) {
	run(t, map[string]scenario{"while it answers its framework's polls": {2, func(s *stage) {
		for rank := range 2 {
			p := s.rank(rank, "a").in("", 0).under("ray/_private/worker.py main_loop")
			p.Framework, p.Tasks = evidence.Framework{Name: "ray", Part: evidence.Worker, Cluster: "x"}, &evidence.Tasks{Actor: p.Name}
			if rank == 0 {
				t := p.in("backward", 60).thread()
				t.Stack = append(t.Stack, introspect.SourceLine{File: "/site-packages/ray/train/v2/_internal/execution/worker_group/thread_runner.py", Function: "_run_target"})
			}
		}
	}, "root_cause rank1.exited_early", "1 rank waits for it in backward"}})
}
