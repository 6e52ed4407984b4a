package store

import (
	"context"
	"database/sql"
	"os"
	"path/filepath"
	"sync"
	"syscall"
)

// Gateway is one life of a process that uses a ledger.
type Gateway struct {
	// Seat stays the same over a restart, and ID does not. Both must be fit for a file's name.
	Seat, ID string
}

// Heartbeat says that a gateway is alive, and returns the ids of all that are, its own included. With
// PostgreSQL they come in the order of their arrival, and one that has sent none for five
// seconds counts as gone. With SQLite it also brings recent commits to the disk.
func (l *Ledger) Heartbeat(ctx context.Context, self Gateway) ([]string, error) {
	present, err := l.backend.heartbeat(ctx, self)
	return present, l.failure(err)
}

// Leave lets others take over from a gateway at once.
func (l *Ledger) Leave(ctx context.Context, self Gateway) { l.backend.leave(ctx, self) }

// folder is the backend for SQLite. Two meshes on one machine have the same --data-dir by default,
// so each gateway shows that it lives by holding a lock on a file, which costs no writing.
type folder struct {
	*database
	mu   sync.Mutex
	held *os.File
}

// lock has nothing to do, since the connection begins its transactions as IMMEDIATE.
func (*folder) lock(context.Context, *sql.Tx) error { return nil }

func (f *folder) heartbeat(ctx context.Context, self Gateway) ([]string, error) {
	if err := f.keep(ctx); err != nil {
		return nil, err
	}
	f.flush()
	f.mu.Lock()
	defer f.mu.Unlock()
	dir := filepath.Join(filepath.Dir(f.path), "gateways")
	if _, err := os.Stat(filepath.Join(dir, self.ID)); err != nil || f.held == nil {
		if err := f.hold(dir, self.ID); err != nil {
			return nil, err
		}
	}
	entries, err := os.ReadDir(dir)
	present := []string{self.ID}
	for _, entry := range entries {
		if entry.Name() != self.ID && isHeld(filepath.Join(dir, entry.Name())) {
			present = append(present, entry.Name())
		}
	}
	return present, err
}

func (f *folder) hold(dir, name string) error {
	f.release()
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	held, err := os.OpenFile(filepath.Join(dir, name), os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return err
	}
	f.held = held
	return syscall.Flock(int(held.Fd()), syscall.LOCK_EX)
}

// isHeld removes the file of a gateway that has died.
func isHeld(path string) bool {
	other, err := os.Open(path)
	if err != nil {
		return false
	}
	defer other.Close()
	if syscall.Flock(int(other.Fd()), syscall.LOCK_SH|syscall.LOCK_NB) != nil {
		return true
	}
	_ = os.Remove(path)
	return false
}

func (f *folder) leave(context.Context, Gateway) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.release()
}

func (f *folder) release() {
	if f.held != nil {
		_, _ = os.Remove(f.held.Name()), f.held.Close()
		f.held = nil
	}
}
