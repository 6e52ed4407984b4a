package pyspy

import (
	"os"
	"path"
	"regexp"
	"runtime"
	"strconv"
	"strings"
)

var (
	goroutineHeader = regexp.MustCompile(`^goroutine (\d+) [^\[]*\[(.*)\]`)
	sourcePosition  = regexp.MustCompile(`^\t(.*):(\d+)(?: |$)`)
)

// Goroutines dumps the calling program itself (PS-12). Each goroutine is a thread, named with
// its state. It needs no py-spy.
func Goroutines() Result {
	ok := &Ok{PID: os.Getpid(), Binary: "go runtime", CaptureMode: NativeAll, Warnings: []string{}}
	text, whole := allStacks()
	if !whole {
		ok.Warnings = append(ok.Warnings, "too many goroutines; some are left out")
	}
	for block := range strings.SplitSeq(text, "\n\n") {
		if trace, parsed := parseGoroutine(block); parsed {
			trace.PID = ok.PID
			ok.StackTraces = append(ok.StackTraces, trace)
		}
	}
	return Result{Ok: ok}
}

func allStacks() (text string, whole bool) {
	const most = 16 << 20
	for size := 256 << 10; ; size *= 4 {
		buffer := make([]byte, size)
		if n := runtime.Stack(buffer, true); n < size || size >= most {
			return string(buffer[:n]), n < size
		}
	}
}

func parseGoroutine(block string) (StackTrace, bool) {
	lines := strings.Split(block, "\n")
	header := goroutineHeader.FindStringSubmatch(lines[0])
	if header == nil {
		return StackTrace{}, false
	}
	id, state := header[1], header[2]
	trace := StackTrace{
		ThreadName: "goroutine " + id + " [" + state + "]",
		Active:     strings.HasPrefix(state, "running") || strings.HasPrefix(state, "runnable"),
		Frames:     []Frame{},
	}
	trace.ThreadID, _ = strconv.ParseUint(id, 10, 64)

	// Each call takes two lines: the function with its arguments, then its position.
	for i := 2; i < len(lines); i++ {
		call, position := lines[i-1], sourcePosition.FindStringSubmatch(lines[i])
		if strings.HasPrefix(call, "created by ") {
			break
		}
		arguments := strings.LastIndexByte(call, '(')
		if position == nil || arguments < 0 {
			continue
		}
		frame := Frame{Name: path.Base(call[:arguments]), Filename: position[1], ShortFilename: path.Base(position[1])}
		frame.Line, _ = strconv.Atoi(position[2])
		trace.Frames = append(trace.Frames, frame)
	}
	return trace, true
}
