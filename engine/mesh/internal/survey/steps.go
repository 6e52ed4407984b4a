package survey

import (
	"context"
	"errors"
	"time"

	"github.com/sourcegraph/conc/iter"

	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/openapi/client"
	"github.com/meshadmin/meshadmin/pyspy"
)

// Witness is a waiting rank, and how long it is given to come out of its wait.
type Witness struct {
	Proc     string
	Patience time.Duration
}

// ReadSteps watches each witness until it has come out of its wait, or the patience has run out.
func (s *Survey) ReadSteps(ctx context.Context, api *client.Client, witnesses []Witness) {
	type outcome struct {
		stepped bool
		err     error
	}
	outcomes := iter.Mapper[Witness, outcome]{MaxGoroutines: len(witnesses)}.Map(witnesses, func(w *Witness) outcome {
		stepped, err := w.awaitStep(ctx, api)
		return outcome{stepped, err}
	})
	s.Stepped = map[string]bool{}
	for i, w := range witnesses {
		s.Stepped[w.Proc] = outcomes[i].stepped
		if err := outcomes[i].err; err != nil {
			s.noteUnsampled(w.Proc, err.Error())
		}
	}
}

// awaitStep returns an error only if it never had two looks to compare.
func (w Witness) awaitStep(ctx context.Context, api *client.Client) (stepped bool, err error) {
	// An agent may date what the first look found a little after the reading that came with it.
	const gap, margin = 200 * time.Millisecond, 100 * time.Millisecond
	var first time.Time
	compared := false
	for until := time.Now().Add(w.Patience); ; {
		readAt, waitFor, failure := w.look(ctx, api)
		switch {
		case failure != nil:
			err = failure
		case first.IsZero():
			first = readAt
		case readAt.Add(-waitFor).Sub(first) > margin:
			return true, nil
		default:
			compared = true
		}
		if time.Now().After(until) {
			if compared {
				return false, nil
			}
			return false, err
		}
		select {
		case <-ctx.Done():
			return false, ctx.Err()
		case <-time.After(gap):
		}
	}
}

// look takes a stack first, for only that sets the clocks of a rank that waits by spinning.
func (w Witness) look(ctx context.Context, api *client.Client) (readAt time.Time, waitFor time.Duration, err error) {
	dump, err := api.Dump(ctx, w.Proc, pyspy.Options{Nonblocking: true})
	if err == nil {
		err = dump.Typed().Err()
	}
	if err != nil {
		return readAt, 0, err
	}
	node, err := api.Resolve(ctx, w.Proc)
	if err != nil {
		return readAt, 0, err
	}
	if proc := node.Properties.Proc; proc != nil {
		if readAt, ok := introspect.KeyReadAt.Get(proc.Attrs); ok {
			ms, _ := introspect.KeyWaitFor.Get(proc.Attrs)
			return readAt, time.Duration(ms) * time.Millisecond, nil
		}
	}
	return readAt, 0, errors.New("its agent has no reading of it")
}
