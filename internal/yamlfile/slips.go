package yamlfile

import (
	"bytes"
	"regexp"
	"strconv"
	"strings"
)

var syntaxLine = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)

// slips are causes of errors that are hard to see.
var slips = []struct {
	pattern *regexp.Regexp
	remedy  string
}{
	{regexp.MustCompile(`^ *\t`), "the line is indented with a tab; YAML needs spaces"},
	{regexp.MustCompile(`(^ *-?|:)\x{a0}`), "the line has a no-break space (U+00A0), as text from a web page often does; YAML needs a plain space"},
	{regexp.MustCompile("^```"), "the line is a Markdown fence; remove it"},
}

// slipIn returns the first slip from one line to another, or "".
func (f *File) slipIn(from, to int) (line int, remedy string) {
	for text := range bytes.Lines(f.text) {
		if line++; line > to {
			break
		}
		for _, slip := range slips {
			if line >= from && slip.pattern.Match(text) {
				return line, slip.remedy
			}
		}
	}
	return 0, ""
}

func (f *File) syntaxError(err error) error {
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
	if line, remedy := f.slipIn(line-1, line+1); remedy != "" {
		return f.errorAt(line, "%s", remedy)
	}
	return f.errorAt(line, "not valid YAML: %s", cause)
}

// valueError names a slip as well: one that leaves valid YAML shows only as a value that makes no sense.
func (f *File) valueError(line int, err error) error {
	if _, remedy := f.slipIn(line, line); remedy != "" {
		return f.errorAt(line, "%w; %s", err, remedy)
	}
	return f.errorAt(line, "%w", err)
}
