package rpc

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const echo = Method[string, string]("echo")

func serve(t *testing.T, handler func(context.Context, string) (string, error)) (*httptest.Server, func(context.Context, Method[string, string], string) (string, error)) {
	mux := http.NewServeMux()
	echo.Handle(mux, handler)
	server, client := httptest.NewServer(mux), NewClient()
	t.Cleanup(server.Close)
	t.Cleanup(client.Close)
	return server, func(ctx context.Context, method Method[string, string], text string) (string, error) {
		return method.Call(ctx, client, server.Listener.Addr().String(), text)
	}
}

func TestRepliesAndRefusals(t *testing.T) {
	server, call := serve(t, func(_ context.Context, text string) (string, error) {
		return text, map[string]error{"coded": fmt.Errorf("wrapped: %w", &Error{"gone", "it went"}), "plain": errors.New("no")}[text]
	})
	for range 2 {
		if got, err := call(t.Context(), echo, "héllo"); got != "héllo" || err != nil {
			t.Errorf("got %q, %v", got, err)
		}
		server.CloseClientConnections() // a kept connection that has died costs no call
	}
	var refusal *Error
	for text, want := range map[string]Error{"coded": {"gone", "it went"}, "plain": {"", "no"}} {
		if _, err := call(t.Context(), echo, text); !errors.As(err, &refusal) || *refusal != want {
			t.Errorf("%s: got %#v", text, err)
		}
	}
	if _, err := call(t.Context(), "newer", ""); err == nil || errors.As(err, &refusal) || !strings.Contains(err.Error(), "of this version") {
		t.Errorf("got %v", err)
	}
	if _, err := call(t.Context(), echo, strings.Repeat("x", maxRequest)); err == nil || !strings.Contains(err.Error(), "limit of 8 MiB") {
		t.Error("a request above the limit was answered")
	}
}

func TestACallerThatGivesUpEndsTheHandler(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan struct{})
	_, call := serve(t, func(ctx context.Context, _ string) (string, error) {
		defer close(ended)
		cancel()
		<-ctx.Done()
		return "", nil
	})
	if _, err := call(ctx, echo, ""); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	<-ended
}

func TestWhatABrowserCanSendIsRefused(t *testing.T) {
	server, _ := serve(t, func(context.Context, string) (string, error) {
		t.Error("the handler ran")
		return "", nil
	})
	for host, kind := range map[string]string{hostHeader: "text/plain", "localhost": contentType} {
		request, _ := http.NewRequest(http.MethodPost, server.URL+echo.path(), strings.NewReader(`""`))
		request.Host = host
		request.Header.Set("Content-Type", kind)
		response, err := server.Client().Do(request)
		if err != nil {
			t.Fatal(err)
		}
		response.Body.Close()
		if response.StatusCode < 400 {
			t.Errorf("%s as %s: got %s", host, kind, response.Status)
		}
	}
}
