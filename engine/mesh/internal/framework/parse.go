package framework

import (
	"fmt"
	"path"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/internal/yamlfile"
)

// maxPatterns bounds the regular expressions of one table together, in characters with their repeats written out.
const maxPatterns = 64 << 10

// parser reads one table. Its mistakes gather on the file.
type parser struct {
	patterns int
	own      bool
}

func (p *parser) originOf(n yamlfile.Node) origin {
	if p.own {
		return origin{fmt.Sprintf("line %d of your places", n.Line), true}
	}
	return origin{fmt.Sprintf("line %d of %s", n.Line, builtinName), false}
}

func parse(name string, data []byte) (*Table, error) {
	file, err := yamlfile.ParseForAgent(name, data)
	if err != nil {
		return nil, err
	}
	table, p := new(Table), &parser{own: name != builtinName}
	for _, document := range file.Documents() {
		sections := fields(document, "places", "threads", "errors")
		for _, entry := range sections.Get("places").List() {
			table.Places = append(table.Places, p.place(entry))
		}
		for _, entry := range sections.Get("threads").List() {
			table.Threads = append(table.Threads, p.thread(entry))
		}
		for _, entry := range sections.Get("errors").List() {
			table.Errors = append(table.Errors, p.error(entry))
		}
	}
	return table, file.Err()
}

// fields refuses an unknown key: without it, an entry would match more than it is meant to.
func fields(n yamlfile.Node, keys ...string) yamlfile.Object {
	return n.StrictObject(`"meshadmin rules places" shows the format`, keys...)
}

func (p *parser) place(n yamlfile.Node) placeRule {
	o := fields(n, "file", "function", "caller", "call", "library", "symbol", "statement", "waits_for", "as", "of", "through", "delegate",
		"async", "sampled", "any", "offloads", "spins")
	r := placeRule{
		origin: p.originOf(n),
		File:   glob(o, "file"), Function: glob(o, "function"), Caller: glob(o, "caller"), Call: glob(o, "call"),
		Library: glob(o, "library"), Symbol: glob(o, "symbol"), Through: glob(o, "through"), Delegate: glob(o, "delegate"),
		Statement: o.Get("statement").Text(), statement: p.pattern(o.Get("statement")),
		WaitsFor: oneOf(o, "waits_for", waits...), As: o.Get("as").Text(),
		Async: o.Get("async").Bool(false), Sampled: o.Get("sampled").Bool(false),
		Of: o.Get("of").Text(), Any: o.Get("any").Bool(false), Offloads: o.Get("offloads").Bool(false), Spins: o.Get("spins").Bool(false),
	}
	if python, compiled := r.File+r.Function != "", r.Library+r.Symbol != ""; python && compiled || (python || compiled) == (r.Statement != "") {
		n.Errorf("give file or function for a Python frame, or else library or symbol for a compiled one")
	}
	if (r.Of != "") != (r.WaitsFor == Workers) {
		n.Errorf("of names the framework whose workers are waited for: give both or neither")
	}
	return r
}

func (p *parser) thread(n yamlfile.Node) threadRule {
	o := fields(n, "file", "function", "runs", "of")
	r := threadRule{origin: p.originOf(n), File: glob(o, "file"), Function: glob(o, "function"), Of: o.Get("of").Text(), Runs: oneOf(o, "runs", Callback, Request, Housekeeping, AtTask, Daemon)}
	if (r.Of != "") != (r.Runs == AtTask || r.Runs == Daemon) {
		n.Errorf("of names the framework of a task or a daemon: give both or neither")
	}
	if r.File+r.Function == "" {
		n.Errorf("give file or function")
	}
	return r
}

func (p *parser) error(n yamlfile.Node) errorRule {
	o := fields(n, "kind", "pattern")
	return errorRule{
		Kind:    oneOf(o, "kind", Cancelled, ChildFailed, NoRoom, Timeout, LostPeer, BadMessage, DeviceError, Network, OwnError),
		Pattern: o.Required("an entry of errors", "pattern"), compiled: p.pattern(o.Get("pattern")),
	}
}

func glob(o yamlfile.Object, key string) string {
	text := strings.TrimSpace(o.Get(key).Text())
	if _, err := path.Match(text, ""); err != nil {
		o.Get(key).Errorf("%.80q: %w", text, err)
	}
	return text
}

func oneOf[T ~string](o yamlfile.Object, key string, choices ...T) T {
	chosen := T(strings.TrimSpace(o.Get(key).Text()))
	if !slices.Contains(choices, chosen) {
		o.Get(key).Errorf("%s is %.40q, but must be one of %v", key, chosen, choices)
	}
	return chosen
}

// pattern returns nil for none.
func (p *parser) pattern(n yamlfile.Node) *regexp.Regexp {
	text := n.Text()
	if text == "" || p.patterns > maxPatterns {
		return nil
	}
	size := len(text)
	if p.patterns+size <= maxPatterns {
		if tree, err := syntax.Parse(text, syntax.Perl); err == nil {
			size = max(size, writtenOut(tree))
		}
	}
	if p.patterns += size; p.patterns > maxPatterns {
		n.Errorf("with their repeats written out, the regular expressions pass the limit of %d characters", maxPatterns)
		return nil
	}
	compiled, err := regexp.Compile(text)
	if err != nil {
		n.Errorf("%.200s", err)
	}
	return compiled
}

func writtenOut(tree *syntax.Regexp) int {
	size := len(tree.Rune)
	for _, part := range tree.Sub {
		size += writtenOut(part)
	}
	return max(size, 1) * max(tree.Min, tree.Max, 1)
}
