package threads

import (
	"context"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/pyspy"
)

const (
	// A second of samples shows whether a thread moves. A longer time is for shares of a few percent, and so needs many more.
	samplesInASecond = 50
	samplesInLonger  = 400
)

// record samples each thread for a while.
func (c *Collector) record(ctx context.Context, length time.Duration) (map[int]evidence.Recording, *evidence.Gap) {
	began := time.Now()
	recordings, gap := c.sampleThreads(ctx, length)
	if gap != nil {
		return nil, gap
	}
	for _, recording := range recordings {
		c.addStatement(recording)
	}
	if steps := stepping(recordings, c.tracker.pid); len(steps) > 0 {
		c.history.Keep(began, steps)
	}
	c.Observe()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tracker.Recorded(c.tracker.last.At, recordings)
	return recordings, nil
}

// stepping returns the main thread's recording or, if that only waits for other threads, the one with the most places.
func stepping(recordings map[int]evidence.Recording, main int) evidence.Recording {
	best := recordings[main]
	if len(best) == 0 || len(best.Usual()) > 0 && strings.HasSuffix(best.Usual()[0].File, "/threading.py") {
		for _, other := range recordings {
			if len(other) > len(best) && other.Usual().HasOwn() {
				best = other
			}
		}
	}
	return best
}

func (c *Collector) sampleThreads(ctx context.Context, length time.Duration) (map[int]evidence.Recording, *evidence.Gap) {
	options := pyspy.RecordOptions{Duration: length, Rate: samplesInASecond, Nonblocking: true}
	if length > time.Second {
		options.Rate = int(samplesInLonger / length.Seconds())
	}
	samples, err := c.Samples(ctx, options)
	if err != nil {
		return nil, &evidence.Gap{Message: err.Error()}
	}
	// A recording knows its threads as a dump does.
	var dump pyspy.Ok
	index := map[pyspy.Thread]int{}
	for _, sample := range samples {
		if _, listed := index[sample.Thread]; !listed {
			trace := pyspy.StackTrace{ThreadID: max(sample.Thread.ID, sample.Thread.OSID), OSThreadID: sample.Thread.OSID}
			if sample.Thread.Main {
				trace.ThreadName = "MainThread"
			}
			index[sample.Thread], dump.StackTraces = len(dump.StackTraces), append(dump.StackTraces, trace)
		}
	}
	if len(samples) == 0 {
		return nil, &evidence.Gap{Message: "no thread was seen to run Python"}
	}
	tids, recordings := c.process.ThreadIDs(&dump), map[int]evidence.Recording{}
	for _, sample := range samples {
		stack, _ := evidence.Split(sample.Frames)
		tid := tids[index[sample.Thread]]
		recordings[tid] = append(recordings[tid], evidence.Sample{Stack: stack, Count: int(sample.Count)})
	}
	return recordings, nil
}

// addStatement gives the line of source of each stack that ends in the user's code, or has most of a recording. That
// line is all that shows a wait in compiled code, unless the proc is paused.
func (c *Collector) addStatement(recording evidence.Recording) {
	total, files := recording.Total(), map[string][]string{}
	for i, sample := range recording {
		if len(sample.Stack) > 0 && (2*sample.Count > total || !evidence.IsLibrary(sample.Stack[0])) {
			frame := sample.Stack[0]
			if _, tried := files[frame.File]; !tried {
				files[frame.File] = c.process.Lines(frame.File)
			}
			if lines := files[frame.File]; 1 <= frame.Line && frame.Line <= len(lines) {
				recording[i].Statement = excerpt(lines[frame.Line-1])
			}
		}
	}
}
