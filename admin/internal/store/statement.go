package store

import (
	"regexp"
	"strings"
)

// token matches as much of SQL as tells a semicolon that ends a statement from one in a
// comment, a string or a quoted name. Its first group is what SQLite skips.
var token = regexp.MustCompile(`(?s)([\s\x{FEFF}]+|--[^\n]*|/\*.*?(?:\*/|$))|'[^']*'|"[^"]*"|` + "`[^`]*`" + `|\[[^\]]*\]|\w+|.`)

// soleStatement returns the one statement in text, without the semicolon or comment after it.
// The driver would run every statement that it is given.
func soleStatement(text string) (string, error) {
	if len(text) > maxQueryBytes {
		return "", invalid("the query is longer than %d KiB", maxQueryBytes>>10)
	}
	if strings.ContainsRune(text, 0) {
		return "", invalid("the query holds a NUL byte")
	}
	start, end, ended := -1, 0, false
	for _, at := range token.FindAllStringSubmatchIndex(text, -1) {
		switch skipped := at[2] >= 0; {
		case skipped:
		case text[at[0]] == ';':
			ended = start >= 0
		case ended:
			return "", invalid("the query holds several statements: send one at a time")
		case start < 0:
			start, end = at[0], at[1]
		default:
			end = at[1]
		}
	}
	if start < 0 {
		return "", invalid("the query is empty: try SELECT * FROM pyspy_dumps")
	}
	return text[start:end], nil
}
