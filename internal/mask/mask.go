// Package mask hides secrets in command lines, output and other text. It goes by their usual
// names and shapes, so a secret with neither gets through.
package mask

import (
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// Hidden stands where a secret was.
const Hidden = "***"

// secretName must end a name, so that tokenizer, max_tokens and secret-file are left alone.
const secretName = `(?:password|passwd|passphrase|secret|token|credentials?|cookie|authorization|` +
	`(?:api|access|secret|private|auth|account|license|wandb)[-_.]?key|[-_]pwd|[-_]pass)`

// value is quoted, perhaps inside a JSON string, or else ends at a blank or a delimiter.
const value = `(\\"[^"\n]*\\"|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|(?:(?:bearer|basic) )?[^\s"'&\\=][^\s"'&\\]*)`

var (
	isSecretName = regexp.MustCompile(`(?i)` + secretName + `$`)
	// In machine learning a token is more often a piece of text than a secret.
	isVocabulary = regexp.MustCompile(`(?i)(?:^|[^a-z])(?:[beps]os|pad|unk|sep|cls|mask|eot|stop|start|end|next|last|first|per|special|image)[-_]token$`)
	assignment   = regexp.MustCompile(`(?i)([\w.-]*` + secretName + `)(\\?["']?[ \t]*[=:][ \t]*)` + value)
	flag         = regexp.MustCompile(`(?i)(\B--?[\w.-]*` + secretName + `)([ \t]+|["'], ?)` + value)
)

// shapes are secrets that need no name. What the first group matches stays.
var shapes = []struct {
	// clues spare most text the search: one of them, in lower case, is in every match.
	clues   []string
	pattern *regexp.Regexp
	after   string
}{
	{[]string{"private key"}, regexp.MustCompile(`(?s)(-----BEGIN [A-Z ]*PRIVATE KEY-----).*?(?:-----END [A-Z ]*PRIVATE KEY-----|$)`), ""},
	{[]string{"://"}, regexp.MustCompile(`(://[^\s/:@"']*:)[^\s/"']+@`), "@"},
	{[]string{"://"}, regexp.MustCompile(`(https?://)[\w.~%-]{16,}@`), "@"},
	{[]string{"sig"}, regexp.MustCompile(`(?i)([?&](?:sig|[\w-]*signature)=)[^\s&"'\\]+`), ""},
	{[]string{"hooks.slack"}, regexp.MustCompile(`(hooks\.slack\.com/services/)[\w/]+`), ""},
	{[]string{"bearer "}, regexp.MustCompile(`(?i)(\bbearer )[\w.~+/=-]{12,}`), ""},
	{
		[]string{"sk-", "hf_", "ghp_", "gho_", "ghs_", "ghu_", "github_pat_", "glpat-", "xox", "akia", "asia", "aiza", "eyj", "meshadmin-"},
		regexp.MustCompile(`(^|\\n|[^\w-])(?:(?:sk-|glpat-|github_pat_|xox[abprs]-|AIza)[\w-]{16,}|(?:hf_|gh[posu]_)[A-Za-z0-9]{20,}|` +
			`meshadmin-(?:secret|token)-[0-9a-f]{16,}|A[KS]IA[A-Z0-9]{16}\b|eyJ[\w-]{8,}\.[\w-]{8,}\.[\w-]*)`), "",
	},
}

// nameEnds are what a secretName can end with.
var nameEnds = []string{
	"pass", "password", "passwd", "passphrase", "secret", "token", "credential", "credentials", "cookie", "authorization", "key", "pwd",
}

// mayNameSecret spares the slow patterns most of a job's output, "tokens/s" included.
func mayNameSecret(lower string) bool {
	return slices.ContainsFunc(nameEnds, func(end string) bool {
		for _, rest, found := strings.Cut(lower, end); found; _, rest, found = strings.Cut(rest, end) {
			if rest != "" && strings.ContainsAny(rest[:1], "\\\"' \t=:") {
				return true
			}
		}
		return false
	})
}

// Text hides the secrets in text. Masking twice changes nothing more.
func Text(text string) string {
	lower := strings.ToLower(text)
	present := func(clue string) bool { return strings.Contains(lower, clue) }
	for _, shape := range shapes {
		if slices.ContainsFunc(shape.clues, present) {
			text = shape.pattern.ReplaceAllString(text, "${1}"+Hidden+shape.after)
		}
	}
	if mayNameSecret(lower) {
		text = hideValues(flag, hideValues(assignment, text))
	}
	return text
}

// hideValues takes a pattern whose groups are a name, a separator and a value.
func hideValues(pattern *regexp.Regexp, text string) string {
	return pattern.ReplaceAllStringFunc(text, func(match string) string {
		parts := pattern.FindStringSubmatch(match)
		if parts == nil {
			return match
		}
		name, separator, secret := parts[1], parts[2], parts[3]
		if !IsSecretName(name) || pattern == flag && strings.HasPrefix(secret, "--") {
			return match
		}
		quote := ""
		for _, mark := range []string{`\"`, `"`, `'`} {
			if strings.HasPrefix(secret, mark) {
				quote = mark
			}
		}
		return name + separator + quote + Hidden + quote
	})
}

// IsSecretName reports whether a variable, flag or label of this name usually holds a secret.
func IsSecretName(name string) bool {
	return isSecretName.MatchString(name) && !isVocabulary.MatchString(name)
}

// Value hides all of a value that has a secret's name, and the secrets within any other.
func Value(name, text string) string {
	if text != "" && IsSecretName(name) {
		return Hidden
	}
	return Text(text)
}

// Args returns a copy of a command line with its secrets hidden.
func Args(args []string) []string {
	masked := slices.Clone(args)
	for i, arg := range args {
		name, text, assigns := strings.Cut(arg, "=")
		followsFlag := i > 0 && strings.HasPrefix(args[i-1], "-") && !strings.Contains(args[i-1], "=")
		switch {
		case followsFlag && IsSecretName(args[i-1]) && !strings.HasPrefix(arg, "--"):
			masked[i] = Hidden
		case assigns && !strings.ContainsAny(name, " \t\n/(") && IsSecretName(name):
			masked[i] = name + "=" + Value(name, text)
		default:
			masked[i] = Text(arg)
		}
	}
	return masked
}

// Head spares the masking of a long text of which only some characters will be kept. It leaves room for
// the longest secret that could begin among those.
func Head(text string, characters int) string {
	const longestSecret = 8 << 10
	return text[:min(len(text), utf8.UTFMax*characters+longestSecret)]
}
