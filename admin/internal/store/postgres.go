package store

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

// OpenShared opens a ledger in PostgreSQL, in the first schema of the URL's search_path. A
// database that cannot be used is left as it was.
func OpenShared(ctx context.Context, url string) (*Ledger, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		return nil, fmt.Errorf("--store: %w", err) // pgx hides the password
	}
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, 5*time.Second)
	db := stdlib.OpenDB(*config)
	db.SetMaxOpenConns(4)
	db.SetConnMaxIdleTime(time.Minute)
	server := &postgres{db: db, name: fmt.Sprintf("postgres://%s:%d/%s", config.Host, config.Port, config.Database)}
	ledger := newLedger(db, server)
	if err := ledger.Update(func(tx *Tx) error { return server.migrate(tx, postgresMigrations) }); err != nil {
		db.Close()
		return nil, err
	}
	return ledger, nil
}

type postgres struct {
	db   *sql.DB
	name string
}

func (*postgres) write(_ context.Context, commit func() error) error { return commit() }

// lock also has the server end the transaction of a gateway that is stopped or cut off within it,
// which would otherwise keep the lock from the gateway that takes over.
func (*postgres) lock(ctx context.Context, tx *sql.Tx) error {
	_, err := tx.ExecContext(ctx, `SELECT set_config('idle_in_transaction_session_timeout', '10s', true),
		pg_advisory_xact_lock($1, hashtext(current_schema()))`, applicationID)
	return err
}

func (p *postgres) explain(err error) error {
	remedy := ""
	if _, ok := errors.AsType[*pgconn.ConnectError](err); ok {
		remedy = ": check --store and the server"
	}
	return fmt.Errorf("store %s: %w%s", p.name, err, remedy)
}

func (p *postgres) migrate(tx *Tx, steps []string) error {
	known, err := value[bool](tx, "SELECT to_regclass('meshadmin_version') IS NOT NULL")
	if err == nil && !known {
		err = tx.exec("CREATE TABLE meshadmin_version AS SELECT 0 AS version")
	}
	if err != nil {
		return err
	}
	version, err := value[int](tx, "SELECT version FROM meshadmin_version")
	if err != nil || version == len(steps) {
		return err
	}
	if version < 0 || version > len(steps) {
		return p.explain(fmt.Errorf("it has version %d, from a newer meshadmin, and this one reads up to %d: "+
			"upgrade, or give --store another database", version, len(steps)))
	}
	for _, step := range steps[version:] {
		if _, err := tx.tx.ExecContext(tx.ctx, step); err != nil { // several statements cannot be prepared
			return fmt.Errorf("%w: if the table is another program's, give --store a database or a search_path of its own", p.explain(err))
		}
	}
	return tx.exec("UPDATE meshadmin_version SET version = $1", len(steps))
}

// heartbeat goes by the server's clock alone. A gateway that lapsed or restarted queues up anew.
func (p *postgres) heartbeat(ctx context.Context, self Gateway) ([]string, error) {
	_, err := p.db.ExecContext(ctx, `INSERT INTO gateways AS g VALUES ($1, $2, now(), now() + interval '5 seconds')
		ON CONFLICT (seat) DO UPDATE SET id = $2, lapses_at = excluded.lapses_at,
			arrived = CASE WHEN g.id = $2 AND g.lapses_at > now() THEN g.arrived ELSE now() END`, self.Seat, self.ID)
	if err != nil {
		return nil, err
	}
	var present []string
	err = p.db.QueryRowContext(ctx, `WITH old AS (DELETE FROM gateways WHERE lapses_at < now() - interval '1 day')
		SELECT coalesce(json_agg(id ORDER BY arrived, id), '[]')::text FROM gateways WHERE lapses_at > now()`).Scan(asJSON{&present})
	return present, err
}

func (p *postgres) leave(ctx context.Context, self Gateway) {
	_, _ = p.db.ExecContext(ctx, "DELETE FROM gateways WHERE id = $1", self.ID) // failing that, it lapses
}
