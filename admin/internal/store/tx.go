package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"encoding/json"
	"errors"
	"time"
)

// Tx is a transaction on a [Ledger]. Its SQL is the same for SQLite and PostgreSQL.
type Tx struct {
	ctx    context.Context
	tx     *sql.Tx
	ledger *Ledger
}

func (t *Tx) exec(statement string, args ...any) error {
	_, err := t.tx.ExecContext(t.ctx, statement, args...)
	return t.ledger.failure(err)
}

// value reads an answer of one row and one column.
func value[T any](t *Tx, query string, args ...any) (found T, err error) {
	err = t.tx.QueryRowContext(t.ctx, query, args...).Scan(&found)
	if errors.Is(err, sql.ErrNoRows) {
		return found, ErrNotFound
	}
	return found, t.ledger.failure(err)
}

// list reads every row. places says where its columns go.
func list[T any](t *Tx, places func(*T) []any, query string, args ...any) ([]T, error) {
	rows, err := t.tx.QueryContext(t.ctx, query, args...)
	if err != nil {
		return nil, t.ledger.failure(err)
	}
	defer rows.Close()
	var items []T
	for rows.Next() {
		var item T
		if err := rows.Scan(places(&item)...); err != nil {
			return nil, t.ledger.failure(err)
		}
		items = append(items, item)
	}
	return items, t.ledger.failure(rows.Err())
}

func itself[T any](item *T) []any { return []any{item} }

func first[T any](items []T, err error) (item T, _ error) {
	if err != nil {
		return item, err
	}
	if len(items) == 0 {
		return item, ErrNotFound
	}
	return items[0], nil
}

// asJSON is a column that holds a Go value as JSON.
type asJSON struct{ pointer any }

func (j asJSON) Value() (driver.Value, error) {
	data, err := json.Marshal(j.pointer)
	return string(data), err
}

func (j asJSON) Scan(column any) error {
	text, _ := column.(string)
	return json.Unmarshal([]byte(text), j.pointer)
}

func micros(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMicro()
}
