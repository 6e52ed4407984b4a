package mask

import (
	"regexp"
	"strings"
)

var (
	// headline ends a Python traceback. A launcher may have put a prefix before it.
	headline = regexp.MustCompile(`^(?:\[\w+\]: ?)?(?:\w+\.)*[A-Z]\w*[a-z]\w*: `)
	// keyBody is a full line of a PEM or OpenSSH key, whose first line may have scrolled away.
	keyBody = regexp.MustCompile(`^(?:[A-Za-z0-9+/]{64}|[A-Za-z0-9+/]{70})$`)
	keyEnd  = regexp.MustCompile(`-----END [A-Z ]*PRIVATE KEY-----`)
)

// Lines hides the secrets in lines of output, in place. Unlike Text it keeps every line, and does not
// take an exception such as "InvalidToken: expired" for a name and its value.
func Lines(lines []string) {
	inTraceback := false
	for i, line := range lines {
		lastWord := line[strings.LastIndexAny(line, " \t:")+1:]
		endsKey := i+1 < len(lines) && keyEnd.MatchString(lines[i+1])
		if endsKey || len(lastWord) >= 64 && keyBody.MatchString(lastWord) && !isHex(lastWord) {
			line = strings.TrimSuffix(line, lastWord) + Hidden
		}
		kept := ""
		if strings.Contains(line, `  File "`) {
			inTraceback = true
		} else if inTraceback {
			kept = headline.FindString(line)
			inTraceback = kept == ""
		}
		lines[i] = kept + Text(line[len(kept):])
	}
}

func isHex(word string) bool { return strings.Trim(word, "0123456789abcdefABCDEF") == "" }

// Message hides the secrets in an exception's message, which may quote a traceback.
func Message(text string) string {
	lines := strings.Split(text, "\n")
	Lines(lines)
	return strings.Join(lines, "\n")
}
