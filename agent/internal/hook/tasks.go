package hook

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/internal/bounded"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// tasksFolder holds the watchers of frameworks, which an interpreter compiles only if it imports one, and their files.
const tasksFolder = "tasks"

var watcherNames = []string{"tasks", "ray", "dask", "jax"}

// Introduction is what a framework calls a process.
type Introduction struct {
	evidence.Framework
	Label string `json:"label"`
	// Unique is 0 if others may have the same label.
	Unique int `json:"unique"`
}

// board is a process's file. The hook writes a truth as a number.
type board struct {
	Main    uint64 `json:"main"`
	Actor   string `json:"actor"`
	EndedNs int64  `json:"ended_ns"`
	Running []struct {
		ID, Name string
		SinceNs  int64 `json:"since_ns"`
		Thread   uint64
		Async    int
	}
	Waits []struct {
		Thread    uint64
		AnyThread int   `json:"any_thread"`
		SinceNs   int64 `json:"since_ns"`
		AtNs      int64 `json:"at_ns"`
		Tasks     []evidence.Awaited
	}
	Coroutines []struct {
		Name    string
		Stack   evidence.Stack
		SinceNs int64 `json:"since_ns"`
		WokeNs  int64 `json:"woke_ns"`
	}
}

func (f Folder) tasksOf(p kernel.Process) string {
	return filepath.Join(string(f), tasksFolder, fmt.Sprintf("%d-%d", p.PID, p.Start))
}

// Tasks returns what a driver or worker last wrote, or nil.
func (f Folder) Tasks(p kernel.Process) (*evidence.Tasks, []evidence.Coroutine) {
	if info, err := os.Lstat(f.tasksOf(p)); err != nil || !info.Mode().IsRegular() {
		return nil, nil
	}
	var b board
	if data, err := bounded.ReadFile(f.tasksOf(p), maxNotes); err != nil || json.Unmarshal(data, &b) != nil {
		return nil, nil
	}
	handle := func(thread uint64) uint64 {
		if thread == b.Main {
			return 0
		}
		return thread
	}
	tasks := &evidence.Tasks{Actor: b.Actor, EndedAt: timeOf(b.EndedNs)}
	for _, t := range b.Running {
		tasks.Running = append(tasks.Running, evidence.Task{ID: t.ID, Name: t.Name, Since: timeOf(t.SinceNs), Thread: handle(t.Thread), Async: t.Async != 0})
	}
	for _, w := range b.Waits {
		tasks.Waits = append(tasks.Waits, evidence.Await{Thread: handle(w.Thread), AnyThread: w.AnyThread != 0, Since: timeOf(w.SinceNs), At: timeOf(w.AtNs), Tasks: w.Tasks})
	}
	var coroutines []evidence.Coroutine
	for _, c := range b.Coroutines {
		coroutines = append(coroutines, evidence.Coroutine{Name: c.Name, Stack: c.Stack, Since: timeOf(c.SinceNs), WokeAt: timeOf(c.WokeNs)})
	}
	return tasks, coroutines
}

func timeOf(ns int64) time.Time {
	if ns == 0 {
		return time.Time{}
	}
	return time.Unix(0, ns).UTC()
}
