// Package watchdog tells a slow peer from a silent one, so that a long call need not wait out
// its whole deadline for a peer that answers nothing at all.
package watchdog

import (
	"context"
	"sync"
	"time"
)

// Watch returns a context for a long call. Once the call has taken delay, ping is run with the
// time limit patience, and again after each further patience. If ping fails, the context is
// cancelled with that error as its cause. Stop ends the watch and the context.
func Watch(parent context.Context, delay, patience time.Duration, ping func(context.Context) error) (ctx context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(parent)
	done := make(chan struct{})
	// Most calls end before the delay, and so need no goroutine.
	timer := time.AfterFunc(delay, func() {
		defer close(done)
		for ctx.Err() == nil {
			bounded, release := context.WithTimeout(ctx, patience)
			err := ping(bounded)
			release()
			if err != nil {
				cancel(err)
			}
			select {
			case <-ctx.Done():
			case <-time.After(patience):
			}
		}
	})
	return ctx, sync.OnceFunc(func() {
		if cancel(nil); !timer.Stop() {
			<-done
		}
	})
}
