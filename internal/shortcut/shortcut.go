// Package shortcut hands a gateway's answer to a client in the same process as it is. For the nodes
// of a large mesh, the way through JSON would take longer than asking all the hosts.
package shortcut

import "context"

type key struct{}

// Slot is where an answer is left.
type Slot[T any] struct {
	Answer T
	Filled bool
}

// Expect returns the context for one request, whose handler runs on the caller's goroutine.
func Expect[T any](ctx context.Context) (context.Context, *Slot[T]) {
	slot := new(Slot[T])
	return context.WithValue(ctx, key{}, slot), slot
}

// Deliver returns what the handler has yet to send: the answer, or a zero one if the caller has it
// already. The answer must share no memory that anybody changes later.
func Deliver[T any](ctx context.Context, answer T) (rest T) {
	slot, expected := ctx.Value(key{}).(*Slot[T])
	if !expected {
		return answer
	}
	slot.Answer, slot.Filled = answer, true
	return rest
}
