package mask

import (
	"strings"
)

var (
	// headline ends a Python traceback. A launcher may have put a prefix before it.
	headline   = lazy(`^(?:\[\w+\]: ?)?(?:\w+\.)*[A-Z]\w*[a-z]\w*: `)
	base64Word = lazy(`^[A-Za-z0-9+/]+$`)
	keyEnd     = lazy(`-----END [A-Z ]*PRIVATE KEY-----`)
)

// Lines hides the secrets in lines of output, in place. Unlike Text it keeps every line, and does not
// take an exception such as "InvalidToken: expired" for a name and its value.
func Lines(lines []string) {
	inTraceback := false
	for i, line := range lines {
		lastWord := line[strings.LastIndexAny(line, " \t:")+1:]
		endsKey := i+1 < len(lines) && keyEnd().MatchString(lines[i+1])
		if endsKey || isKeyBody(lastWord) {
			line = strings.TrimSuffix(line, lastWord) + Hidden
		}
		kept := ""
		if strings.Contains(line, `  File "`) {
			inTraceback = true
		} else if inTraceback {
			kept = headline().FindString(line)
			inTraceback = kept == ""
		}
		lines[i] = kept + Text(line[len(kept):])
	}
}

const shortestKeyLine = 64

// isKeyBody knows a full line of a PEM or OpenSSH key, whose first line may have scrolled away. A
// digest or a path may have the same length.
func isKeyBody(word string) bool {
	if len(word) != shortestKeyLine && len(word) != 70 {
		return false
	}
	isHex := strings.Trim(word, "0123456789abcdefABCDEF") == ""
	isPath := word[0] == '/' && strings.Count(word, "/") > 3
	return base64Word().MatchString(word) && !isHex && !isPath
}

// Message hides the secrets in an exception's message, which may quote a traceback.
func Message(text string) string {
	lines := strings.Split(text, "\n")
	Lines(lines)
	return strings.Join(lines, "\n")
}
