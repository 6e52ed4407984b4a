package investigate

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/internal/mask"
)

const (
	maxCalls  = 10
	writeBy   = 7
	maxAnswer = 20000
)

var (
	errNoAnswer = errors.New("it wrote no answer")
	errCutOff   = errors.New("its answer was cut off at the server's limit on tokens")
)

// conversation is a model's work on one incident.
type conversation struct {
	Request
	model *Model
	tools []Tool
	words *phrases
	known dto.Correlation
	// findings start as the engine's.
	findings incident.Findings

	messages []message
	// asked counts the calls that the model asked for, the wrong and the repeated ones too.
	asked    int
	answered map[question]bool
	// seen is all that the mesh has shown, against which the model's claims are held.
	seen strings.Builder
	// trail is what a salvage is made of.
	trail []string
}

// question is a call as the tool gets it.
type question struct {
	name string
	args arguments
}

// explain always ends with a whole report.
func (c *conversation) explain(ctx context.Context) incident.Findings {
	f := &c.findings
	f.Model, f.Confidence, c.answered = c.model.Name, confidence(*f), map[question]bool{}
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
	c.say(systemRole, investigatorRole)
	c.say(userRole, fmt.Sprintf(taskPrompt,
		c.IncidentID, c.facts(), asData("engine", c.findings.Markdown), maxCalls, writeBy, c.words.answerIn))

	for warned := false; c.asked < maxCalls; {
		if c.asked >= writeBy && !warned {
			warned = true
			c.say(userRole, fmt.Sprintf(writeSoonPrompt, c.asked, maxCalls))
		}
		reply, err := c.turn(ctx, c.offer())
		switch {
		case err != nil && !errors.Is(err, errRejected):
			return "", err
		case len(reply.calls) > 0:
			c.runCalls(ctx, reply)
		case reply.content != "":
			return reply.content, nil
		default:
			return c.lastTurn(ctx)
		}
	}
	return c.lastTurn(ctx)
}

func (c *conversation) lastTurn(ctx context.Context) (string, error) {
	// Some chat templates refuse two user messages in a row.
	if last := &c.messages[len(c.messages)-1]; last.role == userRole {
		last.content += "\n\n" + writeNowPrompt
		c.record(last.role, "", writeNowPrompt)
	} else {
		c.say(userRole, writeNowPrompt)
	}
	reply, err := c.turn(ctx, nil)
	if err == nil && (reply.content == "" || len(reply.calls) > 0) {
		err = errNoAnswer
	}
	return reply.content, err
}

// facts is the incident as the model gets it.
func (c *conversation) facts() string { return asData("incident", compact(c.known.Incident)) }

func (c *conversation) offer() []offeredTool {
	offered := make([]offeredTool, len(c.tools))
	for i, tool := range c.tools {
		offered[i] = offeredTool{Type: "function", Function: function{Name: tool.Name, Description: tool.Description, Parameters: tool.Schema}}
	}
	return offered
}

func (c *conversation) turn(ctx context.Context, tools []offeredTool) (message, error) {
	if c.Progress != nil {
		c.Progress(c.findings)
	}
	reply, err := c.model.complete(ctx, chatRequest{Model: c.model.Name, Messages: c.messages, Tools: tools}, c.Tokens)
	if reply.content = mask.Text(prose(reply.content)); reply.content != "" {
		c.record(assistantRole, "", reply.content)
	}
	// It may be the start of an answer, or thoughts that never reached their closing tag.
	if reply.cutOff && len(reply.calls) == 0 {
		if reply.content != "" {
			c.trail = append(c.trail, incident.Cut(reply.content, maxData))
		}
		err = errCutOff
	}
	return reply, err
}

func (c *conversation) say(role, content string) {
	c.messages = append(c.messages, message{role: role, content: content})
	c.record(role, "", content)
}

func (c *conversation) record(role, tool, content string) {
	c.findings.Transcript = append(c.findings.Transcript, incident.Turn{Role: role, Tool: tool, Content: content})
}

// runCalls answers the calls of one turn. Those beyond the budget are struck from the history,
// since the API wants an answer to each that is in it.
func (c *conversation) runCalls(ctx context.Context, reply message) {
	if reply.content != "" {
		c.trail = append(c.trail, incident.Cut(reply.content, 600))
	}
	reply.content, reply.calls = incident.Cut(reply.content, maxData), head(reply.calls, maxCalls-c.asked)
	var answers []message
	for i, call := range reply.calls {
		c.asked++
		name, args := incident.Cut(call.name, 64), incident.Cut(call.arguments, maxData)
		c.record(assistantRole, name, mask.Text(args))
		result := c.runCall(ctx, name, args)
		c.record(toolRole, name, result)

		if !json.Valid([]byte(args)) || !strings.HasPrefix(strings.TrimSpace(args), "{") {
			args = "{}" // vLLM and Ollama parse the history's arguments, and refuse what is no object
		}
		call.id, call.name, call.arguments = cmp.Or(call.id, fmt.Sprintf("call%05d", c.asked)), cmp.Or(name, "unnamed"), args
		reply.calls[i], answers = call, append(answers, message{role: toolRole, callID: call.id, content: result})
	}
	c.messages = append(append(c.messages, reply), answers...)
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
	if c.answered[question{name, args}] { // small models repeat a call ten times, and as many copies would fill their context
		return "repeated: the result of this call is above"
	}
	result, err := c.tools[at].call(ctx, args)
	if err != nil {
		return "error:\n" + asData(name, err.Error())
	}
	c.seen.WriteString("\n" + result)
	addEvidence(&c.findings, name, result)
	c.trail = append(c.trail, "### "+name+"\n\n"+fenced(incident.Cut(mask.Text(result), 600)))
	c.answered[question{name, args}] = true
	return asData(name, result)
}
