package agent

import (
	"html"
	"regexp"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"github.com/meshadmin/meshadmin/internal/mask"
	"github.com/meshadmin/meshadmin/internal/quote"
)

// svgFrame is a frame of a flame graph: its whole text, its box, and as much of the text as fits in that.
var svgFrame = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`<title>([^<]*?)( \([\d,]+ samples[^<]*)?</title>(?:(\s*<rect[^>]*>\s*<text[^>]*>)([^<]*))?`)
})

// cleanSVG masks the job's text in a flame graph, and spells out what XML forbids or could mislead a reader.
func cleanSVG(svg []byte) []byte {
	text := svgFrame().ReplaceAllStringFunc(string(svg), func(frame string) string {
		parts := svgFrame().FindStringSubmatch(frame)
		title, share, box, label := html.UnescapeString(parts[1]), parts[2], parts[3], html.UnescapeString(parts[4])
		clean := quote.Line(mask.Text(title))
		if clean == title {
			return frame
		}
		// The label may end within a secret, where its shape no longer shows.
		fitting := []rune(clean)[:min(utf8.RuneCountInString(clean), utf8.RuneCountInString(label))]
		return "<title>" + html.EscapeString(clean) + share + "</title>" + box + html.EscapeString(string(fitting))
	})
	return []byte(strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) && r != '\n' && r != '\t' && r != '\r' {
			return unicode.ReplacementChar
		}
		return r
	}, text))
}
