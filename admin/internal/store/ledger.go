package store

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/sourcegraph/conc/panics"
)

const (
	ledgerFile = "incidents.db"
	// writeTimeout keeps a database that has fallen silent from holding every writer for ever.
	writeTimeout = 30 * time.Second
)

// ErrNotFound means that there is no such incident or report.
var ErrNotFound = errors.New("not found")

// Ledger holds incidents, their timelines and their reports. It is safe for concurrent use,
// also by several processes.
type Ledger struct {
	db      *sql.DB
	backend backend

	mu      sync.Mutex
	waiting []*change
	// turn is held by the writer that commits for all who wait.
	turn chan struct{}
}

// backend is where SQLite and PostgreSQL differ.
type backend interface {
	// lock makes a transaction the only one that writes.
	lock(context.Context, *sql.Tx) error
	explain(error) error
	attend(ctx context.Context, self Gateway) (present []string, err error)
	leave(ctx context.Context, self Gateway)
}

// HasLedger reports whether dir has ever held incidents.
func HasLedger(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, ledgerFile))
	return err == nil
}

// OpenLedger opens the ledger in dir, making both if need be. A file that cannot be used is left as it was.
func OpenLedger(ctx context.Context, dir string) (*Ledger, error) {
	f, err := makeFile(dir, ledgerFile)
	if err != nil {
		return nil, err
	}
	db, err := f.connect(writing)
	if err != nil {
		return nil, f.explain(err)
	}
	// Waiting for the connection is exact, where SQLite's own waiting for a lock sleeps and retries.
	db.SetMaxOpenConns(1)
	if err = checkIntegrity(ctx, db); err == nil {
		err = migrate(ctx, db, ledgerMigrations)
	}
	if err != nil {
		db.Close()
		return nil, f.explain(err)
	}
	return newLedger(db, &folder{file: f}), nil
}

func newLedger(db *sql.DB, backend backend) *Ledger {
	return &Ledger{db: db, backend: backend, turn: make(chan struct{}, 1)}
}

// checkIntegrity comes before any write, which could make damage deep in the file worse.
func checkIntegrity(ctx context.Context, db *sql.DB) error {
	var verdict string
	if err := db.QueryRowContext(ctx, "PRAGMA quick_check(1)").Scan(&verdict); err != nil || verdict == "ok" {
		return err
	}
	return fmt.Errorf("it is corrupt (%q): move the file away to start an empty store", verdict)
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
	defer tx.Rollback() //nolint:errcheck // nothing was written
	return read(&Tx{ctx: ctx, tx: tx, ledger: l})
}

// change is one caller's part of a commit.
type change struct {
	write func(*Tx) error
	done  chan error
}

// Update runs write, and returns nil once all of it is on disk. After an error none of it is.
// Writers run one at a time, across processes. Those that wait together share one commit, since
// the wait for the disk is most of the cost.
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
	err := l.commit(batch, refusals)
	for i, change := range batch {
		change.done <- cmp.Or(refusals[i], l.failure(err))
	}
	return <-own.done
}

func (l *Ledger) commit(batch []*change, refusals []error) error {
	if len(batch) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), writeTimeout)
	defer cancel()
	tx, err := l.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // fails only after Commit
	if err := l.backend.lock(ctx, tx); err != nil {
		return err
	}
	shared := &Tx{ctx: ctx, tx: tx, ledger: l}
	for i, change := range batch {
		if _, err := tx.ExecContext(ctx, "SAVEPOINT change"); err != nil {
			return err
		}
		if bug := panics.Try(func() { refusals[i] = change.write(shared) }); bug != nil {
			refusals[i] = bug.AsError()
		}
		end := "RELEASE change"
		if refusals[i] != nil {
			end = "ROLLBACK TO change"
		}
		// A full disk ends the whole transaction, and then the savepoint is gone too.
		if _, err := tx.ExecContext(ctx, end); err != nil {
			return cmp.Or(errors.Unwrap(errors.Unwrap(refusals[i])), err)
		}
	}
	return tx.Commit()
}
