package actors

import (
	"encoding/json"
	"strings"
	"unicode/utf8"

	"github.com/meshadmin/meshadmin/agent/internal/actors/board"
	"github.com/meshadmin/meshadmin/introspect"
)

func (s *snapshot) readActorAttrs(reader *board.Reader) {
	room := maxActorAttrBytes
	reader.Scan(board.ActorAttrs, func(_ int, record board.Record) {
		a := s.byID[record.Numbers[0]]
		if a == nil {
			return
		}
		if room <= 0 {
			s.limits |= limitAttrBytes
			return
		}
		if a.attrs == nil {
			a.attrs = introspect.Attrs{}
		}
		room -= s.addAttr(a.attrs, record)
	})
}

// addAttr returns how many bytes it added.
func (s *snapshot) addAttr(attrs introspect.Attrs, record board.Record) int {
	key := record.Texts[0]
	value, ok := attrValue(record.Texts[1])
	switch {
	case key == "" || len(key) > board.MaxKey:
		s.limits |= board.LimitKey
	case !ok || !utf8.ValidString(key):
		s.limits |= limitDamaged
	case introspect.IsRuntimeKey(key):
		s.limits |= limitReservedKey
		s.reservedKey = key
	case len(attrs) >= board.MaxAttrsEach:
		s.limits |= board.LimitAttrs
	default:
		attrs[key] = value
		return len(key) + len(value)
	}
	return 0
}

func attrValue(tagged string) (json.RawMessage, bool) {
	if tagged == "" || len(tagged) > 1+board.MaxValue {
		return nil, false
	}
	body := strings.ToValidUTF8(tagged[1:], "?")
	switch tagged[0] {
	case board.TextValue:
		data, err := json.Marshal(body)
		return data, err == nil
	case board.JSONValue:
		// Valid JSON is not enough: 1e999, deep nesting or half a surrogate pair would make a
		// client reject the whole answer.
		var value any
		if json.Unmarshal([]byte(body), &value) != nil || depth(value) > board.MaxDepth {
			return nil, false
		}
		return json.RawMessage(body), !hasSurrogateEscape(body)
	}
	return nil, false
}

// hasSurrogateEscape finds \uD800 to \uDFFF, which no SDK writes.
func hasSurrogateEscape(text string) bool {
	for i := 0; i+3 < len(text); i++ {
		if text[i] == '\\' {
			i++
			if text[i] == 'u' && text[i+1]|0x20 == 'd' && text[i+2] >= '8' {
				return true
			}
		}
	}
	return false
}

func depth(value any) int {
	deepest := 0
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			deepest = max(deepest, depth(item))
		}
	case map[string]any:
		for _, item := range value {
			deepest = max(deepest, depth(item))
		}
	default:
		return 0
	}
	return deepest + 1
}
