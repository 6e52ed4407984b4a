// Package yamlfile reads the YAML of models, types and the files that go with them.
//
// It accepts files as editors save them, bounds what a hostile file can cost, and collects every
// complaint with its file and line, so that a reader can take values without checking each step.
package yamlfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// The limits on one file.
const (
	MaxBytes      = 32 << 20
	MaxDepth      = 64
	MaxAliasNodes = 1_000_000 // values that aliases may add to those written out
	maxErrors     = 20
)

// File is a parsed document and the complaints about it so far.
type File struct {
	Name     string
	Warnings []string

	root   *yaml.Node
	offset int // lines of the file before the parsed part
	errs   []error
}

// ReadBytes returns the bytes of a file of at most MaxBytes.
func ReadBytes(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, MaxBytes+1))
	if len(data) > MaxBytes {
		return nil, fmt.Errorf("%s: larger than the limit of %d MiB", path, MaxBytes>>20)
	}
	return data, err
}

// Read reads and parses a file.
func Read(path string) (*File, error) {
	data, err := ReadBytes(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

// Parse parses one document. The name is for messages.
func Parse(name string, data []byte) (*File, error) { return ParsePart(name, data, 1) }

// ParsePart parses lines cut from a larger file, the first of which has the given number there.
func ParsePart(name string, data []byte, firstLine int) (*File, error) {
	f := &File{Name: name, offset: firstLine - 1}
	text, err := f.toUTF8(data)
	if err != nil {
		return nil, err
	}
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, f.syntaxError(text, err)
		}
		if len(document.Content) == 0 || document.Content[0].Tag == "!!null" {
			continue
		}
		if f.root != nil {
			return nil, f.errorAt(document.Line, "a second YAML document starts here; a file holds one")
		}
		f.root = document.Content[0]
	}
	if f.root == nil {
		return nil, f.errorAt(1, "the file is empty")
	}
	m := measure{File: f, anchors: map[*yaml.Node]extent{}}
	if _, err := m.walk(f.root, 1); err != nil {
		return nil, err
	}
	return f, nil
}

// Root returns the top value.
func (f *File) Root() Node { return f.node(f.root, 1) }

// Err returns the errors reported on the file's nodes, if any.
func (f *File) Err() error { return errors.Join(f.errs...) }

func (f *File) position(line int) string { return fmt.Sprintf("%s:%d", f.Name, f.offset+line) }

func (f *File) errorAt(line int, format string, args ...any) error {
	return fmt.Errorf("%s: %w", f.position(line), fmt.Errorf(format, args...))
}

var syntaxLine = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)

// slips are causes of syntax errors that are hard to see.
var slips = []struct {
	pattern *regexp.Regexp
	remedy  string
}{
	{regexp.MustCompile(`^ *\t`), "the line is indented with a tab; YAML needs spaces"},
	{regexp.MustCompile(`(^ *-?|:)\x{a0}`), "the line has a no-break space (U+00A0), as text from a web page often does; YAML needs a plain space"},
	{regexp.MustCompile("^```"), "the line is a Markdown fence; remove it"},
}

func (f *File) syntaxError(text []byte, err error) error {
	line, cause := 1, err.Error()
	if match := syntaxLine.FindStringSubmatch(cause); match != nil {
		cause = cause[len(match[0]):]
		if match[1] != "" {
			line, _ = strconv.Atoi(match[1])
		}
	}
	if strings.Contains(cause, "exceeded max depth") {
		return f.tooDeep(line)
	}
	// The parser may blame the line on which a value began, or the one after the slip.
	lines := bytes.Split(text, []byte("\n"))
	for i := max(line-2, 0); i < min(line+1, len(lines)); i++ {
		for _, slip := range slips {
			if slip.pattern.Match(lines[i]) {
				return f.errorAt(i+1, "%s", slip.remedy)
			}
		}
	}
	return f.errorAt(line, "not valid YAML: %s", cause)
}

func (f *File) tooDeep(line int) error {
	return f.errorAt(line, "values nest deeper than the limit of %d levels", MaxDepth)
}

type extent struct{ nodes, height int }

// measure finds what a document would be with its aliases expanded, without expanding them.
type measure struct {
	*File
	anchors map[*yaml.Node]extent
	aliased int
}

func (m *measure) walk(n *yaml.Node, depth int) (extent, error) {
	size := extent{nodes: 1, height: 1}
	if n.Kind == yaml.AliasNode {
		var complete bool
		if size, complete = m.anchors[n.Alias]; !complete {
			return size, m.errorAt(n.Line, "the alias *%s refers to a value that contains it", n.Value)
		}
		if m.aliased += size.nodes; m.aliased > MaxAliasNodes {
			return size, m.errorAt(n.Line, "aliases expand to more than the limit of %d values", MaxAliasNodes)
		}
	}
	if depth+size.height-1 > MaxDepth {
		return size, m.tooDeep(n.Line)
	}
	for _, child := range n.Content {
		below, err := m.walk(child, depth+1)
		if err != nil {
			return size, err
		}
		size = extent{size.nodes + below.nodes, max(size.height, below.height+1)}
	}
	if n.Anchor != "" {
		m.anchors[n] = size
	}
	return size, nil
}

// Stem returns a file's name without its extension, and whether it is that of a YAML file that is not hidden.
func Stem(name string) (string, bool) {
	extension := filepath.Ext(name)
	isYAML := strings.EqualFold(extension, ".yaml") || strings.EqualFold(extension, ".yml")
	return strings.TrimSuffix(name, extension), isYAML && !strings.HasPrefix(name, ".")
}
