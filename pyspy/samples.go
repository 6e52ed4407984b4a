package pyspy

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Sample is one stack of one thread, and how often it was seen.
type Sample struct {
	Thread Thread
	// Frames come innermost first.
	Frames []Frame
	Count  int64
}

// Thread tells the threads of one recording apart.
type Thread struct {
	// Name is empty if the process never imported threading.
	Name string
	// OSID is 0 if unknown, and only then is ID, the interpreter's own, known.
	OSID, ID uint64
	Main     bool
}

// Samples records the Python threads and returns their stacks, with full file names. Errors are
// those of FlameGraph. There may be no samples, if sleeping threads are left out.
func (t *Target) Samples(ctx context.Context, config Config, options RecordOptions) ([]Sample, error) {
	options.Threads = true
	data, err := t.record(ctx, config, options, formatRaw)
	if err != nil {
		return nil, err
	}
	samples, err := parseSamples(string(data))
	if err != nil {
		return nil, &Failed{PID: t.pid, Binary: config.Binary, Obstacle: ObstacleBadOutput, Stderr: err.Error()}
	}
	isMain := t.mainClue(ctx, config, samples)
	for i := range samples {
		samples[i].Thread.Main = isMain(samples[i].Thread)
	}
	return samples, nil
}

// mainClue finds a test for the main thread. Its id is the pid, but old interpreters and those in
// another pid namespace do not say so; and it has no telling name without threading or after a
// fork in a thread. What is left is the order of the threads, which only a dump has.
func (t *Target) mainClue(ctx context.Context, config Config, samples []Sample) func(Thread) bool {
	for _, fits := range []func(Thread) bool{
		func(thread Thread) bool { return thread.OSID == uint64(t.pid) },
		func(thread Thread) bool { return thread.Name == "MainThread" },
	} {
		if len(samples) == 0 || slices.ContainsFunc(samples, func(s Sample) bool { return fits(s.Thread) }) {
			return fits
		}
	}
	// A recording that paused an old interpreter knows its threads by their OS ids, and has
	// matched above if it saw the main one.
	dump := t.Dump(ctx, config, Options{Nonblocking: true}).Ok
	if dump == nil || dump.MainThread() == nil {
		return func(Thread) bool { return false }
	}
	main := dump.MainThread()
	return func(thread Thread) bool {
		return thread.OSID != 0 && thread.OSID == main.OSThreadID || thread.ID != 0 && thread.ID == main.ThreadID
	}
}

const threadPrefix = "thread ("

var (
	// rawRecord matches what follows threadPrefix: the id, the name and the frames, and the count.
	rawRecord = regexp.MustCompile(`(?s)^(0x[0-9A-Fa-f]+|\d+)\)(?:: )?(.*) (\d+)$`)
	lineAtEnd = regexp.MustCompile(`:\d+$`)
)

// parseSamples reads py-spy's raw format, in which nothing is escaped: the name of a thread or a
// file may hold a line break or a semicolon.
func parseSamples(raw string) ([]Sample, error) {
	if raw = strings.TrimSpace(raw); raw == "" {
		return nil, nil
	}
	var samples []Sample
	var pending string
	for piece := range strings.SplitSeq(strings.TrimPrefix(raw, threadPrefix), "\n"+threadPrefix) {
		match := rawRecord.FindStringSubmatch(pending + piece)
		if match == nil {
			pending += piece + "\n" + threadPrefix
			continue
		}
		pending = ""
		var sample Sample
		sample.Count, _ = strconv.ParseInt(match[3], 10, 64)
		if hex, isHex := strings.CutPrefix(match[1], "0x"); isHex {
			sample.Thread.ID, _ = strconv.ParseUint(hex, 16, 64)
		} else {
			sample.Thread.OSID, _ = strconv.ParseUint(match[1], 10, 64)
		}
		sample.Thread.Name, sample.Frames = parseStack(match[2])
		samples = append(samples, sample)
	}
	if pending != "" {
		return nil, fmt.Errorf("cannot parse py-spy's samples at %.80q", pending)
	}
	return samples, nil
}

// parseStack reads "thread name;outer (file:line);inner (file:line)".
func parseStack(text string) (thread string, frames []Frame) {
	pieces := strings.Split(text, ";")
	first := 1
	for first < len(pieces) && !strings.Contains(pieces[first], " (") {
		first++
	}
	start := first
	for i := first; i < len(pieces); i++ {
		if strings.HasSuffix(pieces[i], ")") || i == len(pieces)-1 {
			frames = append(frames, parseFrame(strings.Join(pieces[start:i+1], ";")))
			start = i + 1
		}
	}
	slices.Reverse(frames)
	return strings.Join(pieces[:first], ";"), frames
}

func parseFrame(text string) Frame {
	// The name of a C++ function may hold brackets too, but none that opens with a slash.
	open := strings.Index(text, " (/")
	if open < 0 {
		open = strings.Index(text, " (")
	}
	if open < 0 {
		return Frame{Name: text}
	}
	frame := Frame{Name: text[:open], Filename: strings.TrimSuffix(text[open+2:], ")")}
	if line := lineAtEnd.FindString(frame.Filename); line != "" {
		frame.Line, _ = strconv.Atoi(line[1:])
		frame.Filename = strings.TrimSuffix(frame.Filename, line)
	}
	return frame
}
