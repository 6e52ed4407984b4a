package bounded

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// small bodies are nearly all, and never wait.
	small = 64 << 10
	// patience leaves a server the time to read a body that has waited.
	patience = 20 * time.Second
)

// ErrBusy means that a large body did not get its turn.
var ErrBusy = errors.New("other large requests are being answered: try again")

// Gate lets large request bodies into memory in turn, so that many at once cost no more than one.
type Gate struct {
	size int64
	room *semaphore.Weighted
}

// NewGate admits bodies of so many bytes together.
func NewGate(size int64) *Gate { return &Gate{size, semaphore.NewWeighted(size)} }

// ReadBody reads a body of at most limit bytes. Whatever it returns, the caller must call done, once it
// has no more use for what it made of the body.
func (g *Gate) ReadBody(r *http.Request, limit int64) (body []byte, done func(), err error) {
	done = func() {}
	if r.Body == nil {
		return nil, done, nil
	}
	head, err := io.ReadAll(io.LimitReader(r.Body, min(small, limit)))
	if err != nil || int64(len(head)) < min(small, limit) {
		return head, done, err
	}
	if r.ContentLength > limit {
		// A sender that is cut off halfway would not read why.
		_, _ = io.CopyN(io.Discard, r.Body, 2*limit)
		return nil, done, TooLarge{limit}
	}
	size := limit
	if r.ContentLength > 0 {
		size = r.ContentLength
	}
	ctx, cancel := context.WithTimeout(r.Context(), patience)
	defer cancel()
	if g.room.Acquire(ctx, min(size, g.size)) != nil {
		return nil, done, ErrBusy
	}
	done = func() { g.room.Release(min(size, g.size)) }
	all := bytes.NewBuffer(append(make([]byte, 0, size+bytes.MinRead), head...))
	if _, err = all.ReadFrom(io.LimitReader(r.Body, limit+1-int64(len(head)))); int64(all.Len()) > limit {
		return nil, done, TooLarge{limit}
	}
	return all.Bytes(), done, err
}
