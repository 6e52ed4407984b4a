package investigate

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/hashicorp/go-retryablehttp"
	openai "github.com/sashabaranov/go-openai"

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

// transport bounds an answer. It also adds a temperature of 0, which the library takes for none.
type transport struct{ exact bool }

func (t transport) Do(request *http.Request) (*http.Response, error) {
	body, err := io.ReadAll(request.Body)
	if err != nil {
		return nil, err
	}
	if t.exact {
		body = bytes.Replace(body, []byte("{"), []byte(`{"temperature":0,`), 1)
	}
	repeatable := &retryablehttp.Request{Request: request}
	if err := repeatable.SetBody(body); err != nil {
		return nil, err
	}
	response, err := retrying.Do(repeatable)
	if err == nil {
		response.Body = http.MaxBytesReader(nil, response.Body, maxReplyBytes)
	}
	return response, err
}

// complete asks for one turn, within the budget.
func (m *Model) complete(ctx context.Context, request openai.ChatCompletionRequest, exact bool, tokens Budget) (none openai.ChatCompletionMessage, _ error) {
	if tokens != nil {
		if err := tokens.Allow(ctx); err != nil {
			return none, cmp.Or(context.Cause(ctx), err)
		}
	}
	config := openai.DefaultConfig(m.Key)
	config.BaseURL, config.HTTPClient = strings.TrimRight(m.URL, "/"), transport{exact}
	if parsed, err := url.Parse(config.BaseURL); err == nil && parsed.Path == "" {
		config.BaseURL += "/v1"
	}
	response, err := openai.NewClientWithConfig(config).CreateChatCompletion(ctx, request)
	if err != nil {
		return none, cmp.Or(context.Cause(ctx), m.explain(err))
	}
	if tokens != nil {
		used := max(response.Usage.TotalTokens, response.Usage.PromptTokens+response.Usage.CompletionTokens)
		if used <= 0 { // a server that does not count must not escape the cap
			used = (len(compact(request)) + len(compact(response.Choices))) / 3
		}
		if err := tokens.Spend(min(used, math.MaxInt32)); err != nil {
			return none, err
		}
	}
	if len(response.Choices) == 0 {
		return none, errors.New("the model server's answer has no choices")
	}
	return response.Choices[0].Message, nil
}

func (m *Model) explain(err error) error {
	status, detail := 0, err.Error()
	if other, ok := errors.AsType[*openai.RequestError](err); ok {
		status, detail = other.HTTPStatusCode, string(other.Body)
	} else if refusal, ok := errors.AsType[*openai.APIError](err); ok {
		status, detail = refusal.HTTPStatusCode, refusal.Message
	}
	if m.Key != "" {
		detail = strings.ReplaceAll(detail, m.Key, mask.Hidden) // some servers quote it back
	}
	switch detail = oneLine(detail, 200); status {
	case 0:
		return fmt.Errorf("the model server gave no usable answer: %s", detail)
	case http.StatusBadRequest, http.StatusUnprocessableEntity:
		return fmt.Errorf("%w: %s", errRejected, detail)
	}
	return fmt.Errorf("the model server answered HTTP %d: %s", status, detail)
}
