package investigate

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/hashicorp/go-retryablehttp"

	"github.com/meshadmin/meshadmin/internal/mask"
)

// Model is a model behind an OpenAI-compatible API.
type Model struct {
	// URL is what comes before /chat/completions. One without a path gets /v1.
	URL, Key string
	// Name investigates, and SummaryName puts the answer into fields.
	Name, SummaryName string
	// Timeout bounds the investigation, and SummaryTimeout what follows it.
	Timeout, SummaryTimeout time.Duration
}

const (
	maxReplyBytes = 1 << 20
	longestWait   = 10 * time.Second
)

// errRejected is a request that the server will not take as it is, such as tools for a model that has none.
var errRejected = errors.New("the model server rejected the request")

// retrying tries three times after a 429, a 5xx or a broken connection.
var retrying = &retryablehttp.Client{
	HTTPClient: &http.Client{}, RetryMax: 2, RetryWaitMin: 500 * time.Millisecond, RetryWaitMax: longestWait,
	CheckRetry: retryablehttp.DefaultRetryPolicy, ErrorHandler: retryablehttp.PassthroughErrorHandler,
	Backoff: func(least, most time.Duration, try int, response *http.Response) time.Duration {
		return min(most, retryablehttp.DefaultBackoff(least, most, try, response)) // whatever Retry-After says
	},
}

// completion is a server's answer.
type completion struct {
	Choices []struct {
		Message      fields
		FinishReason string `json:"finish_reason"`
	}
	Usage struct {
		Total      int `json:"total_tokens"`
		Prompt     int `json:"prompt_tokens"`
		Completion int `json:"completion_tokens"`
	}
	// Error comes with a status of 200 from a proxy that has begun to answer before the model failed.
	Error any
}

// complete asks for one turn, within the budget.
func (m *Model) complete(ctx context.Context, request chatRequest, tokens Budget) (none message, _ error) {
	if tokens != nil {
		if err := tokens.Allow(ctx); err != nil {
			return none, cmp.Or(context.Cause(ctx), err)
		}
	}
	sent := compact(request)
	status, body, err := m.post(ctx, sent)
	var answer completion
	if err == nil && status/100 == 2 {
		err = json.Unmarshal(body, &answer)
	}
	if err != nil {
		return none, cmp.Or(context.Cause(ctx), fmt.Errorf("the model server gave no usable answer: %s", m.quote(err.Error())))
	}
	if status/100 != 2 || answer.Error != nil && len(answer.Choices) == 0 {
		return none, m.refusal(request, status, body)
	}
	if tokens != nil {
		used := max(answer.Usage.Total, answer.Usage.Prompt+answer.Usage.Completion)
		if used <= 0 { // a server that does not count must not escape the cap
			used = (len(sent) + len(body)) / 3
		}
		if err := tokens.Spend(min(used, math.MaxInt32)); err != nil {
			return none, err
		}
	}
	if len(answer.Choices) == 0 {
		return none, errors.New("the model server's answer has no choices")
	}
	reply := readMessage(answer.Choices[0].Message)
	reply.cutOff = answer.Choices[0].FinishReason == "length"
	return reply, nil
}

func (m *Model) post(ctx context.Context, body string) (status int, answer []byte, _ error) {
	base, err := url.Parse(strings.TrimRight(m.URL, "/"))
	if err != nil {
		return 0, nil, err
	}
	base.Path = cmp.Or(base.Path, "/v1")
	request, err := retryablehttp.NewRequestWithContext(ctx, http.MethodPost, base.JoinPath("chat/completions").String(), []byte(body))
	if err != nil {
		return 0, nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Accept", "application/json")
	if m.Key != "" {
		request.Header.Set("Authorization", "Bearer "+m.Key)
	}
	response, err := retrying.Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	answer, err = io.ReadAll(http.MaxBytesReader(nil, response.Body, maxReplyBytes))
	return response.StatusCode, answer, err
}

// Servers agree on no status for a model that takes no tools.
var aboutTools = regexp.MustCompile(`(?i)\btool|\bfunction.call`)

func (m *Model) refusal(request chatRequest, status int, body []byte) error {
	var envelope fields
	_ = json.Unmarshal(body, &envelope)
	detail := cmp.Or(field[string](field[fields](envelope, "error"), "message"), field[string](envelope, "error"), string(body))
	if status == http.StatusBadRequest || status == http.StatusUnprocessableEntity || len(request.Tools) > 0 && aboutTools.MatchString(detail) {
		return fmt.Errorf("%w: %s", errRejected, m.quote(detail))
	}
	return fmt.Errorf("the model server answered HTTP %d: %s", status, m.quote(detail))
}

// quote makes a server's words fit to show.
func (m *Model) quote(text string) string {
	if m.Key != "" {
		text = strings.ReplaceAll(text, m.Key, mask.Hidden) // some servers quote it back
	}
	return oneLine(text, 200)
}
