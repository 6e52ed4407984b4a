// Package store keeps stack dumps and incidents, each in an SQLite file of its own or both in
// PostgreSQL, and answers read-only queries over the dumps.
package store

import (
	"context"
	"database/sql"
	"errors"

	"golang.org/x/sync/semaphore"
)

const fileName = "meshadmin.db"

// Store holds dumps. It is safe for concurrent use, also by several processes.
type Store struct {
	file
	maxBytes int64
	db       *sql.DB
	// readers makes a fresh connection for each query, so that none inherits another's state.
	readers *sql.DB
	// turn keeps a query that reaches the heap limit from failing a write beside it. It costs
	// little, since a reader locks out writers anyway.
	turn *semaphore.Weighted
}

// Open opens the store in dir, making both if need be. The oldest dumps are dropped to keep
// the file within maxBytes. A file that cannot be used is left as it was.
func Open(dir string, maxBytes int64) (*Store, error) {
	return openDumps(dir, fileName, maxBytes)
}

func openDumps(dir, name string, maxBytes int64) (*Store, error) {
	f, err := makeFile(dir, name)
	if err != nil {
		return nil, err
	}
	s := &Store{file: f, maxBytes: maxBytes, turn: semaphore.NewWeighted(1)}
	if s.db, err = s.connect(writing); err != nil {
		return nil, s.explain(err)
	}
	// Without _dqs=0, a mistyped "column" would silently be a string.
	if s.readers, err = s.connect("_query_only=1&_defensive=1&_dqs=0&_pragma=temp_store(memory)"); err != nil {
		s.db.Close()
		return nil, s.explain(err)
	}
	s.db.SetMaxOpenConns(1)
	s.readers.SetMaxIdleConns(0)
	if err := migrate(context.Background(), s.db, migrations); err != nil {
		s.Close()
		return nil, s.explain(err)
	}
	return s, nil
}

// Close waits for the operations in progress.
func (s *Store) Close() error {
	return errors.Join(s.readers.Close(), s.db.Close())
}
