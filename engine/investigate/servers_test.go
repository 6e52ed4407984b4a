package investigate_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/internal/settings"
	. "github.com/meshadmin/meshadmin/internal/testing/testalerts"
)

// reply is a model's turn, as JSON.
func reply(message, finishReason string) http.HandlerFunc {
	return Raw(200, fmt.Sprintf(`{"choices": [{"message": %s, "finish_reason": %q}]}`, message, finishReason))
}

func TestTheServerAloneSaysWhatAModelTakes(t *testing.T) {
	for _, name := range []string{"gpt-6-astra", "gpt-6-sol", "o1-mini", "gpt-3.5-turbo-instruct", "ada"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			host, _ := start(t, inTurn(Say(`{"root_cause": "Known"}`), Call("get_topology", "{}"), Say("Known.")),
				func(values *settings.Values) { settings.LLMModel.Set(values, name) })
			if report := reportOn(t, host, Alert("GPUIdle", "warning")); report.ModelError != "" || report.ToolCallCount != 1 {
				t.Errorf("after %d calls: %s", report.ToolCallCount, report.ModelError)
			}
		})
	}
}

func TestAServerThatRefusesToolsIsAskedWithoutThem(t *testing.T) {
	for status, body := range map[int]string{
		400: `{"error": {"message": "use another endpoint for that"}}`,
		422: `{"detail": [{"msg": "extra fields"}]}`,
		404: `{"error": {"message": "no provider has tool use", "code": 404}}`,
		500: `{"error": {"message": "tools need a template"}}`,
		501: `function calling is not implemented`,
		200: `{"error": "this model has no tools"}`,
	} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			t.Parallel()
			host, _ := start(t, func(r ModelRequest) http.HandlerFunc {
				if r.Tools != nil {
					return Raw(status, body)
				}
				return Say(`{"root_cause": "Known"}`)
			})
			if report := reportOn(t, host, Alert("GPUIdle", "warning")); report.ModelError != "" || report.RootCause != "Known" {
				t.Errorf("got %q: %s", report.RootCause, report.ModelError)
			}
		})
	}
}

func TestThoughtsAreNoPartOfAReport(t *testing.T) {
	const answer = "The disk is full."
	for name, turn := range map[string]http.HandlerFunc{
		"only closed":    Say("I muse.\n</think>\n\n" + answer),
		"closed twice":   Say("I muse.</think>I muse on.</think>" + answer),
		"closed, opened": Say("I muse.</think>" + answer + "<think>I muse"),
		"another tag":    Say("<thought>I muse.</thought>" + answer),
		"with a prefix":  Say("I muse.</seed:think>" + answer),
		"in brackets":    Say("[THINK]I muse.[/THINK]" + answer),
		"in channels":    Say("<|channel|>analysis<|message|>I muse.<|end|><|start|>assistant<|channel|>final<|message|>" + answer + "<|return|>"),
		"as a part":      reply(`{"content": [{"type": "thinking", "thinking": "I muse."}, {"type": "text", "text": "`+answer+`"}]}`, "stop"),
		"as a field":     reply(`{"reasoning_content": "I muse.", "content": "`+answer+`"}`, "stop"),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			host, _ := start(t, inTurn(Say(`Is it {"root_cause": "I muse."}? No.</think>I cannot.`), turn))
			if report := reportOn(t, host, Alert("GPUIdle", "warning")); report.RootCause != answer || report.FindingsMD != answer {
				t.Errorf("got %q from %q", report.RootCause, report.FindingsMD)
			}
		})
	}
}

func TestATagThatIsQuotedAsCodeEndsNoThought(t *testing.T) {
	const answer = "The job printed `<think>`, and waits for `</think>` since."
	host, _ := start(t, inTurn(Say("{}"), Say("I muse about a ` here.\n</think>\n"+answer)))
	if report := reportOn(t, host, Alert("GPUIdle", "warning")); report.FindingsMD != answer {
		t.Errorf("got %q", report.FindingsMD)
	}
}

// The template may have opened the thoughts, and then nothing tells them from an answer.
func TestAReplyThatWasCutOffIsNoHeadline(t *testing.T) {
	host, _ := start(t, inTurn(Say("{}"), reply(`{"content": "I muse, and"}`, "length")))
	if report := reportOn(t, host, Alert("GPUIdle", "warning")); strings.Contains(report.RootCause, "muse") || !report.Salvaged || !strings.Contains(report.ModelError, "cut off") {
		t.Errorf("got %+v", report)
	}
}

func TestAServerGetsItsOwnFieldsBack(t *testing.T) {
	signature := strings.Repeat("c2lnbmVk", 2000) // longer than any text of ours
	own := []string{
		`"extra_content":{"google":{"thought_signature":"` + signature + `"}}`,
		`"reasoning_content":"I muse."`,
		`"reasoning_details":[{"data":"sealed","n":12345678901234567890}]`,
	}
	call := reply(`{"role": "assistant", "content": null, "refusal": null, "annotations": [], `+own[1]+`, `+own[2]+`, "tool_calls": [
		{"id": "a", "type": "function", "function": {"name": "get_topology", "arguments": "{}"}, `+own[0]+`},
		{"function": {"name": "get_node", "arguments": {"reference": "node-a"}}}]}`, "tool_calls")
	turns := inTurn(Say(`{"root_cause": "Known"}`), call, Call("get_stacks", "{}"), Say("Known."))
	host, model := start(t, func(r ModelRequest) http.HandlerFunc {
		for _, field := range own {
			if len(r.Results()) > 0 && strings.Count(r.Text, field) != 1 {
				return Raw(400, fmt.Sprintf(`{"error": {"message": %.30q}}`, "no "+field))
			}
		}
		return turns(r)
	})
	report := reportOn(t, host, Alert("GPUIdle", "warning"))
	if report.ModelError != "" || report.ToolCallCount != 3 {
		t.Fatalf("after %d calls: %s", report.ToolCallCount, report.ModelError)
	}
	if result := model.Requests()[1].Results()[1]; !strings.Contains(result, `"status":"alive"`) {
		t.Errorf("arguments that came as an object gave %s", result)
	}
	if shown := fmt.Sprint(report); strings.Contains(shown, "muse") || strings.Contains(shown, signature[:40]) {
		t.Errorf("the server's own fields are shown: %.3000s", shown)
	}
}
