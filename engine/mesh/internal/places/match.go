package places

import (
	"cmp"
	"path"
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

// Key is equal for equal stacks.
func (s Stack) Key() string {
	var key strings.Builder
	for _, frame := range s {
		key.WriteString(frame.File + ":" + strconv.Itoa(frame.Line) + "\n")
	}
	return key.String()
}

// Own returns the frames of the user's own code. For a program that was installed like a library,
// those are the frames of the package that started it.
func (s Stack) Own() Stack {
	own := slices.DeleteFunc(slices.Clone(s), isLibrary)
	if len(own) > 0 && s.Has("spawn_main") {
		own = own[:len(own)-1] // the python -c with which multiprocessing starts a worker
	}
	if len(own) > 1 || len(own) == 1 && !strings.Contains(own[0].File, "/bin/") {
		return own
	}
	for _, frame := range slices.Backward(s) {
		if name := packageOf(frame); name != "" && name != "torch" {
			return slices.DeleteFunc(slices.Clone(s), func(f introspect.SourceLine) bool { return packageOf(f) != name })
		}
	}
	return own
}

// Has reports whether the stack passes through a function.
func (s Stack) Has(function string) bool {
	return slices.ContainsFunc(s, func(frame introspect.SourceLine) bool { return frame.Function == function })
}

func isLibrary(frame introspect.SourceLine) bool {
	return pyspy.Frame{Name: frame.Function, Filename: frame.File, Line: frame.Line}.IsLibrary()
}

// packageOf returns the installed package that a frame belongs to, or "".
func packageOf(frame introspect.SourceLine) string {
	_, inside, _ := strings.Cut(frame.File, "-packages/")
	name, _, _ := strings.Cut(inside, "/")
	return name
}

// Place is what a stack says about its thread.
type Place struct {
	WaitsFor Wait
	// Name is that of the wait, as in "all_reduce".
	Name string
	// Through is the function that the awaited children are in, if that is known.
	Through string
	// Listed is set if an entry of the table matched.
	Listed bool
}

// Find says what a thread with this stack waits for.
//
// Only the innermost frames count, since a hook or a data set that runs below backward or a worker
// loop is not waiting there. The standard library is looked through, so that a queue that the
// loader reads is the loader's.
func (t *Table) Find(stack Stack) Place {
	place := Place{WaitsFor: Own}
	owner := "" // the installed package whose frame matched
	for i, frame := range stack {
		name := packageOf(frame)
		standard := name == "" && isLibrary(frame)
		if owner != "" && name != owner && !standard {
			break
		}
		rule := t.pythonRule(stack[i:])
		// A forked child keeps its parent's frames, which say nothing about it.
		if frame.Function == "_bootstrap" && standard {
			break
		}
		// An outer frame names the wait better: all_gather_object, not the all_gather within it.
		if rule != nil && (owner == "" || rule.WaitsFor != Own) {
			place = Place{rule.WaitsFor, cmp.Or(rule.As, frame.Function), rule.Through, true}
		}
		if owner == "" && !standard {
			if rule == nil || name == "" {
				break
			}
			owner = name
		}
		if rule != nil && rule.WaitsFor == Own {
			break
		}
	}
	return place
}

func (t *Table) pythonRule(stack Stack) *placeRule {
	frame, caller := stack[0], stack[min(1, len(stack)-1)]
	for i := range t.Places {
		rule := &t.Places[i]
		if rule.File+rule.Function != "" && matches(rule.Function, frame.Function) && matchesEnd(rule.File, frame.File) &&
			matchesEnd(rule.Caller, caller.File) {
			return rule
		}
	}
	return nil
}

func matches(glob, text string) bool {
	matched, _ := path.Match(glob, text)
	return matched || glob == ""
}

func matchesEnd(glob, file string) bool {
	parts := strings.Split(file, "/")
	return matches(glob, strings.Join(parts[max(len(parts)-strings.Count(glob, "/")-1, 0):], "/"))
}

// Compiled is a frame of compiled code.
type Compiled struct {
	Library string `json:"library"`
	Symbol  string `json:"symbol"`
}

// FindCompiled says what a thread waits for, given the compiled frames inside its innermost Python one.
func (t *Table) FindCompiled(frames []Compiled) Place {
	for _, rule := range t.Places {
		for _, frame := range slices.Backward(frames) {
			if rule.Library+rule.Symbol != "" && matches(rule.Library, frame.Library) && matches(rule.Symbol, frame.Symbol) {
				name := cmp.Or(rule.As, strings.Replace(frame.Symbol, "PMPI_", "MPI_", 1))
				return Place{rule.WaitsFor, name, rule.Through, true}
			}
		}
	}
	return Place{WaitsFor: Own}
}

// Classify says what an exception means.
func (t *Table) Classify(exception *introspect.Exception) ErrorKind {
	if exception == nil {
		return NoError
	}
	for e := exception; e != nil; e = e.Cause {
		text := e.Type + ": " + e.Message
		for _, rule := range t.Errors {
			if rule.compiled.MatchString(text) {
				return rule.Kind
			}
		}
	}
	return OwnError
}
