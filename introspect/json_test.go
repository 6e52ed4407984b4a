package introspect

import (
	"encoding/json"
	"maps"
	"reflect"
	"strings"
	"testing"
)

// FuzzJSONIsThatOfTheStandardLibrary holds each short cut to what it stands in for.
func FuzzJSONIsThatOfTheStandardLibrary(f *testing.F) {
	for _, seed := range []string{
		`{}`, `null`, `{"a":1,"a":[2, {"b":"<\u2028>"}]}`, ` {"\ud800":"\ud83d\ude00"} `, `{"a":01}`, `{"a":1}x`, `{"a":"\x"}`,
		`"é\b\f\u0000"`, "\"\xff\x7f\"", "\"\n\"", `["a",null]`, `[]`, `true`, `-`, `1e`, `{"a":null}`, `{"a":1,}`, "\u2028", "",
		`0`, `07`, `-7`, `7.0`, ` 7`, `999999999999999999`, `9999999999999999999`, `99999999999999999999`,
		`{"a":` + strings.Repeat("[", 10001) + strings.Repeat("]", 10001) + `}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var want Attrs
		wantErr := json.Unmarshal(data, &want)
		got, err := splitObject(data)
		same := maps.EqualFunc(got, want, func(a, b json.RawMessage) bool { return string(a) == string(b) })
		if (err == nil) != (wantErr == nil) || err == nil && !same {
			t.Errorf("split into %q, %v, not %q, %v", got, err, want, wantErr)
		}

		attrs := Attrs{string(data): json.RawMessage("1"), "value": data}
		object, err := json.Marshal(attrs)
		if err != nil {
			object, _ = json.Marshal(Attrs{string(data): json.RawMessage("1")})
		}
		if got := attrs.JSON(); string(got) != string(object) && string(data) != "value" {
			t.Errorf("joined into %s, not %s", got, object)
		}

		text, _ := json.Marshal(string(data))
		if got, _ := marshal(new(string(data))); string(got) != string(text) {
			t.Errorf("encoded as %s, not %s", got, text)
		}
		decodesAlike[string](t, data)
		decodesAlike[Kind](t, data)
		decodesAlike[bool](t, data)
		decodesAlike[int](t, data)
		decodesAlike[*int](t, data)
		decodesAlike[int64](t, data)
		decodesAlike[uint64](t, data)
		decodesAlike[*uint64](t, data)
		decodesAlike[[]string](t, data)
	})
}

func decodesAlike[T any](t *testing.T, data []byte) {
	var got, want, zero T
	wantErr := json.Unmarshal(data, &want)
	if wantErr != nil {
		want = zero
	}
	if err := unmarshal(data, &got); (err == nil) != (wantErr == nil) || !reflect.DeepEqual(got, want) {
		t.Errorf("decoded as %#v, %v, not %#v, %v", got, err, want, wantErr)
	}
}
