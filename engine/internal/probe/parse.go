package probe

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/engine/internal/expr"
	"github.com/meshadmin/meshadmin/engine/internal/schema"
)

const exitCodeMode = "exit_code"

// parse turns the output of a command into a value, by the fact's parse mode.
func parse(fact *schema.Fact, stdout string, exit int) (any, error) {
	value, err := parseAs(fact, strings.TrimSpace(stdout), exit)
	if err != nil {
		return nil, fmt.Errorf("protocol error: %s: parse %q of the output %.100q: %w", fact.Position, fact.Parse, stdout, err)
	}
	return value, nil
}

func parseAs(fact *schema.Fact, text string, exit int) (any, error) {
	mode, argument, _ := strings.Cut(fact.Parse, ":")
	switch mode {
	case "":
		if fact.Kind == schema.Text {
			return text, nil
		}
		return expr.Literal(text), nil
	case "string":
		return text, nil
	case "int":
		if text == "" {
			return 0, nil
		}
		n, err := strconv.Atoi(text)
		return n, errors.Unwrap(err)
	case "float":
		n, err := strconv.ParseFloat(text, 64)
		return n, errors.Unwrap(err)
	case "bool":
		return parseBool(text)
	case exitCodeMode:
		return exit == 0, nil
	case "json":
		return parseJSON(text, argument)
	case "lines":
		count := 0
		for line := range strings.Lines(text) {
			if strings.TrimSpace(line) != "" {
				count++
			}
		}
		return count, nil
	case "regex":
		return parseRegex(text, argument, fact.Kind)
	case "age_seconds":
		if text == "" {
			return 0, nil
		}
		at, err := time.Parse(time.RFC3339, text)
		return int(time.Since(at).Seconds()), err
	}
	return nil, errors.New("the modes are int, float, string, bool, exit_code, json:PATH, lines:N, regex:RE and age_seconds")
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "1", "yes":
		return true, nil
	case "false", "0", "no":
		return false, nil
	}
	return false, errors.New("expected true, 1, yes, false, 0 or no")
}

func parseRegex(text, pattern string, kind schema.Kind) (any, error) {
	re, err := regexp.Compile(pattern)
	if err != nil {
		return nil, err
	}
	match := re.FindStringSubmatch(text)
	switch {
	case match == nil && kind == schema.Bool:
		return false, nil
	case match == nil:
		return nil, errors.New("no match")
	}
	found := match[min(1, len(match)-1)]
	if kind == schema.Bool { // published types use a pattern to test for presence
		value, err := parseBool(found)
		return value || err != nil, nil
	}
	return found, nil
}

func parseJSON(text, path string) (any, error) {
	path, filter, counted := strings.Cut(path, "|")
	if path = strings.TrimSpace(path); path == "length" {
		path, filter, counted = "", path, true
	}
	if counted && strings.TrimSpace(filter) != "length" {
		return nil, errors.New(`only "length" may follow "|"`)
	}
	if counted && text == "" {
		return 0, nil
	}
	value, err := decodeJSON([]byte(text))
	if err != nil {
		return nil, err
	}
	for key := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '.' }) {
		if value, err = step(value, key); err != nil {
			return nil, err
		}
	}
	if !counted {
		return value, nil
	}
	switch collection := value.(type) {
	case []any:
		return len(collection), nil
	case map[string]any:
		return len(collection), nil
	case nil:
		return 0, nil
	}
	return nil, errors.New("only an array or an object has a length")
}

func step(value any, key string) (any, error) {
	switch collection := value.(type) {
	case map[string]any:
		if member, ok := collection[key]; ok {
			return member, nil
		}
	case []any:
		if i, err := strconv.Atoi(key); err == nil && i >= 0 && i < len(collection) {
			return collection[i], nil
		}
	}
	return nil, fmt.Errorf("there is no %q in it", key)
}

func decodeJSON(data []byte) (value any, err error) {
	err = json.Unmarshal(bytes.TrimPrefix(data, []byte("\ufeff")), &value)
	return value, err
}

func wholeAsInt(value any) any {
	if n, ok := value.(float64); ok && n == math.Trunc(n) && math.Abs(n) < 1<<53 {
		return int(n)
	}
	return value
}
