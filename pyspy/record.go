package pyspy

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/sys/unix"
)

// RecordOptions says how a process is sampled.
type RecordOptions struct {
	// Duration is rounded up to whole seconds, which is all that py-spy takes.
	Duration time.Duration `json:"duration"`
	// Rate is in samples a second.
	Rate int `json:"rate"`
	// Native adds compiled frames, if the process can be paused. The recording then ends early if it
	// has paused the process for as long as is allowed.
	Native bool `json:"native,omitempty"`
	// Threads keeps the stacks of different threads apart.
	Threads bool `json:"threads,omitempty"`
	// Nonblocking never pauses the process, even for Native. Nothing else does.
	Nonblocking bool `json:"nonblocking,omitempty"`
	// ActiveOnly leaves out threads while they sleep.
	ActiveOnly bool `json:"active_only,omitempty"`
}

// A recording that had to wait would sample another time than was asked for, so those beyond
// these bounds are refused. They do not count against dumps.
const (
	// refuseAfter keeps callers that try again at once from taking the job's cores.
	refuseAfter = time.Second

	maxRecordingsOfTarget = 4 // each one slows the process down
	maxRecordings         = 256
)

// A burst is a short recording that never pauses, such as a diagnosis takes. Bursts have slots of
// their own, and wait for them: each is soon free again.
const longestBurst = 2 * time.Second

var (
	recordingSlots = semaphore.NewWeighted(maxRecordings)
	burstSlots     = semaphore.NewWeighted(maxRecordings)
)

const formatRaw = "raw"

// FlameGraph samples all Python threads, sleeping ones too, and returns an SVG. A capture's
// error is a *BinaryNotFound or a *Failed. Dumps keep working meanwhile.
func (t *Target) FlameGraph(ctx context.Context, config Config, options RecordOptions) ([]byte, error) {
	return t.record(ctx, config, options, "flamegraph")
}

func (t *Target) record(ctx context.Context, config Config, options RecordOptions, format string) ([]byte, error) {
	if options.Duration <= 0 || options.Rate <= 0 {
		return nil, fmt.Errorf("cannot record for %v at %d Hz: both must be above 0", options.Duration, options.Rate)
	}
	binary, missing := Locate(config.Binary)
	if missing != nil {
		return nil, missing
	}
	r := recording{target: t, binary: binary, format: format, options: options, slack: config.Timeout}
	var (
		data []byte
		err  error
	)
	t.mu.Lock()
	w := t.spawn(func(ctx context.Context) { data, err = r.run(ctx) })
	t.mu.Unlock()
	defer w.dismiss()

	var limit time.Duration
	if config.Timeout > 0 {
		limit = wholeSeconds(options.Duration) + config.Timeout
	}
	if failed := t.await(ctx, w, binary, limit); failed != nil {
		return nil, failed
	}
	return data, err
}

type recording struct {
	target  *Target
	binary  string
	format  string
	options RecordOptions
	slack   time.Duration // allowed beyond the duration
}

func (r recording) run(ctx context.Context) ([]byte, error) {
	c := capture{
		target:   r.target,
		binary:   r.binary,
		options:  Options{Native: r.options.Native, Nonblocking: r.options.Nonblocking || !r.options.Native},
		mayPause: mostPause - reservedPause,
	}
	isBurst := r.options.Nonblocking && r.options.Duration <= longestBurst
	pools := []*semaphore.Weighted{r.target.recordings, recordingSlots}
	if isBurst {
		pools = []*semaphore.Weighted{r.target.bursts, burstSlots}
	}
	waiting := ctx
	if !isBurst {
		var stop func()
		waiting, stop = context.WithTimeout(ctx, refuseAfter)
		defer stop()
	}
	for _, slots := range pools {
		if !slots.TryAcquire(1) && slots.Acquire(waiting, 1) != nil {
			return nil, c.failure(ObstacleBusy, "too many recordings")
		}
		defer slots.Release(1)
	}

	// A file in memory needs no writable folder, and no crash can leave it behind.
	fd, err := unix.MemfdCreate("py-spy", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, c.failure(ObstacleUnknown, "cannot make a file for py-spy's output: "+err.Error())
	}
	output := os.NewFile(uintptr(fd), "py-spy's output")
	defer output.Close()

	var data []byte
	until := time.Now().Add(r.options.Duration)
	c.invoke = func() invocation { return r.invocation(output, wholeSeconds(time.Until(until))) }
	c.accept = func(*ending) (err error) {
		data, err = readRecording(output)
		if errors.Is(err, errNothingRecorded) && r.format == formatRaw && r.options.ActiveOnly {
			return nil
		}
		return err
	}
	if failed := c.run(ctx); failed != nil {
		return nil, failed
	}
	return data, nil
}

func (r recording) invocation(output *os.File, duration time.Duration) invocation {
	rate := r.options.Rate
	if duration == time.Second {
		rate = max(rate, 2) // py-spy drops its last sample, which must not be the only one
	}
	args := []string{
		"record", "--format", r.format, "--output", "/proc/self/fd/3",
		"--duration", strconv.Itoa(int(duration.Seconds())), "--rate", strconv.Itoa(rate),
	}
	if r.options.Threads {
		args = append(args, "--threads")
	}
	if !r.options.ActiveOnly {
		args = append(args, "--idle")
	}
	if r.format == formatRaw {
		args = append(args, "--full-filenames")
	}
	call := invocation{args: args, output: output}
	if r.slack > 0 {
		// py-spy counts samples, not seconds, so it overruns when it cannot keep the rate.
		call.interruptAfter = duration + r.slack/4
	}
	return call
}

var errNothingRecorded = errors.New("py-spy recorded nothing")

func readRecording(output *os.File) ([]byte, error) {
	info, err := output.Stat()
	if err != nil {
		return nil, err
	}
	if info.Size() > maxRecording {
		return nil, errTooMuchOutput
	}
	data := make([]byte, info.Size())
	switch _, err := output.ReadAt(data, 0); {
	case err != nil:
		return nil, err
	case len(bytes.TrimSpace(data)) == 0:
		return nil, errNothingRecorded
	}
	return data, nil
}

func wholeSeconds(d time.Duration) time.Duration {
	return max(time.Second, (d + time.Second - 1).Truncate(time.Second))
}
