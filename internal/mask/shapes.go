package mask

import (
	"regexp"
	"strings"
	"sync"
)

// lazy keeps a pattern from costing every command its start.
func lazy(pattern string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
}

// The tokens of the services that a cluster's jobs use begin with one of these. A common prefix also begins
// ordinary names, so only a long run of letters and digits makes it a token.
var (
	distinctPrefixes = []string{
		"glpat-", "glcbt-", "gldt-", "glrt-", "glptt-", "gloas-", "glagent-", "github_pat_", "dckr_pat_", "pypi-AgE",
		"xoxa-", "xoxb-", "xoxe-", "xoxp-", "xoxr-", "xoxs-", "xapp-", "glsa_", "sntrys_", "sntryu_",
		"AIza", "ya29.", "bedrock-api-key-", "dop_v1_", "sha256~", "hvs.", "hvb.", "dp.pt.", "ops_eyJ", "AGE-SECRET-KEY-",
		"wandb_v1_", "nvapi-",
	}
	commonPrefixes = []string{
		"ghp_", "gho_", "ghs_", "ghu_", "ghr_", "npm_", "AKCp", "cmVmd", "glc_", "ABSK", "sk_live_", "rk_live_",
		"hf_", "api_org_", "dapi", "pnu_", "pplx-", "gsk_", "xai-",
	}
)

func anyOf(words []string) string {
	return "(?:" + strings.ReplaceAll(regexp.QuoteMeta(strings.Join(words, " ")), " ", "|") + ")"
}

// shapes are secrets that need no name. What the first group matches stays.
var shapes = []struct {
	clue    clues
	pattern func() *regexp.Regexp
	after   string
}{
	{privateKeyClue, lazy(`(?s)(-----BEGIN [A-Z ]*PRIVATE KEY-----).*?(?:-----END [A-Z ]*PRIVATE KEY-----|$)`), ""},
	{urlClue, lazy(`(https?://)[\w.~%-]{16,}@`), "@"},
	{signatureClue, lazy(`(?i)([?&](?:sig|[\w-]*signature)=)[^\s&"'\\]+`), ""},
	{hookClue, lazy(`(hooks\.slack\.com/services/)[\w/]+`), ""},
	{bearerClue, lazy(`(?i)(\bbearer )[\w.~+/=-]{12,}`), ""},
	{serviceClue, lazy(`(^|\\n|[^A-Za-z0-9])(?:` +
		anyOf(distinctPrefixes) + `[\w-]{16,}|` + anyOf(commonPrefixes) + `[A-Za-z0-9]{20,}|` +
		`sk-(?:(?:proj|ant|svcacct|admin|or)-[\w-]{16,}|[\w-]*[A-Za-z0-9]{16}[\w-]*)|` +
		`meshadmin-(?:secret|token)-[0-9a-f]{16,}|A[KS]IA[A-Z0-9]{16}\b|eyJ[\w-]{8,}\.[\w-]{8,}\.[\w-]*)`), ""},
}

func hideShapes(text string, found clues) string {
	if found&urlClue != 0 {
		parts := strings.Split(text, "://")
		for i := 1; i < len(parts); i++ {
			parts[i] = hidePassword(parts[i], i+1 < len(parts))
		}
		text = strings.Join(parts, "://")
	}
	for _, shape := range shapes {
		if found&shape.clue != 0 {
			text = shape.pattern().ReplaceAllString(text, "${1}"+Hidden+shape.after)
		}
	}
	return text
}

var (
	userAndRest = lazy(`^([^\s/:"'\[]*):([^\s"']+)`)
	port        = lazy(`^\d{1,5}[/?#,;)]`)
)

// hidePassword takes what follows a URL's scheme, up to the end of the next scheme if there is one. People do
// not escape their passwords, so one runs to the last @, unless it reads as a port and a path.
func hidePassword(text string, schemeFollows bool) string {
	match := userAndRest().FindStringSubmatchIndex(text)
	if match == nil {
		return text
	}
	user, rest := text[:match[3]], text[match[4]:match[5]]
	if schemeFollows && match[5] == len(text) {
		rest = strings.TrimSuffix(rest, strings.TrimSuffix(agentAddress, "://"))
	}
	beforeQuery, _, _ := strings.Cut(rest, "?")
	end := strings.LastIndexByte(beforeQuery, '@')
	if end < 0 {
		end = strings.LastIndexByte(rest, '@')
	}
	if end <= 0 || port().MatchString(rest) || strings.Contains(user, "@") && strings.Contains(rest[:end], "/") {
		return text
	}
	return text[:match[4]] + Hidden + text[match[4]+end:]
}
