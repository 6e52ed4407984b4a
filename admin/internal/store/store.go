// Package store keeps stack dumps and incidents, each in an SQLite file of its own or both in
// PostgreSQL, and answers read-only queries over the dumps.
package store

import (
	"context"
	"database/sql"
	"errors"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

const fileName = "meshadmin.db"

// keepEvery is how soon the file is written back if it is removed while nobody uses it.
const keepEvery = time.Second

// Store holds dumps. It is safe for concurrent use, also by several processes.
type Store struct {
	*database
	maxBytes int64
	// readers makes a fresh connection for each query, so that none inherits another's state.
	readers *sql.DB
	// turn keeps a query that reaches the heap limit from failing a write beside it. It costs
	// little, since a reader locks out writers anyway.
	turn *semaphore.Weighted

	stopKeeping func()
	keeping     sync.WaitGroup
}

// Open opens the store in dir, making both if need be. The oldest dumps are dropped to keep
// the file within maxBytes. A file that cannot be used is left as it was.
func Open(dir string, maxBytes int64, log *slog.Logger) (*Store, error) {
	return openDumps(dir, fileName, maxBytes, log)
}

func openDumps(dir, name string, maxBytes int64, log *slog.Logger) (*Store, error) {
	f, err := makeFile(dir, name)
	if err != nil {
		return nil, err
	}
	s := &Store{maxBytes: maxBytes, turn: semaphore.NewWeighted(1)}
	setUp := func(ctx context.Context, d *database) error { return migrate(ctx, d.db, migrations) }
	if s.database, err = openDatabase(context.Background(), f, writing, setUp, log); err != nil {
		return nil, f.explain(err)
	}
	// Without _dqs=0, a mistyped "column" would silently be a string.
	if s.readers, err = s.connect("_query_only=1&_defensive=1&_dqs=0&_pragma=temp_store(memory)"); err != nil {
		s.db.Close()
		return nil, s.explain(err)
	}
	s.readers.SetMaxIdleConns(0)
	open, stop := context.WithCancel(context.Background())
	s.stopKeeping = stop
	s.keeping.Go(func() {
		for open.Err() == nil {
			select {
			case <-time.After(keepEvery):
			case <-open.Done():
			}
			_ = s.keep(open) // the next caller gets the error
		}
	})
	return s, nil
}

// Close waits for the operations in progress.
func (s *Store) Close() error {
	s.stopKeeping()
	s.keeping.Wait()
	return errors.Join(s.readers.Close(), s.db.Close())
}
