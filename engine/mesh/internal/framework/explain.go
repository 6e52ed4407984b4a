package framework

import (
	"fmt"
	"path"
	"slices"

	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/introspect"
)

// Explain says, in a few lines, which entries a thread matches, and why an entry of the user's did not count. It
// also returns the sources of the entries that matched.
func (t *Table) Explain(thread *evidence.Thread) (lines, matched []string) {
	place := t.Find(thread.Stack, thread.Call)
	if !place.Listed && thread.Call != "sleep" {
		place = t.FindInside(thread.Compiled, thread.Statement)
	}
	stack := thread.Stack.SinceFork()
	if place.Listed {
		lines, matched = append(lines, fmt.Sprintf("waits_for %s, as %q, by %s", place.WaitsFor, place.Name, place.Source)), append(matched, place.Source)
	} else if len(stack) > 0 {
		lines = append(lines, "no entry under places matches "+frameName(stack.Caller()[0])+", its innermost frame outside the standard library")
	}
	if rule := t.threadRule(stack); rule != nil {
		lines, matched = append(lines, fmt.Sprintf("runs %s, by %s", rule.Runs, rule.Source)), append(matched, rule.Source)
	}
	for i, frame := range stack {
		if rule := t.pythonRule(stack[i:], thread.Call); rule != nil && rule.Own && !slices.Contains(matched, rule.Source) {
			lines = append(lines, fmt.Sprintf("%s matches %s, but the frames inside that one decide: give the innermost an entry too", rule.Source, frameName(frame)))
			matched = append(matched, rule.Source)
		}
	}
	return lines, matched
}

func frameName(frame introspect.SourceLine) string {
	return fmt.Sprintf("{file: %s, function: %s}", path.Join(path.Base(path.Dir(frame.File)), path.Base(frame.File)), frame.Function)
}

// OwnSources returns where each of the user's entries under places and threads stands.
func (t *Table) OwnSources() (sources []string) {
	for _, rule := range t.Places {
		if rule.Own {
			sources = append(sources, rule.Source)
		}
	}
	for _, rule := range t.Threads {
		if rule.Own {
			sources = append(sources, rule.Source)
		}
	}
	return sources
}
