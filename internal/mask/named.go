package mask

import "strings"

// What may stand between a name and its value.
var (
	// As in a=, "a": and env['a'] =, but not a ==.
	assigns = lazy(`^(?:\\*["']\]?)?[ \t]*(?:=>|=|:)[ \t]*`)
	// As in --a b and '--a', 'b'.
	followsFlag = lazy(`^(?:[ \t]+|\\*["'], ?)`)
	// As in ('a', 'b').
	followsInPair = lazy(`^\\*["'], ?`)
	opensPair     = lazy(`[(\[] ?[bu]?\\*["']$`)

	// opensQuote is a quote, after any of a list's bracket, a wrapper such as SecretStr( and a prefix such as b.
	opensQuote = lazy(`^(?:\[|\w{0,20}\()?[bBrRuUfF]{0,2}(\\*(?:"""|'''|["']))`)
	nextInList = lazy(`^, ?[bu]?(\\*["'])`)
	scheme     = lazy(`^(?i:bearer|basic|token|apikey|api-key|negotiate|ntlm|oauth|digest) `)
	nextField  = lazy(`^&(?:amp;)?[\w.%-]+=`)
	nextCookie = lazy(`^ [\w.-]+=`)
)

// near is how far the patterns above look, which keeps the whole linear in the length of the text.
const near = 96

func ahead(text string, at int) string { return text[at:min(len(text), at+near)] }

func isNameByte(c byte) bool { return isAlphanumeric(c) || c == '_' || c == '-' || c == '.' }

// span is a part of a text.
type span struct{ start, end int }

// hideNamed hides the values that follow the names of secrets.
func hideNamed(text string) string {
	var masked strings.Builder
	copied := 0
	for at := 0; at < len(text); at++ {
		name := span{at, at}
		for name.end < len(text) && isNameByte(text[name.end]) {
			name.end++
		}
		if at = name.end; name.start == name.end || at == len(text) || !strings.ContainsAny(text[at:at+1], "\\\"' \t=:") {
			continue
		}
		for _, secret := range valuesOf(text, name) {
			if at = secret.end - 1; !isHidden(text[secret.start:secret.end]) {
				masked.WriteString(text[copied:secret.start] + Hidden)
				copied = secret.end
			}
		}
	}
	if copied == 0 {
		return text
	}
	return masked.String() + text[copied:]
}

var digested = lazy(`^\*\*\*#[0-9a-f]{6}`)

// isHidden also knows the digest that Name adds.
func isHidden(value string) bool {
	return value == "" || strings.HasPrefix(value, Hidden) && (value == Hidden || digested().MatchString(value))
}

// valuesOf returns the secrets that a word names, if it is a secret's name and has a value.
func valuesOf(text string, name span) []span {
	word, after := text[name.start:name.end], ahead(text, name.end)
	if !IsSecretName(word) {
		return nil
	}
	before := text[max(name.start-near, 0):name.start]
	separator, isPair := assigns().FindString(after), false
	switch {
	case separator == ": " && (isComplaint().MatchString(word) || isInPath(before)):
		return nil
	case separator != "":
	case word[0] == '-':
		separator = followsFlag().FindString(after)
	case opensPair().MatchString(before):
		separator, isPair = followsInPair().FindString(after), true
	}
	start := name.end + len(separator)
	if separator == "" || start == len(text) {
		return nil
	}
	if opening := opensQuote().FindStringSubmatch(ahead(text, start)); opening != nil {
		return quotedValues(text, start+len(opening[0]), opening[1], opening[0][0] == '[', isPair)
	}
	isFlag := !strings.ContainsAny(separator, "=:")
	if isPair || text[start] == '=' || isFlag && strings.HasPrefix(text[start:], "--") {
		return nil
	}
	return []span{{start, bareEnd(text, start, word, before, strings.Contains(separator, ":"))}}
}

func isInPath(before string) bool {
	return strings.HasSuffix(before, "/") && !strings.HasSuffix(before, "//")
}

func quotedValues(text string, start int, quote string, isList, isPair bool) (values []span) {
	for {
		end := closing(text, start, quote)
		if !strings.HasPrefix(text[end:], quote) && (start == end || !isAlphanumeric(text[start])) {
			return values // the quote did not open a value but closed a prompt
		}
		after := min(end+len(quote), len(text))
		if values = append(values, span{start, end}); isPair && !isList && nextInList().MatchString(ahead(text, after)) {
			return nil // a longer list is one of names
		}
		next := nextInList().FindStringSubmatch(ahead(text, after))
		if !isList || next == nil || !strings.HasPrefix(text[end:], quote) {
			return values
		}
		start, quote = after+len(next[0]), next[1]
	}
}

// closing finds the end of a quoted value, or of its line if it was cut short. Within a JSON string the quote
// comes with backslashes.
func closing(text string, at int, quote string) int {
	for ; at < len(text) && !strings.HasPrefix(text[at:], quote) && text[at] != '\n'; at++ {
		if text[at] == '\\' && at+1 < len(text) && text[at+1] != '\n' {
			at++
		}
	}
	return at
}

// bareEnd finds the end of a value that has no quotes. In doubt it goes on, since a password may hold anything.
func bareEnd(text string, start int, name, before string, colon bool) int {
	lower := strings.ToLower(name)
	isCookie := strings.HasSuffix(lower, "cookie")
	if colon && (isCookie || strings.HasSuffix(lower, "authorization")) {
		return headerEnd(text, start, before)
	}
	inQuery := strings.HasSuffix(before, "?") || strings.HasSuffix(before, "&") || strings.HasSuffix(before, "&amp;")
	at := start + len(scheme().FindString(ahead(text, start)))
	for ; at < len(text); at++ {
		switch c, rest := text[at], ahead(text, at+1); {
		case c == ' ' && isCookie && text[at-1] == ';' && nextCookie().MatchString(ahead(text, at)):
		case c <= ' ', isEscape(text[at:]), c == '/' && isInPath(before), c == '&' && inQuery && nextField().MatchString(ahead(text, at)):
			return at
		case (c == '"' || c == '\'') && (rest == "" || !isAlphanumeric(rest[0])):
			return at
		}
	}
	return at
}

// headerEnd finds the end of an HTTP header, all of which is secret: that of its line, or of the quotes around it.
func headerEnd(text string, at int, before string) int {
	opened := before[max(len(before)-1, 0):]
	for ; at < len(text) && text[at] != '\n' && text[at] != '\r'; at++ {
		quoted := (opened == `"` || opened == "'") && (text[at:at+1] == opened || isEscape(text[at:]))
		if quoted || strings.HasPrefix(text[at:], `\n`) || strings.HasPrefix(text[at:], `\r`) {
			break
		}
	}
	return at
}

// isEscape knows what ends a value in text that has been quoted as a whole.
func isEscape(text string) bool {
	return len(text) > 1 && text[0] == '\\' && strings.ContainsAny(text[1:2], `nrt"'`)
}
