package agent

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/meshadmin/meshadmin/introspect"
)

func rankRef(rank int) introspect.Ref {
	return introspect.ProcRef(fmt.Sprint("rank", rank), 1, "tcp://a:1")
}

// distantHost has every rank but rank0, and reads them as a call arrives.
type distantHost struct {
	takes time.Duration
	mu    sync.Mutex
	sizes []int // of its calls
}

func (h *distantHost) send(ctx context.Context, refs []introspect.Ref) (results []introspect.Result, _ error) {
	h.mu.Lock()
	h.sizes = append(h.sizes, len(refs))
	h.mu.Unlock()
	for _, ref := range refs {
		if ref != rankRef(0) {
			results = append(results, introspect.Result{Identity: ref, AsOf: time.Now()})
		}
	}
	select {
	case <-time.After(h.takes):
		return results, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func TestNoSharedAnswerIsOlderThanItsQuestion(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r resolves
		var callers sync.WaitGroup
		host := &distantHost{takes: time.Millisecond}
		for i := range 1000 {
			time.Sleep(7 * time.Microsecond)
			callers.Go(func() {
				asked, ref := time.Now(), rankRef(i%100)
				got, found, err := r.ask(t.Context(), ref, host.send)
				if err != nil || found != (ref != rankRef(0)) || found && (got.Identity != ref || got.AsOf.Before(asked)) {
					t.Errorf("asked for %s at %v: got %+v, %v, %v", ref, asked, got, found, err)
				}
			})
		}
		callers.Wait()
		if len(host.sizes) > 50 || host.sizes[0] != 1 || len(r.latest) > 0 {
			t.Errorf("calls of %v procs left %v", host.sizes, r.latest)
		}
	})
}

func TestAStuckCallHoldsUpNoLaterOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r resolves
		stuck, sound := &distantHost{takes: time.Hour}, &distantHost{takes: time.Second}
		ask := func(host *distantHost, patience time.Duration, want error) {
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			defer cancel()
			if _, _, err := r.ask(ctx, rankRef(1), host.send); !errors.Is(err, want) {
				t.Errorf("with %v to wait: got %v, want %v", patience, err, want)
			}
		}
		var callers sync.WaitGroup
		defer callers.Wait()
		callers.Go(func() { ask(stuck, time.Minute, context.DeadlineExceeded) })
		synctest.Wait()
		// Nor does the caller that began a call take it along when it gives up.
		callers.Go(func() { ask(sound, 100*time.Millisecond, context.DeadlineExceeded) })
		synctest.Wait()
		ask(sound, 2*time.Second, nil)
	})
}
