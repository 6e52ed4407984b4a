package store

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

const ledgerFile = "incidents.db"

// HasLedger reports whether dir has ever held incidents.
func HasLedger(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, ledgerFile))
	return err == nil
}

// OpenLedger opens the ledger in dir, making both if need be. A file that cannot be used is left as it was.
func OpenLedger(ctx context.Context, dir string, log *slog.Logger) (*Ledger, error) {
	f, err := makeFile(dir, ledgerFile)
	if err != nil {
		return nil, err
	}
	if err := f.vet(ctx); err != nil {
		return nil, f.explain(err)
	}
	d, err := openDatabase(ctx, f, writing+"&_pragma=temp_store(memory)", setUpLedger, log)
	if err != nil {
		return nil, f.explain(err)
	}
	return newLedger(d.db, &folder{database: d}), nil
}

func setUpLedger(ctx context.Context, d *database) error {
	if err := migrate(ctx, d.db, ledgerMigrations); err != nil {
		return err
	}
	// With a write-ahead log a commit need not wait for the disk, and still outlives the process.
	// The log takes shared memory, which a network file system cannot give.
	mode := ""
	if isLocal(filepath.Dir(d.path)) && d.db.QueryRowContext(ctx, "PRAGMA journal_mode = WAL").Scan(&mode) == nil && mode == "wal" {
		_, _ = d.db.ExecContext(ctx, "PRAGMA synchronous = NORMAL") // without it, commits are only slower
		_, err := usableVersion(ctx, d.db, len(ledgerMigrations))   // the first read makes the log
		d.logged = err == nil
	}
	return nil
}

func isLocal(dir string) bool {
	const zfs = 0x2fc12fc1
	local := []int64{
		unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC,
		unix.TMPFS_MAGIC, unix.OVERLAYFS_SUPER_MAGIC, zfs,
	}
	var system unix.Statfs_t
	return unix.Statfs(dir, &system) == nil && slices.Contains(local, system.Type)
}

// vet comes before any write, which could make damage deep in the file worse.
func (f file) vet(ctx context.Context) error {
	mode := "rw" // which can undo the commit that a crash cut short
	if f.hasLog() {
		mode = "ro" // closing would otherwise move the log into the file
	}
	db, err := f.connectAs(mode, "")
	if err != nil {
		return err
	}
	defer db.Close()
	if _, err := usableVersion(ctx, db, len(ledgerMigrations)); err != nil {
		return err
	}
	var verdict string
	if err := db.QueryRowContext(ctx, "PRAGMA quick_check(1)").Scan(&verdict); err != nil || verdict == "ok" {
		return err
	}
	return fmt.Errorf("it is corrupt (%q): move the file away to start an empty store", verdict)
}

func (f file) hasLog() bool {
	log, err := os.Stat(f.path + "-wal")
	return err == nil && log.Size() > 0
}

// flush moves the write-ahead log into the file, which bounds what a loss of power can cost. After
// a failure the log still has it all.
func (f *folder) flush() {
	if f.hasLog() {
		_, _ = f.db.Exec("PRAGMA wal_checkpoint(TRUNCATE)")
	}
}
