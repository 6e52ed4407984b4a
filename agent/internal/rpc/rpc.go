// Package rpc carries calls between agents, as JSON over HTTP with kept connections.
package rpc

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/meshadmin/meshadmin/internal/bounded"
)

const (
	// No web page can send this type to another origin without asking first, which we never answer.
	contentType = "application/vnd.meshadmin.rpc+json"
	// A page that has rebound its own name to our address still cannot send this Host.
	hostHeader = "meshadmin.invalid"
	maxRequest = 8 << 20
	maxReply   = 256 << 20
	// maxItems in a request admit a channel to each rank of 16,000 hosts.
	maxItems = 1 << 18
)

const wrongPort = "this port is for meshadmin's agents; the API is at --http"

// bodies is one for the process, as its memory is.
var bodies = bounded.NewGate(maxRequest)

// Error is a refusal by the agent that was called, as opposed to a failure to reach it.
type Error struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

func (e *Error) Error() string { return e.Message }

// Method names a call and fixes the types of its request and reply.
type Method[Request, Reply any] string

func (m Method[Request, Reply]) path() string { return "/rpc/v1/" + string(m) }

// Handle serves the method. An error of the handler that is no *Error reaches the caller as one
// without a code.
func (m Method[Request, Reply]) Handle(mux *http.ServeMux, handler func(context.Context, Request) (Reply, error)) {
	mux.HandleFunc("POST "+hostHeader+m.path(), func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Content-Type") != contentType {
			http.Error(w, wrongPort, http.StatusBadRequest)
			return
		}
		// Only once the body is read does the server notice a caller that has gone.
		body, done, err := bodies.ReadBody(r, maxRequest)
		defer done()
		if listed, members := bounded.Items(body); listed+members > maxItems {
			err = fmt.Errorf("more than the limit of %d values", maxItems)
		}
		var request Request
		if err == nil && json.Unmarshal(body, &request) != nil {
			http.Error(w, wrongPort, http.StatusBadRequest)
			return
		}

		w.Header().Set("Content-Type", contentType)
		var data []byte
		var reply Reply
		if err != nil {
			err = fmt.Errorf("the call %q is refused: %w", m, err)
		} else if reply, err = handler(r.Context(), request); err == nil {
			data, err = encode(reply)
		}
		if err != nil {
			refusal := &Error{Message: err.Error()}
			errors.As(err, &refusal)
			w.WriteHeader(http.StatusUnprocessableEntity)
			_ = json.NewEncoder(w).Encode(refusal)
			return
		}
		w.Header().Set("Content-Length", strconv.Itoa(len(data)))
		_, _ = w.Write(data)
	})
}

// Client calls other agents.
type Client struct {
	// Dial opens connections. It may be replaced before the first call.
	Dial func(ctx context.Context, network, addr string) (net.Conn, error)

	transport atomic.Pointer[http.Transport]
	idle      idleConns // of terse calls
}

// NewClient returns a client that ignores proxy variables.
func NewClient() *Client {
	c := &Client{Dial: new(net.Dialer).DialContext}
	c.transport.Store(c.newTransport(nil))
	return c
}

func (c *Client) newTransport(config *tls.Config) *http.Transport {
	return &http.Transport{
		TLSClientConfig:     config,
		TLSHandshakeTimeout: 10 * time.Second, // a handshake outlives the call that began it
		DialContext:         func(ctx context.Context, network, addr string) (net.Conn, error) { return c.Dial(ctx, network, addr) },
		MaxIdleConnsPerHost: 64,
		IdleConnTimeout:     idleFor,
		DisableCompression:  true,
	}
}

// Close drops the kept connections.
func (c *Client) Close() {
	c.transport.Load().CloseIdleConnections()
	c.idle.closeOlder(0)
}

// Call runs the method on the agent at addr. Every method only reads, so it may be sent twice.
func (m Method[Request, Reply]) Call(ctx context.Context, c *Client, addr string, request Request) (Reply, error) {
	var reply Reply
	body, err := json.Marshal(request)
	if err != nil {
		return reply, err
	}
	transport, scheme := c.transport.Load(), "http://"
	if transport.TLSClientConfig != nil {
		scheme = "https://"
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, scheme+addr+m.path(), bytes.NewReader(body))
	if err != nil {
		return reply, err
	}
	req.Host = hostHeader
	req.Header.Set("Content-Type", contentType)
	req.Header["Idempotency-Key"] = nil // retry when a kept connection turns out to be dead
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return reply, err
	}
	defer resp.Body.Close()
	data, err := readReply(resp)
	if err != nil {
		return reply, err
	}
	if resp.StatusCode == http.StatusNotFound {
		return reply, fmt.Errorf("%s does not know the call %q: is it an agent of this version? (%w)", addr, m, errors.ErrUnsupported)
	}
	if resp.Header.Get("Content-Type") != contentType {
		return reply, fmt.Errorf("%s answered %s to the call %q: is it an agent of this version?", addr, resp.Status, m)
	}
	if resp.StatusCode != http.StatusOK {
		refusal := new(Error)
		if err := json.Unmarshal(data, refusal); err != nil {
			return reply, err
		}
		return reply, refusal
	}
	err = decode(data, &reply)
	return reply, err
}
