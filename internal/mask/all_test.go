package mask

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestJSONKeepsItsShape(t *testing.T) {
	for data, want := range map[string]string{
		`{"api_key": "abc", "token": 50256, "next": "x"}`:       `{"api_key": "***", "token": 50256, "next": "x"}`,
		`{"z": 1.0, "eos_token": "</s>", "password": ""}`:       "",
		`{"credentials":{"id":"abc"},"n":12345678901234567890}`: `{"credentials":{"id":"***"},"n":12345678901234567890}`,
		`{"credentials":["a",["b"]],"c":"d"}`:                   `{"credentials":["***",["***"]],"c":"d"}`,
		`["--password","abc","db://kim:abc@x","--token","--a"]`: `["--password","***","db://kim:***@x","--token","--a"]`,
		`[["password", "abc"], ["token", "label", "score"]]`:    `[["password", "***"], ["token", "label", "score"]]`,
		`{"unit": "token", "name": "kim"}`:                      "",
		`{"token=abc": 1}`:                                      `{"` + Name("token=abc") + `": 1}`,
		`{"events": "[{\"line\":\"Cookie: a=b\",\"n\":1}]"}`:    `{"events": "[{\"line\":\"Cookie: ***\",\"n\":1}]"}`,
		`{"parent": "sk-aaaaaaaaaaaaaaaaaa<x1>@tcp://[::1]:7"}`: "",
	} {
		if want == "" {
			want = data
		}
		if got := All(json.RawMessage(data)); string(got) != want || string(All(got)) != want {
			t.Errorf("%s became %s, and then %s", data, got, All(got))
		}
	}
}

type reply struct {
	Name    string
	Cause   *reply
	Command []string
	Below   map[string][]reply
	Attrs   json.RawMessage
	Any     any
}

func replyWith(secret string) reply {
	leaf := reply{Name: "token=" + secret, Command: []string{"x", "--password", secret}, Attrs: json.RawMessage(`{"secret":"` + secret + `"}`)}
	return reply{Name: "top", Cause: &leaf, Below: map[string][]reply{"a": {{Name: "plain"}, leaf}, "b": nil}, Any: leaf}
}

func TestAllReachesEveryStringAndLeavesTheOriginal(t *testing.T) {
	original := replyWith("abc")
	if got := All(original); !reflect.DeepEqual(got, replyWith(Hidden)) {
		t.Errorf("got %+v", got)
	}
	if !reflect.DeepEqual(original, replyWith("abc")) {
		t.Errorf("the original is now %+v", original)
	}
}

// pieces make up text in which every rule meets every other.
var pieces = rapid.SampledFrom([]string{
	"password", "--token", "Cookie", "Authorization", "x", "1", "b", "=", ":", ": ", " ", ", ", "'", `"`, `\"`, `\`, "\n", "(", ")", "[", "]",
	"&", "?", "/", ";", "@", "db://", "Bearer ", "hf_" + strings.Repeat("a", 20), "é",
})

func TestAnyJSONStaysValid(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := func(label string) string { return strings.Join(rapid.SliceOf(pieces).Draw(t, label), "") }
		inner, _ := json.Marshal([]string{text("inner")})
		data, _ := json.Marshal(map[string]any{"inner": string(inner), "other": map[string]any{text("key"): []string{text("first"), text("second")}}})
		var got struct{ Inner string }
		if masked := All(json.RawMessage(data)); json.Unmarshal(masked, &got) != nil || !json.Valid([]byte(got.Inner)) {
			t.Fatalf("%s became %s", data, masked)
		}
	})
}
