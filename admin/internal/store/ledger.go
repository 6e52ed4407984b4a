package store

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"sync"
	"time"

	"github.com/sourcegraph/conc/panics"
)

// writeTimeout keeps a database that has fallen silent from holding every writer for ever.
const writeTimeout = 30 * time.Second

// ErrNotFound means that there is no such incident or report.
var ErrNotFound = errors.New("not found")

// Ledger holds incidents, their timelines and their reports. It is safe for concurrent use,
// also by several processes.
type Ledger struct {
	db      *sql.DB
	backend backend
	// statements holds a *sql.Stmt for each query that has run.
	statements sync.Map

	mu      sync.Mutex
	waiting []*change
	// turn is held by the writer that commits for all who wait.
	turn chan struct{}
}

// backend is where SQLite and PostgreSQL differ.
type backend interface {
	// lock makes a transaction the only one that writes.
	lock(context.Context, *sql.Tx) error
	// write runs commit, and returns nil only if that will last.
	write(ctx context.Context, commit func() error) error
	explain(error) error
	heartbeat(ctx context.Context, self Gateway) (present []string, err error)
	leave(ctx context.Context, self Gateway)
}

func newLedger(db *sql.DB, backend backend) *Ledger {
	return &Ledger{db: db, backend: backend, turn: make(chan struct{}, 1)}
}

// Close waits for the operations in progress.
func (l *Ledger) Close() error { return l.db.Close() }

// Failure is an error of the store itself, with its place and remedy.
type Failure struct{ error }

func (f Failure) Unwrap() error { return f.error }

func (l *Ledger) failure(err error) error {
	if err == nil {
		return nil
	}
	return Failure{l.backend.explain(err)}
}

// View runs read on one state of the ledger.
func (l *Ledger) View(ctx context.Context, read func(*Tx) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	// A caller that leaves would cost the connection. Reads are short.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), writeTimeout)
	defer cancel()
	tx, err := l.db.BeginTx(ctx, &sql.TxOptions{ReadOnly: true, Isolation: sql.LevelRepeatableRead})
	if err != nil {
		return l.failure(err)
	}
	own := l.wrap(ctx, tx)
	defer own.end()
	return read(own)
}

func (l *Ledger) wrap(ctx context.Context, tx *sql.Tx) *Tx {
	return &Tx{ctx: ctx, tx: tx, ledger: l, prepared: map[string]*sql.Stmt{}}
}

// change is one caller's part of a commit.
type change struct {
	write func(*Tx) error
	done  chan error
}

// apply keeps one writer's panic from leaving the others waiting.
func (c *change) apply(tx *Tx) (err error) {
	if bug := panics.Try(func() { err = c.write(tx) }); bug != nil {
		return bug.AsError()
	}
	return err
}

// Update runs write, and returns nil once all of it would outlive the process. After an error none of it is.
// Writers run one at a time, across processes. Those that wait together share one commit, which
// is most of the cost.
func (l *Ledger) Update(write func(*Tx) error) error {
	own := &change{write: write, done: make(chan error, 1)}
	l.mu.Lock()
	l.waiting = append(l.waiting, own)
	l.mu.Unlock()

	select {
	case err := <-own.done:
		return err
	case l.turn <- struct{}{}:
	}
	defer func() { <-l.turn }()
	l.mu.Lock()
	batch := l.waiting
	l.waiting = nil
	l.mu.Unlock()

	refusals := make([]error, len(batch))
	var err error
	if len(batch) > 0 {
		err = l.backend.write(context.Background(), func() error { return l.commit(batch, refusals) })
	}
	for i, change := range batch {
		change.done <- cmp.Or(refusals[i], l.failure(err))
	}
	return <-own.done
}

func (l *Ledger) commit(batch []*change, refusals []error) error {
	ctx, cancel := context.WithTimeout(context.Background(), writeTimeout)
	defer cancel()
	tx, err := l.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	shared := l.wrap(ctx, tx)
	defer shared.end()
	if err := l.backend.lock(ctx, tx); err != nil {
		return err
	}
	if len(batch) == 1 { // it needs no savepoint, whose copies of pages are dear
		if refusals[0] = batch[0].apply(shared); refusals[0] != nil {
			return nil
		}
		return tx.Commit()
	}
	for i, change := range batch {
		if _, err := tx.ExecContext(ctx, "SAVEPOINT change"); err != nil {
			return err
		}
		end := "RELEASE change"
		if refusals[i] = change.apply(shared); refusals[i] != nil {
			end = "ROLLBACK TO change"
		}
		// A full disk ends the whole transaction, and then the savepoint is gone too.
		if _, err := tx.ExecContext(ctx, end); err != nil {
			return cmp.Or(errors.Unwrap(errors.Unwrap(refusals[i])), err)
		}
	}
	return tx.Commit()
}
