// Package quote makes text from a job harmless at a terminal and in a shell.
package quote

import (
	"strconv"
	"strings"
	"unicode"
)

// Line spells out what could steer a terminal, reorder text or break a line, as in \x1b.
func Line(text string) string { return escape(text, "") }

// Lines is Line for text that is laid out with line breaks and tabs, which it keeps.
func Lines(text string) string { return escape(text, "\n\t") }

func escape(text, kept string) string {
	if !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
		return text
	}
	var safe strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) || strings.ContainsRune(kept, r) {
			safe.WriteRune(r)
		} else {
			safe.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return safe.String()
}

const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_@%+=:,./-"

// Shell joins words so that a POSIX shell splits them again. It is not shellquote.Join, which lets
// a word that starts with # become a comment.
func Shell(words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		if word == "" || strings.Trim(word, plain) != "" {
			word = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
		quoted[i] = word
	}
	return strings.Join(quoted, " ")
}
