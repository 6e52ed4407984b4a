package investigate

import (
	"regexp"
	"strings"

	"github.com/meshadmin/meshadmin/engine/incident"
)

// A server that does not parse them leaves a model's thoughts and calls in its text.
const thoughtTag = `(?:\w+:)?(?:think|thinking|thought|reasoning)`

var (
	// thoughtMark matches a tag that is quoted as code, else one that opens thoughts, else one that closes them.
	thoughtMark = regexp.MustCompile("(?i)`[<\\[]/?" + thoughtTag + "[>\\]]`" +
		`|(<` + thoughtTag + `>|\[THINK\]|<\|channel\|>analysis)` +
		`|(</` + thoughtTag + `>|\[/THINK\]|<\|channel\|>final<\|message\|>)`)
	notProse = regexp.MustCompile(`(?s)<tool_call>.*?(?:</tool_call>|$)|<\|(?:return|end)\|>`)
)

// prose returns what a model wrote for its reader.
func prose(content string) string {
	var kept strings.Builder
	from, thinking := 0, false
	for _, at := range thoughtMark.FindAllStringSubmatchIndex(content, -1) {
		switch opens, closes := at[2] >= 0, at[4] >= 0; {
		case opens && !thinking:
			kept.WriteString(content[from:at[0]])
			thinking = true
		case closes:
			if !thinking { // the chat template opened them, as the end of the prompt
				kept.Reset()
			}
			from, thinking = at[1], false
		}
	}
	if !thinking {
		kept.WriteString(content[from:])
	}
	return incident.Cut(strings.TrimSpace(notProse.ReplaceAllString(kept.String(), "")), maxAnswer)
}
