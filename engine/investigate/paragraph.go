package investigate

import (
	"regexp"
	"strings"
	"unicode/utf8"
)

var (
	fenceLine = regexp.MustCompile("^(?:```|~~~)")
	underline = regexp.MustCompile(`^(?:=+|-+)$`)
	// scaffolding is a heading, a divider or a row of a table.
	scaffolding = regexp.MustCompile(`^(?:#{1,6}(?:\s|$)|[-=_*\s]*$|\|)`)
	// markers are those of quotes and lists. A list's is followed by a blank, unlike a sign.
	markers = regexp.MustCompile(`^(?:>\s*|[-*+]\s+|\d{1,3}[.)]\s+)+`)
	boldRun = regexp.MustCompile(`^\*\*([^*]+)\*\*\s*[:：]?\s*(.*)$`)
	// title is the name of a section, which its length alone does not tell from a short finding.
	title = regexp.MustCompile(`(?i)^(?:\d+[.)] *)?(?:(?:the|root|likely|probable|causal|incident|investigation|executive|key|cause) )*` +
		`(?:cause|origin|summary|symptoms?|chain|findings?|evidence|analysis|report|conclusion|confidence|overview|impact|patient zero|tl;dr|` +
		`根因|根本原因|原因|源头|起因|现象|症状|结论|摘要|因果链|证据|置信度)(?:分析)?\s*(?:[(（][^)）]*[)）])?\s*[:：]?$`)
)

// firstParagraph gives the first prose of some Markdown on one line, or "" if there is none.
func firstParagraph(markdown string) string {
	var paragraph []string
	inCode := false
	lines := strings.Split(markdown, "\n")
	for i, line := range lines {
		line = strings.TrimSpace(line)
		isFence := fenceLine.MatchString(line)
		inCode = inCode != isFence
		text := markers.ReplaceAllString(line, "")
		startsItem := text != strings.TrimLeft(line, "> ")
		// Dashes under a whole sentence are meant as a divider.
		underlined := i+1 < len(lines) && underline.MatchString(strings.TrimSpace(lines[i+1])) && len(paragraph) == 0 && isShort(text)
		if inCode || isFence || underlined || scaffolding.MatchString(text) {
			text = ""
		}
		bare := withoutTitle(text)
		if len(paragraph) > 0 && (bare == "" || bare != text || startsItem) {
			break
		}
		if bare != "" {
			paragraph = append(paragraph, bare)
		}
	}
	return oneLine(strings.NewReplacer("**", "", "`", "").Replace(strings.Join(paragraph, " ")), maxRootCause)
}

func isShort(text string) bool {
	return utf8.RuneCountInString(text) <= 40 && !strings.HasSuffix(text, ".") && !strings.HasSuffix(text, "。")
}

func withoutTitle(text string) string {
	if title.MatchString(text) {
		return ""
	}
	parts := boldRun.FindStringSubmatch(text)
	if parts == nil {
		return text
	}
	bold, rest := strings.TrimSpace(parts[1]), parts[2]
	if title.MatchString(bold) || rest == "" && strings.HasSuffix(bold, ":") {
		return rest
	}
	return text
}
