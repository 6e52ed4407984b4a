package client

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"
	"syscall"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/bounded"
	"github.com/meshadmin/meshadmin/internal/watchdog"
)

// ErrNoGateway is in the error of a call that no gateway answered: nothing listens at the
// address, or what listens is silent or is something else.
var ErrNoGateway = errors.New("no gateway")

const (
	defaultPatience = 4 * time.Second
	// maxAnswer keeps a server that is not a gateway from filling our memory.
	maxAnswer = 1 << 30
	// maxRefusal is for an error, or whatever another kind of server sends.
	maxRefusal = 16 << 20
	jsonType   = "application/json"

	startRemedy = "start the job with `meshadmin run`, or name a running gateway with --addr; " +
		"`meshadmin diagnose --attach PID` needs none for a job that already hangs, nor --from DIR for one that has ended"
	portRemedy = "give --addr the agent's --http address"
)

// Client calls one gateway. It is safe for concurrent use. A call lasts as long as its context
// allows, provided that the gateway still answers other requests meanwhile.
type Client struct {
	base  string
	http  *http.Client
	token string
	// patience is how long a gateway may take to show that it is alive. 0 is for ever.
	patience time.Duration
}

// New returns a client for a URL, or for HOST[:PORT] over plain HTTP with 1729 as the default
// port. It makes no call. Proxy variables are honoured, except for loopback.
func New(address string, options ...Option) (*Client, error) {
	base, err := baseURL(address)
	if err != nil {
		return nil, err
	}
	// A gateway never redirects, so whatever does is reported, not followed.
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	c := &Client{base: base, http: &http.Client{CheckRedirect: stay}, patience: defaultPatience}
	for _, option := range options {
		option(c)
	}
	return c, nil
}

// URL is the gateway's address, with a scheme and without a final slash.
func (c *Client) URL() string { return c.base }

type request struct {
	method string
	path   string
	query  url.Values
	body   any
	// languages is the Accept-Language header.
	languages string
}

func get(path string, query url.Values) request {
	return request{method: http.MethodGet, path: path, query: query}
}

func post(path string, body any) request {
	return request{method: http.MethodPost, path: path, body: body}
}

// fetch decodes a JSON answer. Any JSON object decodes as any struct, so plausible has to tell
// a gateway's answer from that of some other server.
func fetch[T any](ctx context.Context, c *Client, call request, plausible func(T) bool) (T, error) {
	var answer, zero T
	data, err := c.send(ctx, call, jsonType)
	if err != nil {
		return zero, err
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	if err := decoder.Decode(&answer); err != nil || !plausible(answer) {
		return zero, c.noGateway(fmt.Sprintf("its answer to %s is not a gateway's", call.path), portRemedy)
	}
	return answer, nil
}

// send returns the body of a success, which must have the given media type.
func (c *Client) send(ctx context.Context, call request, mediaType string) ([]byte, error) {
	if c.patience > 0 {
		watched, stop := watchdog.Watch(ctx, c.patience/4, c.patience, c.ping)
		defer stop()
		ctx = watched
	}
	response, err := c.roundTrip(ctx, call)
	if err != nil {
		return nil, c.explain(ctx, err)
	}
	defer response.Body.Close()
	got, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type"))
	if response.StatusCode/100 == 2 && got == mediaType {
		data, err := bounded.ReadAll(response.Body, maxAnswer)
		if errors.Is(err, bounded.TooLarge{Limit: maxAnswer}) {
			return nil, fmt.Errorf("the answer to %s is %w", call.path, err)
		} else if err != nil {
			return nil, c.explain(ctx, err)
		}
		return data, nil
	}
	data, err := io.ReadAll(io.LimitReader(response.Body, maxRefusal))
	if err != nil {
		return nil, c.explain(ctx, err)
	}
	var envelope dto.APIErrorEnvelope
	if json.Unmarshal(data, &envelope) == nil && envelope.Error.Code != "" {
		return nil, &envelope.Error
	}
	if bytes.HasPrefix(data, []byte("Client sent an HTTP request to an HTTPS server")) {
		return nil, c.noGateway("the port serves HTTPS", "begin --addr with https://")
	}
	answered := fmt.Sprintf("something else answered %s with HTTP %d and the type %.60q", call.path, response.StatusCode, got)
	if response.StatusCode == http.StatusMethodNotAllowed { // Monarch's answer to a POST that it lacks
		return nil, fmt.Errorf("%w (%w)", c.noGateway(answered, portRemedy), errors.ErrUnsupported)
	}
	return nil, c.noGateway(answered, portRemedy)
}

func (c *Client) roundTrip(ctx context.Context, call request) (*http.Response, error) {
	var body bytes.Buffer
	if call.body != nil {
		if err := json.NewEncoder(&body).Encode(call.body); err != nil {
			return nil, err
		}
	}
	outgoing, err := http.NewRequestWithContext(ctx, call.method, c.base+call.path, &body)
	if err != nil {
		return nil, err
	}
	outgoing.URL.RawQuery = call.query.Encode()
	if call.body != nil {
		outgoing.Header.Set("Content-Type", jsonType)
	}
	if c.token != "" {
		outgoing.Header.Set("Authorization", "Bearer "+c.token)
	}
	if call.languages != "" {
		outgoing.Header.Set("Accept-Language", call.languages)
	}
	return c.http.Do(outgoing)
}

// ping fails only on silence. Any answer is a sign of life, and so is a refusal: a gateway
// that is shutting down takes no new connection, but finishes the calls that it has.
func (c *Client) ping(ctx context.Context) error {
	response, err := c.roundTrip(ctx, get("/v1/admin", nil))
	if err == nil {
		_ = response.Body.Close()
	} else if ctx.Err() != nil {
		return c.noGateway(fmt.Sprintf("nothing answered within %v", c.patience), "see whether its agent or host is stopped, or name another gateway with --addr")
	}
	return nil
}

func (c *Client) explain(ctx context.Context, err error) error {
	if cause := context.Cause(ctx); errors.Is(cause, ErrNoGateway) {
		return cause
	}
	if ctx.Err() != nil {
		return fmt.Errorf("waiting for the gateway at %s: %w", c.base, ctx.Err())
	}
	if errors.Is(err, syscall.ECONNREFUSED) {
		return c.noGateway("connection refused", startRemedy)
	}
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err // without the URL, which the line has already
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return c.noGateway(fmt.Sprintf("%.200v", err), "use a name that its certificate has, and give its authority with --tls-ca")
	}
	return c.noGateway(fmt.Sprintf("%.200v", err), portRemedy)
}

func (c *Client) noGateway(cause, remedy string) error {
	return fmt.Errorf("%w at %s: %s; %s", ErrNoGateway, c.base, cause, remedy)
}
