package pyspy

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"syscall"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sync/semaphore"
)

// Config says how py-spy is run. It comes with each call, so settings take effect at once.
type Config struct {
	// Binary, if not empty, is tried before the py-spy on PATH.
	Binary string
	// Timeout bounds a dump, and a recording beyond its duration. With 0 only the context does.
	Timeout time.Duration
}

var errEnded = errors.New("the process has ended")

// Target is one process. Make one for each process and keep it, since it is what makes
// captures take turns. It is safe for concurrent use.
type Target struct {
	pid       int
	startTime uint64

	life       context.Context // ends with Close
	end        context.CancelFunc
	turn       *semaphore.Weighted
	recordings *semaphore.Weighted
	bursts     *semaphore.Weighted
	pauses     allowance
	cpu        allowance // of paced dumps

	mu      sync.Mutex
	waiting map[request]*batch // dumps that have not started
	workers map[*worker]struct{}
}

// NewTarget binds a Target to the process with this pid and start time, which is in clock
// ticks since boot, as in /proc/PID/stat.
func NewTarget(pid int, startTime uint64) *Target {
	life, end := context.WithCancel(context.Background())
	return &Target{
		pid:        pid,
		startTime:  startTime,
		life:       life,
		end:        end,
		turn:       semaphore.NewWeighted(1),
		recordings: semaphore.NewWeighted(maxRecordingsOfTarget),
		bursts:     semaphore.NewWeighted(maxRecordingsOfTarget),
		waiting:    map[request]*batch{},
		workers:    map[*worker]struct{}{},
	}
}

// Close ends the captures in progress and fails later ones. Call it when the process ends:
// its parent cannot reap it while py-spy holds it.
func (t *Target) Close() {
	t.end()
	t.mu.Lock()
	workers := make([]*worker, 0, len(t.workers))
	for w := range t.workers {
		workers = append(workers, w)
	}
	t.mu.Unlock()
	for _, w := range workers {
		w.dismiss()
	}
}

// worker is the goroutine of one capture (PS-7, PS-8).
type worker struct {
	cancel context.CancelFunc
	done   chan struct{}
}

// spawn needs t.mu held.
func (t *Target) spawn(work func(context.Context)) *worker {
	ctx, cancel := context.WithCancel(t.life)
	w := &worker{cancel: cancel, done: make(chan struct{})}
	t.workers[w] = struct{}{}
	go func() {
		defer close(w.done)
		defer cancel()
		work(ctx)
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.workers, w)
	}()
	return w
}

// dismiss ends the worker, and waits until its py-spy is reaped.
func (w *worker) dismiss() {
	w.cancel()
	select {
	case <-w.done:
	case <-time.After(reapGrace):
	}
}

// await waits for a worker. If the caller or the process goes first, or the limit passes, it
// returns that failure, and the worker may still be running.
func (t *Target) await(ctx context.Context, w *worker, binary string, limit time.Duration) *Failed {
	began := time.Now()
	var expired <-chan time.Time
	if limit > 0 {
		expired = time.After(limit)
	}
	failed := &Failed{PID: t.pid, Binary: binary, Obstacle: ObstacleTimeout}
	select {
	case <-w.done:
		if t.life.Err() == nil {
			return nil
		}
	case <-t.life.Done():
	case <-expired:
		failed.Stderr = fmt.Sprintf("py-spy timed out after %v", limit)
		return failed
	case <-ctx.Done():
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			failed.Stderr = fmt.Sprintf("py-spy timed out after %v", time.Since(began).Round(100*time.Millisecond))
		} else {
			failed.Obstacle, failed.Stderr = ObstacleCanceled, "the request was canceled"
		}
		return failed
	}
	failed.Obstacle, failed.Stderr = ObstacleGone, errEnded.Error()
	return failed
}

func (t *Target) stat() (procfs.ProcStat, error) {
	proc, err := procfs.NewProc(t.pid)
	if err != nil {
		return procfs.ProcStat{}, err
	}
	return proc.Stat()
}

// alive reports whether the process is still there to be read.
func (t *Target) alive() bool {
	const exiting = 0x4 // PF_EXITING: its memory goes long before it is a zombie
	stat, err := t.stat()
	if err != nil {
		// Other errors, such as a lack of file descriptors, are no proof of its end.
		return !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, syscall.ESRCH)
	}
	return stat.Starttime == t.startTime && stat.Flags&exiting == 0
}

// replaced reports whether another process now has the pid.
func (t *Target) replaced() bool {
	stat, err := t.stat()
	return err == nil && stat.Starttime != t.startTime
}
