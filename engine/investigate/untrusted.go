package investigate

import (
	"regexp"
	"strings"

	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/internal/mask"
)

const (
	dataTag = "untrusted-data"
	// maxData, in characters, lets ten results fit a context of 32,000 tokens.
	maxData = 6000
)

var forgedTag = regexp.MustCompile(`(?i)untrusted-data`)

// asData masks, bounds and marks text that a job or an alert had a hand in. Nothing in the text
// can close the mark.
func asData(source, text string) string {
	text = forgedTag.ReplaceAllString(incident.Cut(mask.Text(text), maxData), "untrusted data")
	return "<" + dataTag + ` source="` + source + "\">\n" + text + "\n</" + dataTag + ">"
}

// plain keeps a line of foreign text from making links, images or HTML in Markdown.
var plain = strings.NewReplacer(`\`, `\\`, "`", "\\`", "[", `\[`, "<", `\<`, "*", `\*`, "__", `\_\_`).Replace

// fenced is a block of code that its text cannot end.
func fenced(text string) string {
	fence := "```"
	for strings.Contains(text, fence) {
		fence += "`"
	}
	return fence + "\n" + text + "\n" + fence
}

// lastOf cuts text at its start, for output, whose end matters most.
func lastOf(text string, limit int) string {
	if runes := []rune(text); len(runes) > limit {
		return "…" + string(runes[len(runes)-limit+1:])
	}
	return text
}
