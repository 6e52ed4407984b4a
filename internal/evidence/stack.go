package evidence

import (
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/pyspy"
)

// Stack is a thread's Python frames, innermost first.
type Stack []introspect.SourceLine

// Line returns a frame. Its function has its bare name, as in a traceback: py-spy puts the class
// in front, but only from Python 3.11.
func Line(file string, line int, function string) introspect.SourceLine {
	return introspect.SourceLine{File: file, Line: line, Function: function[strings.LastIndexByte(function, '.')+1:]}
}

// Split returns the Python frames among py-spy's, and the compiled ones inside the innermost of those.
func Split(frames []pyspy.Frame) (stack Stack, compiled []Symbol) {
	for _, frame := range frames {
		if !frame.IsNative() {
			stack = append(stack, Line(frame.Filename, frame.Line, frame.Name))
		} else if stack == nil {
			compiled = append(compiled, Symbol{Library: path.Base(frame.Module), Symbol: frame.Name})
		}
	}
	return stack, compiled
}

var plumbing = regexp.MustCompile(`^(libc[.-]|libpthread|librt|ld-musl|\[vdso|\.?$)`)

// OnlyPlumbing reports whether compiled frames show no more than the libraries through which anything may wait.
func OnlyPlumbing(compiled []Symbol) bool {
	return !slices.ContainsFunc(compiled, func(frame Symbol) bool { return !plumbing.MatchString(frame.Library) })
}

// Key is equal for equal stacks.
func (s Stack) Key() string {
	const usual = 4 << 10
	return string(s.AppendKey(make([]byte, 0, usual)))
}

// AppendKey is for looking up a Key without making one.
func (s Stack) AppendKey(key []byte) []byte {
	for _, frame := range s {
		key = append(strconv.AppendInt(append(append(key, frame.File...), ':'), int64(frame.Line), 10), '\n')
	}
	return key
}

// Near reports whether two stacks differ by no more than so many lines of the innermost function. It
// leaves out the files, which some profiles shorten.
func (s Stack) Near(other Stack, lines int) bool {
	if len(s) != len(other) {
		return false
	}
	for i := range s {
		apart := max(s[i].Line-other[i].Line, other[i].Line-s[i].Line)
		if s[i].Function != other[i].Function || apart > lines || i > 0 && apart > 0 {
			return false
		}
	}
	return true
}

// carriers are the packages that run other people's code, and so are never the program.
var carriers = []string{"torch", "ray", "distributed", "dask", "joblib"}

// Own returns the frames of the user's own code. For a program that was installed like a library,
// those are the frames of the package that started it.
func (s Stack) Own() Stack {
	own := slices.DeleteFunc(slices.Clone(s), IsLibrary)
	if len(own) > 0 && slices.ContainsFunc(s, func(frame introspect.SourceLine) bool { return frame.Function == "spawn_main" }) {
		own = own[:len(own)-1] // the python -c with which multiprocessing starts a worker
	}
	if len(own) > 1 || len(own) == 1 && !strings.Contains(own[0].File, "/bin/") {
		return own
	}
	for _, frame := range slices.Backward(s) {
		if name := Package(frame); name != "" && !slices.Contains(carriers, name) {
			return slices.DeleteFunc(slices.Clone(s), func(f introspect.SourceLine) bool { return Package(f) != name })
		}
	}
	return own
}

// Abridged keeps the frames that tell a wait, the user's own line that led there and, if there is room, its caller.
func (s Stack) Abridged() Stack {
	const most = 8
	own := s.Own()
	if len(own) == 0 {
		return s[:min(len(s), most)]
	} else if depth := slices.Index(s, own[0]); depth < most {
		return s[:min(len(s), depth+2, most)]
	}
	return append(s[:most-1:most-1], own[0])
}

// HasOwn reports whether any of its own frames are outside all libraries.
func (s Stack) HasOwn() bool {
	return slices.ContainsFunc(s.SinceFork().Own(), func(frame introspect.SourceLine) bool {
		return !IsLibrary(frame) && (frame.Function != "<module>" || !strings.Contains(frame.File, "/bin/"))
	})
}

// SinceFork leaves out the frames that a child of multiprocessing has kept from its parent.
func (s Stack) SinceFork() Stack {
	for i, frame := range s {
		if frame.Function == "_bootstrap" && strings.HasSuffix(frame.File, "/process.py") {
			return s[:i]
		}
	}
	return s
}

// IsLibrary reports whether a frame lies outside the user's own code.
func IsLibrary(frame introspect.SourceLine) bool {
	return pyspy.Frame{Name: frame.Function, Filename: frame.File, Line: frame.Line}.IsLibrary()
}

// Caller leaves out the innermost frames that are the standard library's, unless all are.
func (s Stack) Caller() Stack {
	return s[max(slices.IndexFunc(s, func(frame introspect.SourceLine) bool { return !IsLibrary(frame) || Package(frame) != "" }), 0):]
}

// Root names the outermost function. A stack that was read while it changed may lack that, and is torn.
func (s Stack) Root() string {
	if len(s) == 0 {
		return ""
	}
	return s[len(s)-1].Function
}

// Package returns the installed package that a frame belongs to, or "".
func Package(frame introspect.SourceLine) string {
	_, inside, _ := strings.Cut(frame.File, "-packages/")
	name, _, _ := strings.Cut(inside, "/")
	return name
}

// Recording is a second of one thread's samples.
type Recording []Sample

// Sample is how often a thread was seen with one stack.
type Sample struct {
	Stack     Stack  `json:"stack,omitempty" description:"In place of stack_id."`
	StackID   int    `json:"stack_id,omitempty"`
	Count     int    `json:"count"`
	Statement string `json:"statement,omitempty" description:"The line of source of its innermost frame, if that is the user's own or it has most of the samples."`
}

// Total counts the samples.
func (r Recording) Total() (total int) {
	for _, sample := range r {
		total += sample.Count
	}
	return total
}

// Usual returns the stack with the most samples. There must be one.
func (r Recording) Usual() Stack {
	return slices.MaxFunc(r, func(a, b Sample) int { return a.Count - b.Count }).Stack
}

// Moves reports whether the samples show more than a loop of a few lines. The standard library is
// part of such a loop where its calls are seen to return.
func (r Recording) Moves(spinning bool) bool {
	returns := spinning && slices.ContainsFunc(r, func(s Sample) bool { return len(s.Stack.Caller()) == len(s.Stack) })
	usual, elsewhere := r.Usual(), 0
	for _, sample := range r {
		near := sample.Stack.Near(usual, introspect.LoopLines) || returns && sample.Stack.Caller().Near(usual.Caller(), introspect.LoopLines)
		if !near && sample.Stack.Root() == usual.Root() {
			elsewhere += sample.Count
		}
	}
	if spinning {
		return elsewhere > 0
	}
	return elsewhere*5 > r.Total() // a poller is now and then caught at its check
}
