// Package watchdog tells a slow peer from a silent one, so that a long call need not wait out
// its whole deadline for a peer that answers nothing at all.
package watchdog

import (
	"context"
	"time"
)

// Watch returns a context for a long call. Once the call has taken delay, ping is run with the
// time limit patience, and again after each further patience. If ping fails, the context is
// cancelled with that error as its cause. Stop ends the watch and the context.
func Watch(parent context.Context, delay, patience time.Duration, ping func(context.Context) error) (ctx context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(parent)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(delay):
			}
			bounded, release := context.WithTimeout(ctx, patience)
			err := ping(bounded)
			release()
			if err != nil {
				cancel(err)
			}
			delay = patience
		}
	}()
	return ctx, func() {
		cancel(nil)
		<-done
	}
}
