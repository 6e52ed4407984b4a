package hook

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/introspect"
)

// maxNotes bounds what is read of one process's file, which the workload could fill with anything.
const maxNotes = 1 << 20

// ExitCall is a call of sys.exit. The program may have caught it and gone on.
type ExitCall struct {
	Code     int                     `json:"code"`
	Message  string                  `json:"message"`
	Frames   []introspect.SourceLine `json:"frames"`
	Handling *introspect.Exception   `json:"handling"`
}

// Group is the place that a process took in PyTorch's default process group.
type Group struct {
	Rank  int `json:"rank"`
	World int `json:"world"`
}

// Joining is what a process passed to init_process_group or its like, noted before the call returned. Where it
// passed no rank or world size, those of its environment stand here; -1 is for none at all.
type Joining struct {
	Group
	// Method is the URL of the rendezvous, or empty if the process brought its own store.
	Method  string `json:"method"`
	Address string `json:"address"`
	Port    string `json:"port"`
	// Job is set by a framework other than PyTorch, and begins the job's name.
	Job  string `json:"job"`
	Done bool   `json:"-"`
}

// maxDeadThreads bounds what is kept of a server whose every request kills a thread, and maxFailedTasks
// the kinds of a worker's failures.
const maxDeadThreads, maxFailedTasks = 4, 4

// Beginning is how an interpreter was started.
type Beginning struct {
	Parent      int               `json:"parent"`
	Command     []string          `json:"command"`
	Environment map[string]string `json:"environment"`
}

// Notes is all that one interpreter has reported so far.
type Notes struct {
	Began       *Beginning
	Set         map[string]string // variables that it set by itself
	Shipped     Shipped
	Joining     *Joining
	Joined      *Group
	Introduced  *Introduction
	DeadThreads []evidence.DeadThread // the latest
	FailedTasks []evidence.FailedTask // the latest of each kind
	Foreground  []uint64              // the threads that its exit waits for
	Raised      *introspect.Exception // uncaught
	RaisedAt    time.Time
	Shown       *introspect.Exception // the latest that the program itself passed to sys.excepthook
	ShownAt     time.Time
	Exit        *ExitCall // the latest
	ExitAt      time.Time
	LeavingAt   time.Time // when it reached its exit handlers
}

type note struct {
	AtNs       int64                 `json:"at_ns"`
	Began      *Beginning            `json:"began"`
	Set        map[string]string     `json:"set"`
	Joining    *Joining              `json:"joining"`
	Joined     *Group                `json:"joined"`
	Shipped    map[string]string     `json:"shipped"`
	Connected  int                   `json:"connected"`
	Framework  *Introduction         `json:"framework"`
	FailedTask *introspect.Exception `json:"failed_task"`
	Died       *evidence.DeadThread  `json:"died"`
	Foreground []uint64              `json:"foreground"`
	Raised     *introspect.Exception `json:"raised"`
	Shown      *introspect.Exception `json:"shown"`
	Exit       *ExitCall             `json:"exit"`
	Leaving    int                   `json:"leaving"`
}

func (f Folder) notesOf(p kernel.Process) string {
	return filepath.Join(f.Notes(), fmt.Sprintf("%d-%d", p.PID, p.Start))
}

// Revision changes whenever a process's notes do.
type Revision struct{ size, modified int64 }

// Poll lists the processes that have left notes. It also returns, once each, the forks that have
// announced themselves and still run.
func (f Folder) Poll() (writers map[kernel.Process]Revision, forks []kernel.Process) {
	entries, _ := os.ReadDir(f.Notes())
	writers = map[kernel.Process]Revision{}
	for _, entry := range entries {
		if pid, isFork := strings.CutPrefix(entry.Name(), "fork-"); isFork {
			if fork, found := findFork(pid, entry); found {
				forks = append(forks, fork)
			}
			_ = os.Remove(filepath.Join(f.Notes(), entry.Name()))
			continue
		}
		var p kernel.Process
		_, scanErr := fmt.Sscanf(entry.Name(), "%d-%d", &p.PID, &p.Start)
		if info, err := entry.Info(); err == nil && scanErr == nil && info.Mode().IsRegular() && info.Size() > 0 {
			writers[p] = Revision{info.Size(), info.ModTime().UnixNano()}
		}
	}
	return writers, forks
}

// findFork passes over a later process with the same pid, which an agent that was down could meet.
func findFork(pid string, marker os.DirEntry) (kernel.Process, bool) {
	number, _ := strconv.Atoi(pid)
	fork, err := kernel.Find(number)
	if err != nil {
		return fork, false
	}
	info, err := marker.Info()
	return fork, err == nil && fork.StartedAt().Sub(info.ModTime()) < time.Second
}

// Read returns a process's notes. A line that is torn or foreign is passed over.
func (f Folder) Read(p kernel.Process) Notes {
	file, err := os.Open(f.notesOf(p))
	if err != nil {
		return Notes{}
	}
	defer file.Close()
	data, _ := io.ReadAll(io.LimitReader(file, maxNotes))

	var notes Notes
	for line := range bytes.Lines(data) {
		var n note
		if json.Unmarshal(line, &n) == nil {
			n.hideSecrets()
			notes.add(n)
		}
	}
	return notes
}

// Discard removes a process's notes.
func (f Folder) Discard(p kernel.Process) {
	_, _ = os.Remove(f.notesOf(p)), os.Remove(f.tasksOf(p))
	if os.Remove(f.Collectives(p)) == nil {
		dumps, _ := os.ReadDir(filepath.Dir(f.Collectives(p)))
		for _, dump := range dumps {
			if suffix, its := strings.CutPrefix(dump.Name(), filepath.Base(f.Collectives(p))+"."); its {
				_ = os.Remove(f.Collectives(p) + "." + suffix)
			}
		}
	}
}

func (notes *Notes) add(n note) {
	at := time.Unix(0, n.AtNs)
	if n.Began != nil { // also after an exec, which starts the story again
		*notes = Notes{Began: n.Began}
	}
	if n.Set != nil {
		if notes.Set == nil {
			notes.Set = map[string]string{}
		}
		maps.Copy(notes.Set, n.Set)
	}
	if n.Joining != nil {
		notes.Joining = n.Joining
	}
	if n.Joined != nil {
		if notes.Joined = n.Joined; notes.Joining != nil {
			notes.Joining.Done = true
		}
	}
	if n.Shipped != nil {
		if notes.Shipped == nil {
			notes.Shipped = map[string]string{}
		}
		maps.Copy(notes.Shipped, n.Shipped)
	}
	if n.Connected != 0 && notes.Joining != nil {
		notes.Joining.Done = true
	}
	if n.Framework != nil {
		notes.Introduced = n.Framework
	}
	if e := n.FailedTask; e != nil && len(e.Frames) > 0 {
		kept := slices.DeleteFunc(notes.FailedTasks, func(old evidence.FailedTask) bool {
			return old.Exception.Type == e.Type && old.Exception.Frames[0] == e.Frames[0]
		})
		notes.FailedTasks = append(kept[max(len(kept)+1-maxFailedTasks, 0):], evidence.FailedTask{At: at.UTC(), Exception: *e})
	}
	if n.Died != nil {
		n.Died.At = at.UTC()
		notes.DeadThreads = append(notes.DeadThreads[max(len(notes.DeadThreads)+1-maxDeadThreads, 0):], *n.Died)
	}
	if n.Foreground != nil {
		notes.Foreground = n.Foreground
	}
	if n.Raised != nil {
		notes.Raised, notes.RaisedAt = n.Raised, at
	}
	if n.Shown != nil {
		notes.Shown, notes.ShownAt = n.Shown, at
	}
	// multiprocessing catches a worker's exit, and calls it again from a line that says nothing.
	passedOn := n.Exit != nil && notes.Exit != nil && n.Exit.Code == notes.Exit.Code &&
		len(n.Exit.Frames) > 0 && strings.Contains(n.Exit.Frames[0].File, "/multiprocessing/")
	if n.Exit != nil && !passedOn {
		notes.Exit, notes.ExitAt = n.Exit, at
	}
	if n.Leaving != 0 {
		notes.LeavingAt = at
	}
}
