// Package store keeps stack dumps in an SQLite file and answers read-only queries over them.
package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"

	"golang.org/x/sync/semaphore"
	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

const fileName = "meshadmin.db"

// Store is safe for concurrent use, also by several processes.
type Store struct {
	path     string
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
	if err := limitHeap(); err != nil {
		return nil, err
	}
	path, err := filepath.Abs(filepath.Join(dir, fileName))
	if err == nil {
		err = createPrivately(path)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot make the store: %w: choose a writable --data-dir", err)
	}
	s := &Store{path: path, maxBytes: maxBytes, turn: semaphore.NewWeighted(1)}
	// The default rollback journal stays: a write-ahead log needs shared memory, which a home
	// on NFS cannot give.
	if s.db, err = s.connect("_txlock=immediate&_foreign_keys=1"); err != nil {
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

// createPrivately keeps stacks, and perhaps locals, from other users.
func createPrivately(path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	// O_EXCL: closing an existing file would drop this process's locks on it.
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	if err != nil {
		return err
	}
	return file.Close()
}

func (s *Store) connect(options string) (*sql.DB, error) {
	address := url.URL{Scheme: "file", Path: s.path, RawQuery: "mode=rw&_busy_timeout=10000&_error_rc=1&" + options}
	return sql.Open("sqlite", address.String())
}

// Close waits for the operations in progress.
func (s *Store) Close() error {
	return errors.Join(s.readers.Close(), s.db.Close())
}

// explain adds the file and the remedy to a failure of the store itself.
func (s *Store) explain(err error) error {
	remedy := ""
	switch resultCode(err) {
	case sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB:
		remedy = ": move the file away to start an empty store"
	case sqlite3.SQLITE_FULL:
		remedy = ": free some space, or choose another --data-dir"
	case sqlite3.SQLITE_BUSY:
		remedy = ": close the other program that has it open, and try again"
	case sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_IOERR:
		remedy = ": choose a --data-dir that is writable and has file locks"
	}
	return fmt.Errorf("store %s: %w%s", s.path, err, remedy)
}

// resultCode returns SQLite's primary result code, or 0 for an error from elsewhere.
func resultCode(err error) int {
	if failure, ok := errors.AsType[*sqlite.Error](err); ok {
		return failure.Code() & 0xff
	}
	return 0
}
