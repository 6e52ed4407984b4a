// Package yamlfile is the one reader of YAML: settings, waiting places, models and the files that go with them.
//
// It accepts files as editors save them, bounds what a hostile file can cost, and collects every
// complaint with its file and line, so that a reader can take values without checking each step.
package yamlfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/meshadmin/meshadmin/internal/bounded"
)

// The limits on one file.
const (
	MaxBytes = 32 << 20
	// MaxAgentBytes is for what an agent reads, since its memory is the job's.
	MaxAgentBytes = 1 << 20
	MaxDepth      = 64
	MaxAliasNodes = 1_000_000 // values that aliases may add to those written out
	// bytesPerItem turns a limit on bytes into one on keys and list items. Parsed, each takes some hundred
	// bytes, however short it is.
	bytesPerItem = 16
	maxErrors    = 20
)

// File is a parsed document and the complaints about it so far.
type File struct {
	Name     string
	Warnings []string

	text      []byte
	documents []*yaml.Node
	offset    int // lines of the file before the parsed part
	errs      []error
}

// ReadBytes returns the bytes of a file of at most MaxBytes.
func ReadBytes(path string) ([]byte, error) { return bounded.ReadFile(path, MaxBytes) }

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
	switch err := f.parse(data, MaxBytes); {
	case err != nil:
		return nil, err
	case len(f.documents) == 0:
		return nil, f.errorAt(1, "the file is empty")
	case len(f.documents) > 1:
		return nil, f.errorAt(f.documents[1].Line, "a second YAML document starts here; a file holds one")
	}
	return f, nil
}

// ParseForAgent parses any number of documents, none included, within the limits of an agent.
func ParseForAgent(name string, data []byte) (*File, error) {
	f := &File{Name: name}
	return f, f.parse(data, MaxAgentBytes)
}

func (f *File) parse(data []byte, maxBytes int) (err error) {
	if f.text, err = f.toUTF8(data); err != nil {
		return err
	}
	if err := checkSize(f.Name, f.text, maxBytes); err != nil {
		return err
	}
	m := measure{File: f, anchors: map[*yaml.Node]extent{}, maxAliased: min(MaxAliasNodes, maxBytes/bytesPerItem)}
	for decoder := yaml.NewDecoder(bytes.NewReader(f.text)); ; {
		document := new(yaml.Node)
		if err := decoder.Decode(document); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return f.syntaxError(err)
		}
		if len(document.Content) == 0 || document.Content[0].Tag == "!!null" {
			continue
		}
		if _, err := m.walk(document.Content[0], 1); err != nil {
			return err
		}
		f.documents = append(f.documents, document)
	}
}

// CheckSize returns the error that Parse would give for the size of a text.
func CheckSize(name string, text []byte) error { return checkSize(name, text, MaxBytes) }

// checkSize counts the marks that can begin a key or an item, since the parser cannot be stopped halfway.
func checkSize(name string, text []byte, maxBytes int) error {
	if len(text) > maxBytes {
		return fmt.Errorf("%s: %w", name, bounded.TooLarge{Limit: int64(maxBytes)})
	}
	items := 0
	for i, c := range text {
		endsWord := i+1 == len(text) || text[i+1] <= ' ' || text[i+1] >= utf8.RuneSelf
		if c == ',' || c == '[' || c == '{' || endsWord && (c == ':' || c == '-' || c == '?') {
			items++
		}
	}
	if limit := maxBytes / bytesPerItem; items > limit {
		return fmt.Errorf("%s: more than the limit of %d keys and list items", name, limit)
	}
	return nil
}

// Root returns the top value of a file that holds one document.
func (f *File) Root() Node { return f.node(f.documents[0].Content[0], 1) }

// Documents returns the top value of each document.
func (f *File) Documents() []Node {
	tops := make([]Node, len(f.documents))
	for i, document := range f.documents {
		tops[i] = f.node(document.Content[0], document.Content[0].Line)
	}
	return tops
}

// Err returns the errors reported on the file's nodes, if any.
func (f *File) Err() error { return errors.Join(f.errs...) }

func (f *File) position(line int) string { return fmt.Sprintf("%s:%d", f.Name, f.offset+line) }

func (f *File) errorAt(line int, format string, args ...any) error {
	return fmt.Errorf("%s: %w", f.position(line), fmt.Errorf(format, args...))
}

func (f *File) tooDeep(line int) error {
	return f.errorAt(line, "values nest deeper than the limit of %d levels", MaxDepth)
}

type extent struct{ nodes, height int }

// measure finds what a document would be with its aliases expanded, without expanding them.
type measure struct {
	*File
	anchors             map[*yaml.Node]extent
	aliased, maxAliased int
}

func (m *measure) walk(n *yaml.Node, depth int) (extent, error) {
	size := extent{nodes: 1, height: 1}
	if n.Kind == yaml.AliasNode {
		var complete bool
		if size, complete = m.anchors[n.Alias]; !complete {
			return size, m.errorAt(n.Line, "the alias *%s refers to a value that contains it", n.Value)
		}
		if m.aliased += size.nodes; m.aliased > m.maxAliased {
			return size, m.errorAt(n.Line, "aliases expand to more than the limit of %d values", m.maxAliased)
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
