package framework

import (
	"cmp"
	"path"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/introspect"
)

// Place is what a stack says about its thread.
type Place struct {
	WaitsFor Wait
	// Name is that of the wait, as in "all_reduce".
	Name string
	// Through matches a function that the awaited threads are in, if that is known.
	Through string
	// Delegate matches the names of the threads that may be doing its work.
	Delegate string
	// Of names the framework whose workers it waits for.
	Of                          string
	Async, Any, Offloads, Spins bool
	// Listed is set if an entry of the table matched, and Source says which.
	Listed bool
	Source string
}

// ForRanks reports whether the wait is for other ranks. One for a device is, until records show that nothing is pending.
func (p Place) ForRanks() bool {
	return p.WaitsFor == Peers || p.WaitsFor == Peer || p.WaitsFor == Rendezvous || p.WaitsFor == Device
}

// Awaits reports whether a thread with this stack is among those that are waited for.
func (p Place) Awaits(stack evidence.Stack) bool {
	return slices.ContainsFunc(stack.SinceFork(), func(frame introspect.SourceLine) bool { return matches(p.Through, frame.Function) })
}

// DelegatesTo reports whether a thread with one of these names may be doing the work.
func (p Place) DelegatesTo(names ...string) bool {
	return p.Delegate != "" && slices.ContainsFunc(names, func(name string) bool { return matches(p.Delegate, name) })
}

func (r *placeRule) place(name string) Place {
	if r.WaitsFor == Inside {
		return Place{WaitsFor: Own}
	}
	return Place{
		WaitsFor: r.WaitsFor, Name: cmp.Or(r.As, name), Through: r.Through, Delegate: r.Delegate, Of: r.Of,
		Async: r.Async || r.WaitsFor == Device, Any: r.Any, Offloads: r.Offloads, Spins: r.Spins, Listed: true, Source: r.Source,
	}
}

// Find says what a thread waits for, given its stack and its system call.
//
// Only the innermost frames count, since a hook or a data set that runs below backward or a worker
// loop is not waiting there. The standard library is looked through, so that a queue that the
// loader reads is the loader's.
func (t *Table) Find(stack evidence.Stack, call string) Place {
	place := Place{WaitsFor: Own}
	owner := "" // the installed package whose frame matched
	stack = stack.SinceFork()
	for i, frame := range stack {
		name := evidence.Package(frame)
		standard := name == "" && evidence.IsLibrary(frame)
		rule := t.pythonRule(stack[i:], call)
		if rule != nil && rule.WaitsFor == Caller {
			continue
		}
		if owner != "" && name != owner && !standard || rule != nil && rule.WaitsFor == Task {
			break
		}
		if rule != nil && rule.WaitsFor == Work && (place.WaitsFor == Workers || place.ForRanks()) {
			break // a task that is all the framework's own code
		}
		// An outer frame names the wait better: all_gather_object, not the all_gather within it. But a
		// Barrier of processes is made of what a Barrier of threads is.
		if rule != nil && (owner == "" || rule.WaitsFor != Own) && (!standard || !place.ForRanks() && place.WaitsFor != Workers) {
			place = rule.place(frame.Function)
		}
		if owner == "" && !standard {
			if rule == nil || name == "" {
				break
			}
			owner = name
		}
		if rule != nil && (rule.WaitsFor == Own || rule.WaitsFor == Inside) {
			break
		}
	}
	return place
}

func (t *Table) pythonRule(stack evidence.Stack, call string) *placeRule {
	key := placeKey{stack[0].File, stack[0].Function, stack[min(1, len(stack)-1)].File, call}
	found, known := t.placeRules[key]
	for i := 0; !known && found == nil && i < len(t.Places); i++ {
		if rule := &t.Places[i]; (rule.File != "" || rule.Function != "") && matches(rule.Function, key.function) && matchesEnd(rule.File, key.file) &&
			matchesEnd(rule.Caller, key.caller) && matches(rule.Call, call) {
			found = rule
		}
	}
	if !known {
		t.placeRules[key] = found
	}
	return found
}

// FindAwait is Find for a coroutine.
func (t *Table) FindAwait(stack evidence.Stack) Place { return t.Find(stack, "await") }

// RoleOf says what a thread runs, or returns "".
func (t *Table) RoleOf(stack evidence.Stack) Role {
	if rule := t.threadRule(stack); rule != nil {
		return rule.Runs
	}
	return ""
}

// threadRule returns that of the innermost frame which has one. But any thread may run an event loop.
func (t *Table) threadRule(stack evidence.Stack) (found *threadRule) {
	for _, frame := range stack.SinceFork() {
		switch rule := t.threadRuleOf(frame); {
		case rule == nil:
		case rule.Runs != Callback && (found == nil || rule.Runs != Request):
			return rule
		default:
			found = cmp.Or(found, rule)
		}
	}
	return found
}

func (t *Table) threadRuleOf(frame introspect.SourceLine) *threadRule {
	frame.Line = 0
	found, known := t.threadRules[frame]
	if !known {
		if i := slices.IndexFunc(t.Threads, func(r threadRule) bool { return matches(r.Function, frame.Function) && matchesEnd(r.File, frame.File) }); i >= 0 {
			found = &t.Threads[i]
		}
		t.threadRules[frame] = found
	}
	return found
}

// PartOf says what a thread shows its proc to be to a framework, if anything.
func (t *Table) PartOf(stack evidence.Stack) evidence.Framework {
	switch rule, place := t.threadRule(stack), t.Find(stack, ""); {
	case rule != nil && rule.Runs == AtTask:
		return evidence.Framework{Name: rule.Of, Part: evidence.Worker}
	case rule != nil && rule.Runs == Daemon:
		return evidence.Framework{Name: rule.Of, Part: evidence.Daemon}
	case place.WaitsFor == Workers:
		return evidence.Framework{Name: place.Of, Part: evidence.Driver}
	}
	return evidence.Framework{}
}

func matches(glob, text string) bool {
	matched, _ := path.Match(glob, text)
	return matched || glob == ""
}

func matchesEnd(glob, file string) bool {
	start := len(file)
	for parts := strings.Count(glob, "/") + 1; parts > 0 && start >= 0; parts-- {
		start = strings.LastIndexByte(file[:start], '/')
	}
	return matches(glob, file[start+1:])
}

// FindInside says what a thread waits for where its Python frames do not: by the compiled frames inside
// the innermost, or by its line of source.
func (t *Table) FindInside(frames []evidence.Symbol, statement string) Place {
	for _, rule := range t.Places {
		if rule.statement != nil && !rule.Sampled && rule.statement.MatchString(statement) {
			return rule.place(statement)
		}
		for _, frame := range slices.Backward(frames) {
			if rule.Library+rule.Symbol != "" && matches(rule.Library, frame.Library) && matches(rule.Symbol, frame.Symbol) {
				return rule.place(strings.Replace(frame.Symbol, "PMPI_", "MPI_", 1))
			}
		}
	}
	return Place{WaitsFor: Own}
}

// FindInSamples says what a rank waits for that spends most of its samples at a line of source. It is
// advancing, and so is not paused for its compiled frames.
func (t *Table) FindInSamples(statement string) Place {
	for _, rule := range t.Places {
		if rule.statement == nil || !rule.Sampled {
			continue
		}
		if match := rule.statement.FindStringSubmatch(statement); match != nil {
			return rule.place(match[min(1, len(match)-1)])
		}
	}
	return Place{WaitsFor: Own}
}

func (t *Table) errorRule(text string) *errorRule {
	for i := range t.Errors {
		if t.Errors[i].compiled.MatchString(text) {
			return &t.Errors[i]
		}
	}
	return nil
}

// Classify says what an exception means.
func (t *Table) Classify(exception *introspect.Exception) ErrorKind {
	if exception == nil {
		return NoError
	}
	for e := exception; e != nil; e = e.Cause {
		key := [2]string{e.Type, e.Message}
		if _, known := t.errorRules[key]; !known {
			t.errorRules[key] = t.errorRule(e.Type + ": " + e.Message)
		}
		if rule := t.errorRules[key]; rule != nil {
			return rule.Kind
		}
	}
	return OwnError
}
