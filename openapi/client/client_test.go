package client

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
)

// The calls that succeed are tested against a real gateway, in package admin.

func mustNew(t *testing.T, address string) *Client {
	t.Helper()
	c, err := New(address)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func serve(t *testing.T, handler http.HandlerFunc) *Client {
	t.Helper()
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return mustNew(t, server.URL)
}

func answering(status int, mediaType, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", mediaType)
		w.Header().Set("Location", "/login")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func listen(t *testing.T) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return listener
}

func wantNoGateway(t *testing.T, c *Client, cause string) {
	t.Helper()
	_, err := c.Root(t.Context())
	if !errors.Is(err, ErrNoGateway) {
		t.Fatalf("got %v, want ErrNoGateway", err)
	}
	for _, want := range []string{c.URL(), cause, "--addr"} {
		if line := err.Error(); !strings.Contains(line, want) || strings.ContainsAny(line, "\n\x1b") {
			t.Errorf("%q is not one plain line with %q", line, want)
		}
	}
}

func TestAddresses(t *testing.T) {
	for address, want := range map[string]string{
		"127.0.0.1:8000":          "http://127.0.0.1:8000",
		" node-a\n":               "http://node-a:1729",
		":8000":                   "http://127.0.0.1:8000",
		"::1":                     "http://[::1]:1729",
		"[::1]":                   "http://[::1]:1729",
		"HTTP://node-a:1/":        "http://node-a:1",
		"https://node-a/prefix//": "https://node-a/prefix",
	} {
		if got := mustNew(t, address).URL(); got != want {
			t.Errorf("%q gives %s, want %s", address, got, want)
		}
	}
	for _, address := range []string{"", "http://", "tcp://a:1", "a:b", "a:70000", "a b", "a?x=1", "user:secret@a"} {
		if _, err := New(address); err == nil || !strings.Contains(err.Error(), "HOST:PORT") {
			t.Errorf("%q gives %v", address, err)
		}
	}
}

func TestARefusedConnection(t *testing.T) {
	listener := listen(t)
	listener.Close()
	wantNoGateway(t, mustNew(t, listener.Addr().String()), "connection refused")
}

func TestASilentListener(t *testing.T) {
	c := mustNew(t, listen(t).Addr().String())
	c.patience = 20 * time.Millisecond
	wantNoGateway(t, c, "nothing answered")
}

func TestSomeOtherServer(t *testing.T) {
	wantNoGateway(t, serve(t, answering(404, "text/html", "<h1>\x1b[2J\n")), "HTTP 404")
	wantNoGateway(t, serve(t, answering(200, "text/html", "<h1>")), "text/html")
	wantNoGateway(t, serve(t, answering(302, "", "")), "HTTP 302")
	wantNoGateway(t, serve(t, answering(200, jsonType, `{"status":"up"}`)), "not a gateway's")
	wantNoGateway(t, serve(t, answering(200, jsonType, `[`)), "not a gateway's")
	wantNoGateway(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
		conn, _, _ := http.NewResponseController(w).Hijack()
		_, _ = io.WriteString(conn, "SSH-2.0-\x1b[2J\r\n")
		conn.Close()
	}), "malformed")
}

func TestASlowCallToALiveGatewayIsAwaited(t *testing.T) {
	pinged := make(chan struct{})
	release := sync.OnceFunc(func() { close(pinged) })
	c := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/v1/admin" {
			http.NotFound(w, r)
			release()
			return
		}
		<-pinged
		answering(200, "text/plain; charset=utf-8", "root\n")(w, r)
	})
	if tree, err := c.Tree(t.Context()); err != nil || tree != "root\n" {
		t.Errorf("got %q, %v", tree, err)
	}
}

func TestTheCallersOwnDeadlineIsNotBlamedOnTheGateway(t *testing.T) {
	wait := func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }
	for _, c := range []*Client{serve(t, wait), InProcess(http.HandlerFunc(wait))} {
		c.patience = 0
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
		if _, err := c.Root(ctx); !errors.Is(err, context.DeadlineExceeded) || errors.Is(err, ErrNoGateway) {
			t.Errorf("got %v", err)
		}
		cancel()
	}
}

func TestTheEnvelopeIsATypedError(t *testing.T) {
	_, err := serve(t, answering(404, jsonType, `{"error":{"code":"not_found","message":"no such proc"}}`)).Resolve(t.Context(), "x")
	if sent, ok := errors.AsType[*dto.APIError](err); !ok || sent.Code != dto.CodeNotFound || err.Error() != "no such proc" {
		t.Errorf("got %#v", err)
	}
}

func TestAnOpaqueReferenceArrivesIntact(t *testing.T) {
	const reference = "a+b<c>[0]%2F?x#y@unix:@/../z"
	c := serve(t, func(w http.ResponseWriter, r *http.Request) {
		answering(200, jsonType, `{"identity":"`+strings.TrimPrefix(r.URL.Path, "/v1/")+`"}`)(w, r)
	})
	if node, err := c.Resolve(t.Context(), reference); err != nil || node.Identity != reference {
		t.Errorf("got %q, %v", node.Identity, err)
	}
}
