package evidence

import (
	"time"

	"github.com/meshadmin/meshadmin/introspect"
)

// Framework says what a proc is to one in which drivers hand tasks to workers.
type Framework struct {
	Name    string `json:"name,omitempty"`
	Part    Part   `json:"part" description:"driver, worker or daemon."`
	Cluster string `json:"cluster,omitempty" description:"Shared by the drivers and workers that belong together, on any host."`
}

// Part is the part that a proc plays in a framework.
type Part string

// The parts. A daemon runs none of the user's code.
const (
	Driver Part = "driver"
	Worker Part = "worker"
	Daemon Part = "daemon"
)

// Serves reports whether the proc is there only to do what a driver asks.
func (f Framework) Serves() bool { return f.Part == Worker || f.Part == Daemon }

// Tasks is what the start-up hook sees of a driver's or a worker's tasks.
type Tasks struct {
	Actor   string    `json:"actor,omitempty" description:"The id of the actor that lives in it. No other worker can run that one's tasks."`
	EndedAt time.Time `json:"ended_at,omitzero" description:"When it last finished a task."`
	Running []Task    `json:"running,omitempty" description:"The oldest first."`
	Waits   []Await   `json:"waits,omitempty" description:"Each thread's last wait for results, which may be over. Left out of a summary."`
	Peers   []string  `json:"peers,omitempty" description:"The addresses of the machines to which it is connected. Left out of a summary."`
}

// Summary leaves out all that grows with the job.
func (t *Tasks) Summary() *Tasks {
	if t == nil {
		return nil
	}
	return &Tasks{Actor: t.Actor, EndedAt: t.EndedAt, Running: t.Running}
}

// Task is one call that a worker runs.
type Task struct {
	ID     string    `json:"id"`
	Name   string    `json:"name"`
	Since  time.Time `json:"since"`
	Thread uint64    `json:"thread,omitempty" description:"The handle of its thread, unless that is the main one."`
	Async  bool      `json:"async,omitempty" description:"It is a coroutine, and has no thread to itself."`
}

// Await is a wait for the results of tasks.
type Await struct {
	Thread    uint64    `json:"thread,omitempty" description:"The handle of its thread, unless that is the main one."`
	AnyThread bool      `json:"any_thread,omitempty" description:"Which thread waits is not known."`
	Since     time.Time `json:"since" description:"When it first asked for just these."`
	At        time.Time `json:"at" description:"When it last did."`
	Tasks     []Awaited `json:"tasks,omitempty" description:"Of very many, the first."`
}

// Awaited names a task.
type Awaited struct {
	ID    string `json:"id"`
	Actor string `json:"actor,omitempty"`
}

// FailedTask is one that ended in an exception, which its worker caught and passed on.
type FailedTask struct {
	At        time.Time            `json:"at"`
	Exception introspect.Exception `json:"exception"`
}

// Coroutine is a task of an event loop that waits for something other than another task.
type Coroutine struct {
	Name  string `json:"name,omitempty"`
	Stack Stack  `json:"stack" description:"Its own frames, and then those of the tasks that await it."`
	// Since and WokeAt are zero where only one look is known.
	Since     time.Time `json:"since,omitzero" description:"When it was first seen at this place."`
	WokeAt    time.Time `json:"woke_at,omitzero" description:"When it was first seen in its present wait."`
	Loop      *Loop     `json:"loop,omitempty" description:"The loop around the user's innermost line."`
	HoldsLock bool      `json:"holds_lock,omitempty" description:"One of the user's lines is within an async with."`
}
