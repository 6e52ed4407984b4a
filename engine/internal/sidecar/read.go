package sidecar

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"os"
	"regexp"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/internal/bounded"
	"github.com/meshadmin/meshadmin/internal/yamlfile"
)

// Scenario is one row of the table.
type Scenario struct {
	ID       string
	Chain    []engine.Link
	Position string
}

var errHashFound = errors.New("the hash is all that was wanted")

// ReadHash returns the source hash of a sidecar. It reads no further than it must.
func ReadHash(path string) (string, error) {
	r := reader{path: path}
	if err := r.read(); err != nil && !errors.Is(err, errHashFound) {
		return "", err
	}
	return r.hash, nil
}

// Read gives each scenario of a sidecar to visit, in memory that does not grow with the file.
func Read(path string, visit func(Scenario) error) error {
	r := reader{path: path, visit: visit}
	return r.read()
}

// batchBytes is about how much of the list is parsed at once.
const batchBytes = 64 << 10

var listKey = regexp.MustCompile(`^(?i:scenarios):\s*(#.*)?$`)

// reader cuts the list of scenarios between items, and hands the parts to the YAML parser.
type reader struct {
	path  string
	visit func(Scenario) error // nil when only the hash is wanted
	hash  string

	part      []byte
	firstLine int
	content   bool // whether the part has more than comments
	inList    bool
}

func (r *reader) read() error {
	f, err := os.Open(r.path)
	if err != nil {
		return err
	}
	defer f.Close()
	lines := bufio.NewScanner(yamlfile.Decode(f))
	lines.Buffer(nil, yamlfile.MaxBytes)
	r.firstLine = 1
	itemIndent := -1
	for number := 1; lines.Scan(); number++ {
		line := lines.Bytes()
		text := bytes.TrimLeft(line, " ")
		indent, blank := len(line)-len(text), len(text) == 0 || text[0] == '#' || string(line) == "---"
		item := bytes.HasPrefix(text, []byte("- ")) || string(text) == "-"
		switch {
		case blank:
		case !r.inList && listKey.Match(line):
			if err := r.flush(number + 1); err != nil {
				return err
			}
			r.inList, itemIndent = true, -1
			continue
		case r.inList && item && itemIndent < 0:
			itemIndent = indent
		case r.inList && item && indent == itemIndent && len(r.part) > batchBytes:
			err = r.flush(number)
		case r.inList && !item && indent == 0 && text[0] != '\t':
			err, r.inList = r.flush(number), false
		}
		if err != nil {
			return err
		}
		r.part, r.content = append(append(r.part, line...), '\n'), r.content || !blank
		if len(r.part) > yamlfile.MaxBytes {
			return fmt.Errorf("%s:%d: no new scenario starts within the limit of %d MiB", r.path, number, yamlfile.MaxBytes>>20)
		}
	}
	if err := lines.Err(); errors.Is(err, bufio.ErrTooLong) {
		return fmt.Errorf("%s: a line is %w", r.path, bounded.TooLarge{Limit: yamlfile.MaxBytes})
	} else if err != nil {
		return fmt.Errorf("%s: %w", r.path, err)
	}
	return r.flush(0)
}

// flush parses the lines gathered so far. The next part starts at the given line.
func (r *reader) flush(nextLine int) error {
	part, firstLine, content := r.part, r.firstLine, r.content
	r.part, r.firstLine, r.content = r.part[:0], nextLine, false
	if !content || r.inList && r.visit == nil {
		return nil
	}
	file, err := yamlfile.ParsePart(r.path, part, firstLine)
	if err != nil {
		return err
	}
	list := file.Root()
	if !r.inList {
		header := list.Object("source_hash", "scenarios")
		if hash := header.Get("source_hash").Text(); hash != "" && r.visit == nil {
			r.hash = hash
			return errHashFound
		}
		list = header.Get("scenarios")
	}
	for _, item := range list.List() {
		scenario := decodeScenario(item)
		if file.Err() != nil || r.visit == nil {
			break
		}
		if err := r.visit(scenario); err != nil {
			return err
		}
	}
	return file.Err()
}

func decodeScenario(item yamlfile.Node) Scenario {
	o := item.Object("id", "root", "chain")
	scenario := Scenario{ID: o.Required("a scenario", "id"), Position: item.Position()}
	for _, node := range o.Get("chain").List() {
		step := node.Object("component", "state", "emits_on_edge", "observes")
		scenario.Chain = append(scenario.Chain, engine.Link{
			Component: step.Required("a step", "component"), State: step.Required("a step", "state"),
			Emits: step.Get("emits_on_edge").Text(), Observes: step.Get("observes").Texts(),
		})
	}
	if len(scenario.Chain) == 0 {
		item.Errorf("a scenario needs a chain")
	}
	return scenario
}
