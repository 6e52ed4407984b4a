package watchdog

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestAPeerThatFallsSilentEndsTheCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start, pings := time.Now(), 0
		ctx, stop := Watch(t.Context(), time.Second, 3*time.Second, func(ctx context.Context) error {
			if pings++; pings > 2 {
				<-ctx.Done()
			}
			return ctx.Err()
		})
		defer stop()
		<-ctx.Done()
		if took := time.Since(start); took != 10*time.Second || !errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
			t.Errorf("ended after %v with %v", took, context.Cause(ctx))
		}
	})
}

func TestAQuickCallIsNeverPinged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, stop := Watch(t.Context(), time.Second, time.Second, func(context.Context) error {
			t.Error("pinged")
			return nil
		})
		stop()
		time.Sleep(time.Minute)
	})
}
