package agent

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/meshadmin/meshadmin/introspect"
)

// RelayHandler answers what the gateway of another agent sends.
type RelayHandler func(ctx context.Context, message json.RawMessage) (json.RawMessage, error)

const relayName = "relay"

var relayCall = call[json.RawMessage, json.RawMessage]{relayName, (*Agent).relayed}

// Relay takes a message to the gateway of a host, and returns its answer. Gateways cannot call one
// another themselves, since each usually listens on its own loopback.
func (a *Agent) Relay(ctx context.Context, host introspect.Ref, message json.RawMessage) (json.RawMessage, error) {
	return relayCall.ask(ctx, a, host, message)
}

// OnRelay sets who answers the messages for this host.
func (a *Agent) OnRelay(handler RelayHandler) { a.relay.Store(&handler) }

func (a *Agent) relayed(ctx context.Context, _ introspect.Ref, message json.RawMessage) (json.RawMessage, error) {
	handler := a.relay.Load()
	if handler == nil {
		return nil, errors.New("its gateway has not started yet")
	}
	return (*handler)(ctx, message)
}
