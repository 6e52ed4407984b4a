package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/meshadmin/meshadmin/pyspy"
)

// ErrDumpTooLarge means that a dump would not fit even in an empty store.
var ErrDumpTooLarge = errors.New("the dump alone exceeds the size of the store: raise --store-max-bytes")

// SaveDump stores a dump whole or not at all, and returns its dump_id.
func (s *Store) SaveDump(ctx context.Context, procRef string, dump *pyspy.Ok) (string, error) {
	if err := s.turn.Acquire(ctx, 1); err != nil {
		return "", err
	}
	defer s.turn.Release(1)
	// Ids that grow with time keep the indexes dense.
	id, err := uuid.NewV7()
	if err != nil {
		return "", fmt.Errorf("making a dump id: %w", err)
	}
	if err := s.write(ctx, func() error { return s.save(ctx, id.String(), procRef, time.Now(), dump) }); err != nil {
		return "", s.explain(err)
	}
	return id.String(), nil
}

func (s *Store) save(ctx context.Context, id, procRef string, at time.Time, dump *pyspy.Ok) error {
	tx, err := s.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // fails only after Commit
	for _, table := range tabulate(id, procRef, at, dump) {
		if err := table.write(ctx, tx); err != nil {
			return err
		}
	}
	if err := s.makeRoom(ctx, tx, id); err != nil {
		return err
	}
	return tx.Commit()
}

// insertion is the rows of a dump that go into one table.
type insertion struct {
	statement string
	rows      [][]any
}

func tabulate(id, procRef string, at time.Time, dump *pyspy.Ok) []insertion {
	var traces, frames, locals [][]any
	for _, t := range dump.StackTraces {
		thread := int64(t.ThreadID) // SQLite has no unsigned integers
		traces = append(traces, []any{id, t.PID, thread, orNull(t.ThreadName), orNull(int64(t.OSThreadID)), t.Active, t.OwnsGIL})
		for depth, f := range t.Frames {
			frames = append(frames, []any{id, thread, depth, f.Name, f.Filename, orNull(f.Module), orNull(f.ShortFilename), f.Line, f.IsEntry})
			for _, l := range f.Locals {
				locals = append(locals, []any{id, thread, depth, l.Name, int64(l.Addr), l.Arg, orNull(l.Repr)})
			}
		}
	}
	return []insertion{
		{"INSERT INTO pyspy_dumps VALUES (?, ?, ?, ?, ?)", [][]any{{id, at.UnixMicro(), dump.PID, dump.Binary, procRef}}},
		{"INSERT INTO pyspy_stack_traces VALUES (?, ?, ?, ?, ?, ?, ?)", traces},
		{"INSERT INTO pyspy_frames VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", frames},
		{"INSERT INTO pyspy_local_variables VALUES (?, ?, ?, ?, ?, ?, ?)", locals},
	}
}

func orNull[T comparable](value T) any {
	var zero T
	if value == zero {
		return nil
	}
	return value
}

func (i insertion) write(ctx context.Context, tx *sql.Tx) error {
	statement, err := tx.PrepareContext(ctx, i.statement)
	if err != nil {
		return err
	}
	defer statement.Close()
	for _, row := range i.rows {
		if _, err := statement.ExecContext(ctx, row...); err != nil {
			return err
		}
	}
	return nil
}

// makeRoom drops dumps in the order of their arrival, which no change of the clock upsets.
func (s *Store) makeRoom(ctx context.Context, tx *sql.Tx, newest string) error {
	for {
		var used int64
		var oldest string
		err := tx.QueryRowContext(ctx, `
			SELECT (page_count - freelist_count) * page_size, (SELECT dump_id FROM pyspy_dumps ORDER BY rowid LIMIT 1)
			FROM pragma_page_count, pragma_freelist_count, pragma_page_size`).Scan(&used, &oldest)
		if err != nil || used <= s.maxBytes {
			return err
		}
		if oldest == newest {
			return ErrDumpTooLarge
		}
		if _, err := tx.ExecContext(ctx, "DELETE FROM pyspy_dumps WHERE dump_id = ?", oldest); err != nil {
			return err
		}
	}
}
