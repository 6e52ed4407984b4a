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
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/incident"
)

// fields is a JSON object whose fields are read one by one, so that a wrong one costs only itself.
type fields map[string]json.RawMessage

func field[T any](object fields, name string) (value T) {
	_ = json.Unmarshal(object[name], &value)
	return value
}

// extract is the second pass, which puts an answer into the report's fields.
func (c *conversation) extract(ctx context.Context, answer string) {
	f := &c.findings
	object, err := c.summarise(ctx, answer)
	if err != nil {
		f.Fallback, f.ModelError = true, cmp.Or(f.ModelError, "putting the answer into fields: "+err.Error())
	}
	if !f.Confirmed {
		cause := oneLine(field[string](object, "root_cause"), maxRootCause)
		if cause == "" && !f.Salvaged {
			cause = firstParagraph(answer)
		}
		// The engine's target goes with the engine's sentence, and not with another.
		if target := c.provenTarget(field[fields](object, "pinpoint_target")); cause != "" && !c.blamesAnotherTime(cause, target) {
			f.RootCause, f.Target = cause, target
		}
		c.takeStart(field[string](object, "affected_window"))
	}
	for _, action := range head(field[[]fields](object, "suggested_actions"), maxListed) {
		c.takeAction(action)
	}
}

func (c *conversation) summarise(ctx context.Context, answer string) (fields, error) {
	limit := min(c.model.SummaryTimeout, c.model.Timeout)
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("it ran into the --llm-summary-timeout of %v", limit))
	defer cancel()
	request := chatRequest{Model: cmp.Or(c.model.SummaryName, c.model.Name), Temperature: new(0.0), Messages: []message{
		{role: systemRole, content: extractorRole},
		{role: userRole, content: c.facts() + "\n\n" + asData("findings", answer) + "\n\n" + c.words.answerIn},
	}}
	reply, err := c.model.complete(ctx, request, c.Tokens)
	if errors.Is(err, errRejected) { // reasoning models take no temperature
		request.Temperature = nil
		reply, err = c.model.complete(ctx, request, c.Tokens)
	}
	if err != nil {
		return nil, err
	}
	return firstObject(prose(reply.content))
}

// firstObject finds the first JSON object with one of our fields, whatever stands around it.
func firstObject(text string) (fields, error) {
	for tries := 0; tries < 20 && strings.Contains(text, "{"); tries++ {
		text = text[strings.Index(text, "{"):]
		var object fields
		if json.NewDecoder(strings.NewReader(text)).Decode(&object) == nil {
			if object["pinpoint_target"] == nil {
				object["pinpoint_target"] = object["pinpointed_target"]
			}
			if object["root_cause"] != nil || object["pinpoint_target"] != nil || object["suggested_actions"] != nil {
				return object, nil
			}
		}
		text = text[1:]
	}
	return nil, errors.New("its answer holds no JSON object with the fields asked for")
}

// provenTarget keeps only what the mesh or the alert has shown.
func (c *conversation) provenTarget(claim fields) incident.Target {
	seen := c.seen.String()
	shows := func(pattern string) bool {
		found, _ := regexp.MatchString(pattern, seen)
		return found
	}
	word := func(name string) string {
		text := oneLine(field[string](claim, name), maxSummary)
		if text == "" || !shows(asWord(text)) {
			return ""
		}
		return text
	}
	target := incident.Target{Host: word("host"), Proc: word("proc"), File: word("file"), Service: word("service"), Command: word("cmd")}
	if pid := field[int](claim, "pid"); pid > 0 && shows(`pid\W{1,3}`+strconv.Itoa(pid)+`\b`) {
		target.PID = pid
	}
	line := field[int](claim, "line")
	if target.File != "" && line > 0 && shows(regexp.QuoteMeta(target.File)+`\W+(?:line\W+)?`+strconv.Itoa(line)+`\b`) {
		target.Line = line
	}
	return target
}

// asWord is the pattern of a name that is no part of a longer one.
func asWord(name string) string { return `(?:^|[^\w-])` + regexp.QuoteMeta(name) + `(?:$|[^\w-])` }

// blamesAnotherTime reports whether a claim names a fault that does not overlap the incident, as the
// tools that read the mesh as it is now will show.
func (c *conversation) blamesAnotherTime(cause string, target incident.Target) bool {
	return slices.ContainsFunc(c.known.OtherFaults, func(other dto.Finding) bool {
		named, _ := regexp.MatchString(asWord(other.Component), cause+" "+target.Proc+" "+target.Host)
		// A finding with no host is a whole job, whose name may be any word.
		return named && other.Host != "" || other.PID != 0 && other.PID == target.PID
	})
}

// takeStart lets a window move the report's start back, by up to a day: a metric may show trouble from
// before the alert. The rest of the window is known better than a model knows it.
func (c *conversation) takeStart(window string) {
	start, _, _ := strings.Cut(window, "/")
	if from, err := time.Parse(time.RFC3339, start); err == nil && from.Before(c.findings.From) && c.findings.From.Sub(from) < 24*time.Hour {
		c.findings.From = from
	}
}

// Operators paste commands, and a job's output can steer a model. So only those of ours that read are kept.
var harmless = regexp.MustCompile(`^meshadmin (?:tree|get|stacks|diagnose)(?: (?:--native|--json|\w[\w./-]*))*$`)

func (c *conversation) takeAction(claim fields) {
	among := func(name string, words ...string) string {
		return words[max(0, slices.Index(words, strings.ToLower(field[string](claim, name))))]
	}
	action := incident.Action{
		Label:    oneLine(field[string](claim, "label"), maxSummary),
		Category: among("category", "mutate", "capacity", "observe"),
		Danger:   among("danger", "medium", "high", "low", "none"),
		Command:  harmless.FindString(field[string](claim, "command")),
	}
	if action.Label != "" {
		c.findings.Actions = append(c.findings.Actions, action)
	}
}
