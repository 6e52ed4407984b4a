package investigate

import (
	"encoding/json"
	"maps"
	"slices"
)

// The roles of a message.
const (
	systemRole    = "system"
	userRole      = "user"
	assistantRole = "assistant"
	toolRole      = "tool"
)

// chatRequest has only what all OpenAI-compatible servers take.
type chatRequest struct {
	Model       string        `json:"model"`
	Messages    []message     `json:"messages"`
	Tools       []offeredTool `json:"tools,omitempty"`
	Temperature *float64      `json:"temperature,omitempty"`
}

type offeredTool struct {
	Type     string   `json:"type"`
	Function function `json:"function"`
}

type function struct {
	Name        string          `json:"name"`
	Description string          `json:"description"`
	Parameters  json.RawMessage `json:"parameters"`
}

// message is one turn of a conversation. Servers add fields of their own to a model's turn and to its
// calls, such as its signed reasoning, and refuse a history that lacks them. So both keep all that they
// came with, and send it back.
type message struct {
	role, content string
	calls         []toolCall
	// callID is the call that a tool's message answers.
	callID string
	// cutOff is set if the server ended the turn at its limit on tokens.
	cutOff   bool
	received fields
}

type toolCall struct {
	id, name, arguments string
	received            fields
}

func readMessage(object fields) message {
	m := message{role: assistantRole, content: field[string](object, "content"), received: object}
	for _, part := range field[[]fields](object, "content") {
		if field[string](part, "type") == "text" { // the others are thoughts
			m.content += field[string](part, "text")
		}
	}
	for _, call := range field[[]fields](object, "tool_calls") {
		called := field[fields](call, "function")
		var arguments string
		if json.Unmarshal(called["arguments"], &arguments) != nil { // some servers send the object itself
			arguments = string(called["arguments"])
		}
		m.calls = append(m.calls, toolCall{id: field[string](call, "id"), name: field[string](called, "name"), arguments: arguments, received: call})
	}
	return m
}

func (m message) MarshalJSON() ([]byte, error) {
	ours := map[string]any{"role": m.role, "content": m.content, "tool_calls": m.calls}
	if m.role == toolRole {
		ours["tool_call_id"] = m.callID
	}
	return json.Marshal(overlay(m.received, ours))
}

func (c toolCall) MarshalJSON() ([]byte, error) {
	called := overlay(field[fields](c.received, "function"), map[string]any{"name": c.name, "arguments": c.arguments})
	return json.Marshal(overlay(c.received, map[string]any{"id": c.id, "type": "function", "function": called}))
}

// overlay puts our fields over those received. Nulls and empty lists say nothing, and strict servers refuse them.
func overlay(received fields, ours map[string]any) fields {
	object := fields{}
	maps.Copy(object, received)
	for name, value := range ours {
		object[name] = json.RawMessage(compact(value))
	}
	maps.DeleteFunc(object, func(_ string, value json.RawMessage) bool {
		return slices.Contains([]string{"null", "[]"}, compact(value))
	})
	return object
}
