package store

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"math"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/meshadmin/meshadmin/pyspy"
)

const mirrorFile = "shared-dumps.db"

// SharedDumps keeps dumps in PostgreSQL. Queries run on a copy in SQLite, so that they have one
// dialect and one set of limits, and no caller's SQL ever reaches the shared server.
type SharedDumps struct {
	ledger   *Ledger
	maxBytes int64
	mirror   *Store
	copying  sync.Mutex
}

// sharedDump is the body of a row.
type sharedDump struct {
	Proc string    `json:"proc"`
	At   time.Time `json:"at"`
	Dump *pyspy.Ok `json:"dump"`
}

// OpenSharedDumps opens the dumps at a PostgreSQL URL, with their copy in dir. The oldest are
// dropped to keep their JSON within maxBytes.
func OpenSharedDumps(ctx context.Context, url, dir string, maxBytes int64, log *slog.Logger) (*SharedDumps, error) {
	ledger, err := OpenShared(ctx, url)
	if err != nil {
		return nil, err
	}
	mirror, err := openDumps(dir, mirrorFile, math.MaxInt64, log)
	if err != nil {
		ledger.Close()
		return nil, err
	}
	return &SharedDumps{ledger: ledger, maxBytes: maxBytes, mirror: mirror}, nil
}

// Close waits for the operations in progress.
func (s *SharedDumps) Close() error { return errors.Join(s.ledger.Close(), s.mirror.Close()) }

// SaveDump is as [Store.SaveDump].
func (s *SharedDumps) SaveDump(_ context.Context, procRef string, dump *pyspy.Ok) (string, error) {
	id, now := uuid.Must(uuid.NewV7()).String(), time.Now()
	body, err := json.Marshal(sharedDump{Proc: procRef, At: now, Dump: dump})
	if err != nil {
		return "", err
	}
	if int64(len(body)) > s.maxBytes {
		return "", ErrDumpTooLarge
	}
	return id, s.ledger.Update(func(tx *Tx) error {
		err := tx.exec("INSERT INTO dumps (dump_id, timestamp_us, bytes, body) VALUES ($1, $2, $3, $4)", id, micros(now), len(body), string(body))
		if err != nil {
			return err
		}
		return tx.exec(`DELETE FROM dumps WHERE seq IN
			(SELECT seq FROM (SELECT seq, sum(bytes) OVER (ORDER BY seq DESC) AS total FROM dumps) newest WHERE total > $1)`, s.maxBytes)
	})
}

// Query is as [Store.Query].
func (s *SharedDumps) Query(ctx context.Context, text string, limits Limits) ([]map[string]any, error) {
	s.copying.Lock()
	err := s.ledger.View(ctx, s.copy)
	s.copying.Unlock()
	if err != nil {
		return nil, err
	}
	return s.mirror.Query(ctx, text, limits)
}

// copy brings the mirror up to date.
func (s *SharedDumps) copy(shared *Tx) error {
	ids, err := list(shared, itself[string], "SELECT dump_id FROM dumps ORDER BY seq")
	if err != nil {
		return err
	}
	missing, err := s.mirror.keepOnly(shared.ctx, ids)
	if err != nil {
		return s.mirror.explain(err)
	}
	for _, id := range missing {
		row, err := first(list(shared, func(d *sharedDump) []any { return []any{asJSON{d}} }, "SELECT body FROM dumps WHERE dump_id = $1", id))
		if err != nil {
			return err
		}
		if err := s.mirror.save(shared.ctx, id, row.Proc, row.At, row.Dump); err != nil {
			return s.mirror.explain(err)
		}
	}
	return nil
}

// keepOnly drops the dumps that are not in ids, and returns the ids that it lacks.
func (s *Store) keepOnly(ctx context.Context, ids []string) (missing []string, err error) {
	if err := s.keep(ctx); err != nil {
		return nil, err
	}
	wanted := asJSON{append([]string{}, ids...)}
	if _, err := s.db.ExecContext(ctx, "DELETE FROM pyspy_dumps WHERE dump_id NOT IN (SELECT value FROM json_each(?))", wanted); err != nil {
		return nil, err
	}
	err = s.db.QueryRowContext(ctx, `SELECT json_group_array(value) FROM json_each(?)
		WHERE value NOT IN (SELECT dump_id FROM pyspy_dumps)`, wanted).Scan(asJSON{&missing})
	return missing, err
}
