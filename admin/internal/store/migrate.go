package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
)

// migrations[n] takes a store from version n to n+1. A released one never changes.
var migrations = []string{`
CREATE TABLE pyspy_dumps (
	dump_id      TEXT NOT NULL PRIMARY KEY,
	timestamp_us INTEGER NOT NULL,
	pid          INTEGER NOT NULL,
	binary       TEXT NOT NULL,
	proc_ref     TEXT NOT NULL
);
CREATE TABLE pyspy_stack_traces (
	dump_id      TEXT NOT NULL REFERENCES pyspy_dumps ON DELETE CASCADE,
	pid          INTEGER NOT NULL,
	thread_id    INTEGER NOT NULL,
	thread_name  TEXT,
	os_thread_id INTEGER,
	active       BOOLEAN NOT NULL,
	owns_gil     BOOLEAN NOT NULL
);
CREATE TABLE pyspy_frames (
	dump_id        TEXT NOT NULL REFERENCES pyspy_dumps ON DELETE CASCADE,
	thread_id      INTEGER NOT NULL,
	frame_depth    INTEGER NOT NULL,
	name           TEXT NOT NULL,
	filename       TEXT NOT NULL,
	module         TEXT,
	short_filename TEXT,
	line           INTEGER NOT NULL,
	is_entry       BOOLEAN NOT NULL
);
CREATE TABLE pyspy_local_variables (
	dump_id     TEXT NOT NULL REFERENCES pyspy_dumps ON DELETE CASCADE,
	thread_id   INTEGER NOT NULL,
	frame_depth INTEGER NOT NULL,
	name        TEXT NOT NULL,
	addr        INTEGER NOT NULL,
	arg         BOOLEAN NOT NULL,
	repr        TEXT
);
CREATE INDEX pyspy_stack_traces_of_dump ON pyspy_stack_traces (dump_id, thread_id);
CREATE INDEX pyspy_frames_of_dump ON pyspy_frames (dump_id, thread_id, frame_depth);
CREATE INDEX pyspy_local_variables_of_dump ON pyspy_local_variables (dump_id, thread_id, frame_depth);
`}

// applicationID marks the file as ours. It spells "mesh".
const applicationID = 0x6d657368

// querier is a database or a transaction.
type querier interface {
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

// migrate applies the steps that the store lacks, all or none.
func migrate(ctx context.Context, db *sql.DB, steps []string) error {
	version, err := usableVersion(ctx, db, len(steps))
	if err != nil || version == len(steps) {
		return err
	}
	if version == 0 {
		// So that the file shrinks when the cap is lowered. It only works before the first table.
		if _, err := db.ExecContext(ctx, "PRAGMA auto_vacuum = FULL"); err != nil {
			return err
		}
	}
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // fails only after Commit
	// Another process may have got here first.
	if version, err = usableVersion(ctx, tx, len(steps)); err != nil {
		return err
	}
	for ; version < len(steps); version++ {
		if _, err := tx.ExecContext(ctx, steps[version]); err != nil {
			return fmt.Errorf("migrating to version %d: %w", version+1, err)
		}
	}
	stamp := fmt.Sprintf("PRAGMA application_id = %d; PRAGMA user_version = %d", applicationID, version)
	if _, err := tx.ExecContext(ctx, stamp); err != nil {
		return err
	}
	return tx.Commit()
}

func usableVersion(ctx context.Context, db querier, newest int) (int, error) {
	var application, version, objects int
	err := db.QueryRowContext(ctx, `SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
		FROM pragma_application_id, pragma_user_version`).Scan(&application, &version, &objects)
	empty := application == 0 && version == 0 && objects == 0
	switch {
	case err != nil:
		return 0, err
	case application != applicationID && !empty || version < 0:
		return 0, errors.New("it is another program's database: move it away, or choose another --data-dir")
	case version > newest:
		return 0, fmt.Errorf("it has version %d, from a newer meshadmin, and this one reads up to %d: "+
			"upgrade, or choose another --data-dir", version, newest)
	}
	return version, nil
}
