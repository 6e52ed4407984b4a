package testalerts

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"sync"
	"testing"

	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
)

// SummaryModel is the name by which a script tells the second pass.
const SummaryModel = "cheap"

// ModelRequest has only the fields that OpenAI, vLLM and Ollama all take at /v1/chat/completions,
// and a few that some servers add to a model's turn and want back.
type ModelRequest struct {
	Model       string
	Stream      bool
	Temperature *float64
	Messages    []struct {
		Role, Content string
		ToolCalls     []toolCall `json:"tool_calls"`
		ToolCallID    string     `json:"tool_call_id"`

		ReasoningContent string `json:"reasoning_content"`
		ReasoningDetails []any  `json:"reasoning_details"`
	}
	Tools []struct {
		Type     string
		Function struct {
			Name, Description string
			Parameters        map[string]any
		}
	}

	Text   string      `json:"-"`
	Header http.Header `json:"-"`
}

type toolCall struct {
	ID       string `json:"id"`
	Type     string `json:"type"`
	Function struct {
		Name      string `json:"name"`
		Arguments string `json:"arguments"`
	} `json:"function"`
	ExtraContent any `json:"extra_content,omitempty"`
}

// Results returns what the tools have answered so far.
func (r ModelRequest) Results() (results []string) {
	for _, message := range r.Messages {
		if message.Role == "tool" {
			results = append(results, message.Content)
		}
	}
	return results
}

var functionName = regexp.MustCompile(`^[\w-]{1,64}$`)

// check holds a request against the rules by which those servers refuse one.
func (r ModelRequest) check() error {
	if r.Model == "" || r.Stream || len(r.Messages) == 0 || r.Tools != nil && len(r.Tools) == 0 {
		return errors.New("model or messages is missing, tools is an empty list, or a stream is asked for")
	}
	for _, tool := range r.Tools {
		if f := tool.Function; tool.Type != "function" || !functionName.MatchString(f.Name) || f.Parameters["type"] != "object" || f.Parameters["properties"] == nil {
			return fmt.Errorf("the tool %+v is malformed", tool)
		}
	}
	var unanswered []string
	for i, m := range r.Messages {
		switch {
		case m.Role == "tool" && len(unanswered) > 0 && m.ToolCallID == unanswered[0] && m.Content != "":
			unanswered = unanswered[1:]
		case len(unanswered) > 0 || !slices.Contains([]string{"system", "user", "assistant"}, m.Role):
			return fmt.Errorf("message %d (%s) stands where the calls %q want answers", i, m.Role, unanswered)
		case m.Content == "" && m.ToolCalls == nil, m.Role == "system" && i > 0, i > 0 && m.Role == r.Messages[i-1].Role:
			return fmt.Errorf("message %d (%s) is empty or out of turn", i, m.Role)
		}
		for _, call := range m.ToolCalls {
			if call.ID == "" || call.Type != "function" || json.Unmarshal([]byte(call.Function.Arguments), &map[string]any{}) != nil {
				return fmt.Errorf("the call %+v is malformed", call)
			}
			unanswered = append(unanswered, call.ID)
		}
	}
	if len(unanswered) > 0 {
		return fmt.Errorf("the calls %q have no answer", unanswered)
	}
	return nil
}

// Say is a model's answer in words.
func Say(text string) http.HandlerFunc {
	return answer(map[string]any{"role": "assistant", "content": text})
}

// Call is a model's call of tools, with their names and arguments in turn.
func Call(namesAndArguments ...string) http.HandlerFunc {
	var calls []toolCall
	for pair := range slices.Chunk(namesAndArguments, 2) {
		call := toolCall{ID: fmt.Sprint("call_", len(calls)), Type: "function"}
		call.Function.Name, call.Function.Arguments = pair[0], pair[1]
		calls = append(calls, call)
	}
	return answer(map[string]any{"role": "assistant", "content": nil, "tool_calls": calls})
}

// TokensEach is what every answer of Say and Call claims to have used.
const TokensEach = 100

func answer(message map[string]any) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(map[string]any{"choices": []any{map[string]any{"message": message}}, "usage": map[string]int{"total_tokens": TokensEach}})
	}
}

// Raw is any answer at all.
func Raw(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

// After holds an answer back until release is closed, which for nil is never.
func After(release <-chan struct{}, then http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-release:
			then(w, r)
		case <-r.Context().Done():
		}
	}
}

// Model is a scripted server. A request that a real one would refuse fails the test.
type Model struct {
	URL string

	mu       sync.Mutex
	requests []ModelRequest
	waiting  int
}

// NewModel starts a server that answers as script says.
func NewModel(t testing.TB, script func(ModelRequest) http.HandlerFunc) *Model {
	model := &Model{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			return // the gateway was killed
		}
		request := ModelRequest{Text: string(body), Header: r.Header}
		decoder := json.NewDecoder(bytes.NewReader(body))
		decoder.DisallowUnknownFields()
		if err := errors.Join(decoder.Decode(&request), request.check()); err != nil || r.Method+" "+r.URL.Path != "POST /v1/chat/completions" {
			t.Errorf("%s %s: %v\n%.3000s", r.Method, r.URL, err, body)
		}
		model.count(1, request)
		defer model.count(-1)
		script(request)(w, r)
	}))
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	model.URL = server.URL + "/v1"
	return model
}

func (m *Model) count(waiting int, requests ...ModelRequest) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.waiting, m.requests = m.waiting+waiting, append(m.requests, requests...)
}

// Requests returns all that it was asked.
func (m *Model) Requests() []ModelRequest {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.requests)
}

// Await returns once it has got so many requests, of which so many still wait for their answer.
func (m *Model) Await(t testing.TB, requests, waiting int) {
	t.Helper()
	testenv.Eventually(t, func() error {
		m.mu.Lock()
		defer m.mu.Unlock()
		if len(m.requests) != requests || m.waiting != waiting {
			return fmt.Errorf("%d requests came, and %d wait", len(m.requests), m.waiting)
		}
		return nil
	})
}

// Configure has a gateway use this server.
func (m *Model) Configure(values *settings.Values) {
	settings.LLMURL.Set(values, m.URL)
	settings.LLMModel.Set(values, "able")
	settings.LLMSummaryModel.Set(values, SummaryModel)
}
