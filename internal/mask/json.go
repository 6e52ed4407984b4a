package mask

import (
	"bytes"
	"encoding/json"
	"strings"
)

// deepestJSON bounds how often a string is taken for JSON of its own.
const deepestJSON = 4

const blanks = " \t\r\n"

// hideInJSON hides the secrets in valid JSON. Only strings change, so the value keeps its shape, and one
// without a secret comes back as it is. It decodes only the strings that have a clue.
func hideInJSON(data []byte, depth int) (_ []byte, changed bool) {
	if cluesIn(data) == 0 {
		return data, false
	}
	var masked []byte
	copied := 0
	// secret says of each open object or list whether all within it is secret, and next says so of the next value.
	secret, next := []bool{false}, false
	for at := 0; at < len(data); at++ {
		switch inside := secret[len(secret)-1]; data[at] {
		case '{', '[':
			secret, next = append(secret, inside || next), false
		case '}', ']':
			secret, next = secret[:max(len(secret)-1, 1)], false
		case '"':
			s := stringAt(data, at)
			hidden := s.hide(inside || next, depth)
			if next, at = s.namesSecret(), s.end-1; hidden != s.text {
				quoted, _ := json.Marshal(hidden)
				masked, copied = append(append(masked, data[copied:s.start]...), quoted...), s.end
			}
		case ':', ',', ' ', '\t', '\r', '\n':
		default:
			next = false
		}
	}
	if masked == nil {
		return data, false
	}
	return append(masked, data[copied:]...), true
}

// jsonString is a key or a value.
type jsonString struct {
	span
	data []byte
	// text is decoded only if there is a clue in it.
	text string
}

func stringAt(data []byte, start int) jsonString {
	end := start + 1
	for ; end < len(data) && data[end] != '"'; end++ {
		if data[end] == '\\' {
			end++
		}
	}
	s := jsonString{span: span{start, min(end+1, len(data))}, data: data}
	if quoted := data[s.start:s.end]; cluesIn(quoted) != 0 {
		_ = json.Unmarshal(quoted, &s.text)
	}
	return s
}

func (s jsonString) followedBy(c byte) bool {
	rest := bytes.TrimLeft(s.data[s.end:], blanks)
	return len(rest) > 0 && rest[0] == c
}

func (s jsonString) hide(isSecret bool, depth int) string {
	switch {
	case s.followedBy(':'):
		return Name(s.text)
	case isSecret && s.end-s.start > len(`""`):
		return Hidden
	}
	return hideInString(s.text, depth)
}

// namesSecret holds for a secret's key, for its flag in a list, and for its name in a pair.
func (s jsonString) namesSecret() bool {
	if isSecret := IsSecretName(s.text); !isSecret || s.followedBy(':') {
		return isSecret
	}
	before, after := bytes.TrimRight(s.data[:s.start], blanks), bytes.TrimLeft(s.data[s.end:], blanks+",")
	if bytes.HasSuffix(before, []byte(":")) || !bytes.HasPrefix(after, []byte(`"`)) || strings.ContainsAny(s.text, "=/ ") {
		return false
	}
	if s.text[0] == '-' {
		return !bytes.HasPrefix(after, []byte(`"--`))
	}
	return bytes.HasSuffix(before, []byte("[")) && stringAt(after, 0).followedBy(']')
}

var isReference = lazy(`^[\w.:<>-]+` + agentAddress + `[\w.:%\[\]-]+$`)

// hideInString takes text of any kind. JSON stays valid, and a reference keeps resolving: its labels were
// masked when it was made.
func hideInString(text string, depth int) string {
	if cluesIn(text) == 0 {
		return text
	}
	if (text[0] == '[' || text[0] == '{') && depth < deepestJSON && json.Valid([]byte(text)) {
		masked, _ := hideInJSON([]byte(text), depth+1)
		return string(masked)
	}
	if masked := Message(text); masked != text && !isReference().MatchString(text) {
		return masked
	}
	return text
}
