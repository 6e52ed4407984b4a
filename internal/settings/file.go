package settings

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxFileBytes keeps a mistaken --config, such as a checkpoint, out of memory.
const maxFileBytes = 1 << 20

func (v *Values) loadFile(file, origin string) error {
	text, err := readText(file)
	if err != nil {
		return fmt.Errorf("%s: cannot read the settings: %w", origin, err)
	}
	pairs, err := parseMapping(text)
	if err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	lines := map[string]int{}
	for pair := range slices.Chunk(pairs, 2) {
		key, node := pair[0], pair[1]
		place := fmt.Sprintf("%s:%d", file, key.Line)
		setting, err := settingOfKey(key.Value)
		if err != nil {
			return fmt.Errorf("%s: %w", place, err)
		}
		if line, twice := lines[key.Value]; twice {
			return fmt.Errorf("%s: %s is already set on line %d: keep one of them", place, key.Value, line)
		}
		lines[key.Value] = key.Line
		if node.Tag == "!!null" {
			continue // like an empty variable
		}
		origin := fmt.Sprintf("%s in %s", key.Value, place)
		text, err := valueText(node, setting.describe().list)
		if err != nil {
			return fmt.Errorf("%s: %w", origin, err)
		}
		if err := v.parse(setting, text, FromFile, origin); err != nil {
			return err
		}
	}
	return nil
}

// readText returns a file as UTF-8.
func readText(file string) ([]byte, error) {
	f, err := os.Open(file)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileBytes+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxFileBytes {
		return nil, fmt.Errorf("%s is larger than 1 MiB: is it the right file?", file)
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(unmarkedEncoding(data)), data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	for i, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) {
			return nil, fmt.Errorf("%s:%d: not UTF-8: save the file as UTF-8", file, i+1)
		}
	}
	return text, nil
}

// unmarkedEncoding follows YAML's rule for a file without a byte order mark: its first character
// is ASCII, so a zero byte beside it shows UTF-16.
func unmarkedEncoding(data []byte) transform.Transformer {
	switch bytes.IndexByte(data, 0) {
	case 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	case 1:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	}
	return transform.Nop
}

// parseMapping returns the keys and values of a YAML mapping, alternating.
func parseMapping(text []byte) ([]*yaml.Node, error) {
	var pairs []*yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return pairs, nil
		}
		if err != nil {
			return nil, fmt.Errorf("not valid YAML: %s", strings.TrimPrefix(err.Error(), "yaml: "))
		}
		switch top := document.Content[0]; {
		case top.Kind == yaml.MappingNode:
			pairs = append(pairs, top.Content...)
		case top.Tag != "!!null":
			return nil, fmt.Errorf("line %d: write one setting a line, such as hang-after: 30s", top.Line)
		}
	}
}

func settingOfKey(key string) (declaration, error) {
	var names []string
	for _, setting := range declared {
		if setting.describe().name == key {
			return setting, nil
		}
		names = append(names, setting.describe().name)
	}
	// A variable's name, pasted as a key, should lead to its own setting.
	plain := strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(key, variablePrefix), "_", "-"))
	return nil, fmt.Errorf("unknown key %q: did you mean %s?", key, nearest(plain, names))
}

func valueText(node *yaml.Node, list bool) (string, error) {
	switch {
	case node.Kind == yaml.AliasNode:
		return valueText(node.Alias, list)
	case node.Kind == yaml.ScalarNode:
		return strings.TrimSpace(node.Value), nil
	case node.Kind != yaml.SequenceNode || !list:
		return "", errors.New("write a single value, in quotes if it starts with a bracket")
	}
	items := make([]string, len(node.Content))
	for i, item := range node.Content {
		var err error
		if items[i], err = valueText(item, false); err != nil {
			return "", err
		}
	}
	return strings.Join(items, ","), nil
}
