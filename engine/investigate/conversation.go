package investigate

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	openai "github.com/sashabaranov/go-openai"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/internal/mask"
)

const (
	maxCalls  = 10
	writeBy   = 7
	maxAnswer = 20000
)

var errNoAnswer = errors.New("it wrote no answer")

// conversation is a model's work on one incident.
type conversation struct {
	Request
	model *Model
	tools []Tool
	words *phrases
	known dto.Correlation
	// findings start as the engine's.
	findings incident.Findings

	messages []openai.ChatCompletionMessage
	// asked counts the calls that the model asked for, the wrong and the repeated ones too.
	asked   int
	results map[toolCall]string
	// seen is all that the mesh has shown, against which the model's claims are held.
	seen strings.Builder
	// trail is what a salvage is made of.
	trail []string
}

type toolCall struct {
	name string
	args arguments
}

// explain always ends with a whole report.
func (c *conversation) explain(ctx context.Context) incident.Findings {
	f := &c.findings
	f.Model, f.Confidence, c.results = c.model.Name, confidence(*f), map[toolCall]string{}
	if c.Tokens != nil {
		if err := c.Tokens.Allow(ctx); err != nil {
			f.Fallback, f.ModelError = true, err.Error()
			f.Markdown = "> " + fmt.Sprintf(c.words.notAsked, plain(f.ModelError)) + "\n\n" + f.Markdown
			return *f
		}
	}
	answer, err := c.converse(ctx)
	if err == nil {
		f.Markdown = answer
		c.extract(ctx, answer)
		return *f
	}

	if errors.Is(err, context.Canceled) {
		err = errors.New("it was stopped")
	}
	f.Salvaged, f.ModelError = true, err.Error()
	gathered := strings.Join(slices.Concat([]string{f.Markdown}, c.trail), "\n\n")
	f.Markdown = "> " + fmt.Sprintf(c.words.salvaged, plain(f.ModelError)) + "\n\n" + gathered
	if f.Fallback = len(c.trail) == 0; !f.Fallback {
		c.extract(ctx, gathered)
	}
	return *f
}

// converse returns the model's answer. Each turn with tools uses up a call, so there are at most maxCalls+1.
func (c *conversation) converse(ctx context.Context) (string, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, c.model.Timeout, fmt.Errorf("it ran into the --llm-timeout of %v", c.model.Timeout))
	defer cancel()
	c.seen.WriteString(compact(c.known))
	c.say(openai.ChatMessageRoleSystem, investigatorRole)
	c.say(openai.ChatMessageRoleUser, fmt.Sprintf(taskPrompt,
		c.IncidentID, c.facts(), asData("engine", c.findings.Markdown), maxCalls, writeBy, c.words.answerIn))

	for warned := false; c.asked < maxCalls; {
		if c.asked >= writeBy && !warned {
			warned = true
			c.say(openai.ChatMessageRoleUser, fmt.Sprintf(writeSoonPrompt, c.asked, maxCalls))
		}
		reply, err := c.turn(ctx, c.offer())
		switch {
		case err != nil && !errors.Is(err, errRejected):
			return "", err
		case len(reply.ToolCalls) > 0:
			c.runCalls(ctx, reply)
		case reply.Content != "":
			return reply.Content, nil
		default:
			return c.lastTurn(ctx)
		}
	}
	return c.lastTurn(ctx)
}

func (c *conversation) lastTurn(ctx context.Context) (string, error) {
	// Some chat templates refuse two user messages in a row.
	if last := &c.messages[len(c.messages)-1]; last.Role == openai.ChatMessageRoleUser {
		last.Content += "\n\n" + writeNowPrompt
		c.record(last.Role, "", writeNowPrompt)
	} else {
		c.say(openai.ChatMessageRoleUser, writeNowPrompt)
	}
	reply, err := c.turn(ctx, nil)
	if err == nil && (reply.Content == "" || len(reply.ToolCalls) > 0) {
		err = errNoAnswer
	}
	return reply.Content, err
}

// facts is the incident as the model gets it.
func (c *conversation) facts() string { return asData("incident", compact(c.known.Incident)) }

func (c *conversation) offer() []openai.Tool {
	offered := make([]openai.Tool, len(c.tools))
	for i, tool := range c.tools {
		function := &openai.FunctionDefinition{Name: tool.Name, Description: tool.Description, Parameters: tool.Schema}
		offered[i] = openai.Tool{Type: openai.ToolTypeFunction, Function: function}
	}
	return offered
}

// A server that does not parse them leaves a model's thoughts and calls in its text.
var notProse = regexp.MustCompile(`(?s)<think>.*?(?:</think>|$)|<tool_call>.*?(?:</tool_call>|$)`)

func prose(content string) string {
	return incident.Cut(strings.TrimSpace(notProse.ReplaceAllString(content, "")), maxAnswer)
}

func (c *conversation) turn(ctx context.Context, tools []openai.Tool) (openai.ChatCompletionMessage, error) {
	if c.Progress != nil {
		c.Progress(c.findings)
	}
	reply, err := c.model.complete(ctx, openai.ChatCompletionRequest{Model: c.model.Name, Messages: c.messages, Tools: tools}, false, c.Tokens)
	if reply.Content = mask.Text(prose(reply.Content)); reply.Content != "" {
		c.record(openai.ChatMessageRoleAssistant, "", reply.Content)
	}
	return reply, err
}

func (c *conversation) say(role, content string) {
	c.messages = append(c.messages, openai.ChatCompletionMessage{Role: role, Content: content})
	c.record(role, "", content)
}

func (c *conversation) record(role, tool, content string) {
	c.findings.Transcript = append(c.findings.Transcript, incident.Turn{Role: role, Tool: tool, Content: content})
}

// runCalls answers the calls of one turn. Those beyond the budget are struck from the history,
// since the API wants an answer to each that is in it.
func (c *conversation) runCalls(ctx context.Context, reply openai.ChatCompletionMessage) {
	if reply.Content != "" {
		c.trail = append(c.trail, incident.Cut(reply.Content, 600))
	}
	request := openai.ChatCompletionMessage{Role: openai.ChatMessageRoleAssistant, Content: incident.Cut(reply.Content, maxData)}
	var answers []openai.ChatCompletionMessage
	for _, call := range head(reply.ToolCalls, maxCalls-c.asked) {
		c.asked++
		name, args := incident.Cut(call.Function.Name, 64), incident.Cut(call.Function.Arguments, maxData)
		c.record(openai.ChatMessageRoleAssistant, name, mask.Text(args))
		result := c.runCall(ctx, name, args)
		c.record(openai.ChatMessageRoleTool, name, result)

		if !json.Valid([]byte(args)) || !strings.HasPrefix(strings.TrimSpace(args), "{") {
			args = "{}" // vLLM and Ollama parse the history's arguments, and refuse what is no object
		}
		id := cmp.Or(call.ID, fmt.Sprintf("call%05d", c.asked))
		request.ToolCalls = append(request.ToolCalls, openai.ToolCall{
			ID: id, Type: openai.ToolTypeFunction, Function: openai.FunctionCall{Name: cmp.Or(name, "unnamed"), Arguments: args},
		})
		answers = append(answers, openai.ChatCompletionMessage{Role: openai.ChatMessageRoleTool, ToolCallID: id, Content: result})
	}
	c.messages = append(append(c.messages, request), answers...)
}

// runCall returns what the model is told. An error is one that it can recover from.
func (c *conversation) runCall(ctx context.Context, name, text string) string {
	at := slices.IndexFunc(c.tools, func(tool Tool) bool { return tool.Name == name })
	if at < 0 {
		return "error: there is no such tool; use one of those offered"
	}
	args, err := parseArguments(text)
	if err != nil {
		return "error: " + err.Error()
	}
	args.IncidentID = cmp.Or(args.IncidentID, json.Number(strconv.FormatInt(c.IncidentID, 10)))
	c.findings.ToolCalls++
	if earlier, repeated := c.results[toolCall{name, args}]; repeated {
		return earlier
	}
	result, err := c.tools[at].call(ctx, args)
	if err != nil {
		return "error:\n" + asData(name, err.Error())
	}
	c.seen.WriteString("\n" + result)
	addEvidence(&c.findings, name, result)
	c.trail = append(c.trail, "### "+name+"\n\n"+fenced(incident.Cut(mask.Text(result), 600)))
	c.results[toolCall{name, args}] = asData(name, result)
	return c.results[toolCall{name, args}]
}
