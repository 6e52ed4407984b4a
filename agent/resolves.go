package agent

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/meshadmin/meshadmin/introspect"
)

const (
	maxBatch = 64
	// batchPatience is how long a batch waits for the one before it, which may be stuck.
	batchPatience = 10 * time.Millisecond
)

// resolves sends the questions about one host's procs that arrive during a call to that host as one
// call after it. Nobody joins a call that has been sent, so no answer is older than its question.
// A question that finds no call under way goes at once. The zero value is ready.
type resolves struct {
	mu     sync.Mutex
	latest map[string]*batch // by location
}

// batch is one call, and its callers.
type batch struct {
	// These are guarded by resolves.mu.
	refs    []introspect.Ref
	callers int
	closed  bool

	cancel  context.CancelFunc
	done    chan struct{}
	results []introspect.Result // of those that were found
	err     error
}

// sender resolves some procs of one host.
type sender func(context.Context, []introspect.Ref) ([]introspect.Result, error)

// ask reports false if the host has no such proc, and returns the context's error as it is.
func (r *resolves) ask(ctx context.Context, ref introspect.Ref, send sender) (introspect.Result, bool, error) {
	b := r.join(ref, send)
	defer r.leave(b)
	select {
	case <-ctx.Done():
		return introspect.Result{}, false, ctx.Err()
	case <-b.done:
	}
	if i := slices.IndexFunc(b.results, func(result introspect.Result) bool { return result.Identity == ref }); i >= 0 && b.err == nil {
		return b.results[i], true, nil
	}
	return introspect.Result{}, false, b.err
}

func (r *resolves) join(ref introspect.Ref, send sender) *batch {
	r.mu.Lock()
	defer r.mu.Unlock()
	b := r.latest[ref.Location()]
	if b == nil || b.closed || len(b.refs) == maxBatch {
		b = r.start(ref.Location(), b, send)
	}
	if !slices.Contains(b.refs, ref) {
		b.refs = append(b.refs, ref)
	}
	b.callers++
	return b
}

// start needs mu held. The call lasts for as long as it has a caller, each of whom has a deadline.
func (r *resolves) start(location string, before *batch, send sender) *batch {
	ctx, cancel := context.WithCancel(context.Background())
	b := &batch{cancel: cancel, done: make(chan struct{})}
	if r.latest == nil {
		r.latest = map[string]*batch{}
	}
	r.latest[location] = b
	go func() {
		defer close(b.done)
		if before != nil {
			select {
			case <-before.done:
			case <-time.After(batchPatience):
			case <-ctx.Done():
			}
		}
		r.mu.Lock()
		b.closed = true
		r.mu.Unlock()

		b.results, b.err = send(ctx, b.refs)
		for i := range b.results {
			b.results[i] = b.results[i].Shared()
		}

		r.mu.Lock()
		defer r.mu.Unlock()
		if r.latest[location] == b {
			delete(r.latest, location)
		}
	}()
	return b
}

// leave ends the call if nobody else waits for it.
func (r *resolves) leave(b *batch) {
	r.mu.Lock()
	b.callers--
	last := b.callers == 0
	b.closed = b.closed || last
	r.mu.Unlock()
	if last {
		b.cancel()
		<-b.done
	}
}

// resolveOne batches only the procs of other hosts. Those are answered from memory, whereas an actor's
// output may be on a dead file system, and would hold up the others.
func (a *Agent) resolveOne(ctx context.Context, ref introspect.Ref) (introspect.Result, error) {
	host, known := a.hostOf(ref)
	if !known || ref.Kind() != introspect.KindProc || ref.Location() == a.location {
		return resolveCall.ask(ctx, a, ref, struct{}{})
	}
	result, found, err := a.resolves.ask(ctx, ref, func(ctx context.Context, refs []introspect.Ref) ([]introspect.Result, error) {
		return procsCall.ask(ctx, a, ref.Host(), refs)
	})
	switch {
	case err != nil && ctx.Err() != nil:
		err = fmt.Errorf("%s did not answer in time: %w", host.Name, ctx.Err())
	case err == nil && !found:
		err = notFound(host.Name, ref)
	}
	return result, err
}

// resolveProcs leaves out those that we do not have.
func (a *Agent) resolveProcs(ctx context.Context, _ introspect.Ref, refs []introspect.Ref) (results []introspect.Result, _ error) {
	if len(refs) > maxBatch {
		return nil, fmt.Errorf("one call resolves at most %d procs, not %d", maxBatch, len(refs))
	}
	for _, ref := range refs {
		if result, err := a.resolve(ctx, ref, struct{}{}); err == nil {
			results = append(results, result)
		}
	}
	return results, nil
}
