package simmesh

import (
	"strconv"
	"sync/atomic"
	"time"

	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/machine"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/pyspy"
)

// Job is a data-parallel job under torchrun, with a launcher on each host. It starts out healthy.
type Job struct {
	ranks []*program
	pids  int
	// members is the list of all ranks, if they keep records.
	members evidence.Members
	onGPUs  atomic.Bool

	dumps, nativeDumps, recordings atomic.Int64
}

// Captures counts the runs of py-spy that a job has borne.
type Captures struct{ Dumps, NativeDumps, Recordings int64 }

// Captures returns the count so far. Dumps includes the native ones.
func (j *Job) Captures() Captures {
	return Captures{j.dumps.Load(), j.nativeDumps.Load(), j.recordings.Load()}
}

// Since returns what was added to an earlier count.
func (c Captures) Since(before Captures) Captures {
	return Captures{c.Dumps - before.Dumps, c.NativeDumps - before.NativeDumps, c.Recordings - before.Recordings}
}

func (j *Job) start(doing activity, command ...string) (machine.Process, *program) {
	p := &program{job: j, pid: machine.FirstPID + j.pids, end: make(chan machine.End, 1), doing: doing, since: time.Now()}
	j.pids++
	return machine.Process{PID: p.pid, Command: command, Program: p}, p
}

// launch starts the next host's part of the job.
func (j *Job) launch(ranks, world int) machine.Process {
	const python = "/opt/venv/bin/python3"
	launcher, _ := j.start(launching, python, "/opt/venv/bin/torchrun", "--nproc-per-node", strconv.Itoa(ranks), "train.py", "--config", "large.yaml")
	for local := range ranks {
		process, rank := j.start(stepping, python, "-u", "train.py", "--config", "large.yaml")
		rank.records = j.members != ""
		process.Environment = map[string]string{
			"RANK": strconv.Itoa(len(j.ranks)), "LOCAL_RANK": strconv.Itoa(local), "WORLD_SIZE": strconv.Itoa(world),
			"MASTER_ADDR": HostName(0), "MASTER_PORT": "29500", "TORCHELASTIC_RUN_ID": "pretrain",
		}
		launcher.Children, j.ranks = append(launcher.Children, process), append(j.ranks, rank)
	}
	return launcher
}

func (j *Job) all(doing activity) {
	for _, rank := range j.ranks {
		rank.begin(doing)
	}
}

// Step makes every rank train.
func (j *Job) Step() { j.all(stepping) }

// Wait makes every rank sleep in backward, as under gloo.
func (j *Job) Wait() {
	j.onGPUs.Store(false)
	j.all(asleep)
}

// Spin makes every rank wait in backward by spinning, as under NCCL.
func (j *Job) Spin() {
	j.onGPUs.Store(true)
	j.all(spinning)
}

// StopGPU makes one rank spin in backward for a GPU that has stopped.
func (j *Job) StopGPU(rank int) { j.ranks[rank].begin(stopped) }

// Block makes one rank sleep in load_shard, at line 41 of train.py.
func (j *Job) Block(rank int) { j.ranks[rank].begin(blocked) }

// Compute makes one rank work, though it is at one line in all but a few of many samples.
func (j *Job) Compute(rank int) { j.ranks[rank].begin(computing) }

// Drag makes one rank so slow that the others mostly wait for it.
func (j *Job) Drag(rank int) {
	j.all(dragged)
	j.ranks[rank].begin(dragging)
}

// Crash ends one rank with a ValueError in load_shard, and a moment later all the others, which
// have lost a peer.
func (j *Job) Crash(rank int) {
	j.ranks[rank].raise("ValueError", "shard 17 is corrupt", inLoadShard)
	time.Sleep(100 * time.Millisecond)
	for i, other := range j.ranks {
		if i != rank {
			other.raise("RuntimeError", "Connection closed by peer", inBackward)
		}
	}
}

func (p *program) raise(kind, message string, stack []pyspy.Frame) {
	exception := &introspect.Exception{Type: kind, Message: message}
	for _, frame := range stack {
		exception.Frames = append(exception.Frames, introspect.SourceLine{File: frame.Filename, Line: frame.Line, Function: frame.Name})
	}
	const exitStatus1 = 1 << 8
	p.end <- machine.End{At: time.Now(), Status: exitStatus1, Raised: exception}
}
