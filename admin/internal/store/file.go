package store

import (
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// writing are the options of a connection that writes. They leave the default rollback journal,
// which also works in a home on NFS.
const writing = "_txlock=immediate&_foreign_keys=1"

// file is an SQLite database.
type file struct{ path string }

func makeFile(dir, name string) (file, error) {
	if err := limitHeap(); err != nil {
		return file{}, err
	}
	path, err := filepath.Abs(filepath.Join(dir, name))
	if err == nil {
		err = createPrivately(path)
	}
	if err != nil {
		return file{}, fmt.Errorf("cannot make the store: %w: choose a writable --data-dir", err)
	}
	return file{path}, nil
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

func (f file) connect(options string) (*sql.DB, error) { return f.connectAs("rw", options) }

func (f file) connectAs(mode, options string) (*sql.DB, error) {
	return sql.Open("sqlite", f.address(mode, options))
}

func (f file) address(mode, options string) string {
	return (&url.URL{Scheme: "file", Path: f.path, RawQuery: "mode=" + mode + "&_busy_timeout=10000&_error_rc=1&" + options}).String()
}

// explain adds the file and the remedy to a failure of the store itself.
func (f file) explain(err error) error {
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
	return fmt.Errorf("store %s: %w%s", f.path, err, remedy)
}

// resultCode returns SQLite's primary result code, or 0 for an error from elsewhere.
func resultCode(err error) int {
	if failure, ok := errors.AsType[*sqlite.Error](err); ok {
		return failure.Code() & 0xff
	}
	return 0
}
