package rpc

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
)

func TestATerseCallKeepsItsConnectionWhileThatLives(t *testing.T) {
	ctx, giveUp := context.WithCancel(t.Context())
	mux, abandoned := http.NewServeMux(), make(chan struct{})
	Terse("echo").Handle(mux, func(ctx context.Context, data []byte) ([]byte, error) {
		switch string(data) {
		case "unreadable":
			return nil, errors.New("no")
		case "wait":
			giveUp()
			<-ctx.Done()
			close(abandoned)
		}
		return data, nil
	})
	server, client := httptest.NewServer(mux), NewClient()
	defer server.Close()
	defer client.Close()
	var dials atomic.Int32
	client.Dial = func(ctx context.Context, network, addr string) (net.Conn, error) {
		dials.Add(1)
		return new(net.Dialer).DialContext(ctx, network, addr)
	}
	call := func(name Terse, text string) (string, error) {
		data, err := name.Call(ctx, client, server.Listener.Addr().String(), []byte(text))
		return string(data), err
	}
	for round := range int32(2) {
		for _, text := range []string{"", "héllo", strings.Repeat("x", 100_000)} {
			if got, err := call("echo", text); got != text || err != nil || dials.Load() != round+1 {
				t.Errorf("got %.20q, %v after %d dials", got, err, dials.Load())
			}
		}
		server.CloseClientConnections()
	}
	for name, text := range map[Terse]string{"echo": "unreadable", "newer": ""} {
		if _, err := call(name, text); !errors.Is(err, errors.ErrUnsupported) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	if _, err := call("echo", "wait"); err == nil {
		t.Error("a caller that gave up got an answer")
	}
	<-abandoned
}
