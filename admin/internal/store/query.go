package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strings"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

const (
	maxQueryBytes = 32 << 10
	// maxValueBytes is small because SQLite cannot be interrupted inside a function, and some
	// take time quadratic in the length of their arguments.
	maxValueBytes  = 64 << 10
	maxAnswerBytes = 32 << 20
)

// Limits bound one query. Both must be above 0.
type Limits struct {
	Timeout time.Duration
	MaxRows int
}

// Cause says why a query has no answer.
type Cause int

// The causes of a QueryError.
const (
	Invalid Cause = iota // bad SQL, or not a read of the dumps
	TimeLimit
	RowLimit
	MemoryLimit
)

// QueryError is a failure that lies with the query, not with the store.
type QueryError struct {
	Cause   Cause
	Message string
}

func (e *QueryError) Error() string { return e.Message }

func queryError(cause Cause, format string, args ...any) *QueryError {
	return &QueryError{Cause: cause, Message: fmt.Sprintf(format, args...)}
}

func invalid(format string, args ...any) *QueryError { return queryError(Invalid, format, args...) }

// Query runs one SELECT over the stored dumps. It returns every row, ready for JSON, or an
// error, never a part of the answer. The caller's mistakes and limits give a *QueryError.
func (s *Store) Query(ctx context.Context, text string, limits Limits) ([]map[string]any, error) {
	statement, err := soleStatement(text)
	if err != nil {
		return nil, err
	}
	limited, cancel := context.WithTimeout(ctx, limits.Timeout)
	defer cancel()
	rows, err := s.query(limited, statement, limits.MaxRows)
	_, ours := errors.AsType[*QueryError](err)
	switch {
	case err == nil || ours:
		return rows, err
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case limited.Err() != nil:
		return nil, queryError(TimeLimit, "the query reached the time limit of %v: narrow it, or raise --query-timeout", limits.Timeout)
	}
	return nil, s.explain(err)
}

func (s *Store) query(ctx context.Context, statement string, maxRows int) ([]map[string]any, error) {
	if err := s.turn.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer s.turn.Release(1)
	if err := s.keep(ctx); err != nil {
		return nil, err
	}
	conn, err := s.readers.Conn(ctx)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	guard, err := confine(ctx, conn)
	if err != nil {
		return nil, err
	}
	rows, err := answer(ctx, guard, statement, maxRows)
	if err != nil && ctx.Err() == nil {
		err = blame(err)
	}
	return rows, err
}

func answer(ctx context.Context, guard *guard, statement string, maxRows int) ([]map[string]any, error) {
	// Compiling the statement alone gives errors in the caller's own words, and proves that it
	// cannot close the parenthesis around it.
	columns, err := guard.columns(statement)
	if err != nil {
		return nil, err
	}
	// The driver can interrupt a query only until its first row, so all the work must come
	// before that. Columns of one name also get distinct names this way.
	query := fmt.Sprintf(`WITH "the answer" AS MATERIALIZED (SELECT * FROM (%s) LIMIT %d) SELECT * FROM "the answer"`,
		statement, min(maxRows, math.MaxInt32)+1)
	if err := guard.checkProgram(ctx, query); err != nil {
		if resultCode(err) == sqlite3.SQLITE_ERROR {
			return nil, errNotARead // such as EXPLAIN, which compiles only on its own
		}
		return nil, err
	}

	rows, size := []map[string]any{}, 0
	err = eachRow(ctx, guard.conn, query, func(names []string, values []any) error {
		if len(rows) == maxRows {
			return queryError(RowLimit, "the answer exceeds the row limit of %d: add a LIMIT, or raise --query-max-rows", maxRows)
		}
		row := make(map[string]any, len(names))
		for i, name := range names {
			row[name] = forJSON(values[i], columns[i])
			size += len(name) + sizeOf(values[i])
		}
		if size > maxAnswerBytes {
			return queryError(MemoryLimit, "the answer exceeds the memory limit of %d MiB: select less", maxAnswerBytes>>20)
		}
		rows = append(rows, row)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return rows, nil
}

func eachRow(ctx context.Context, conn *sql.Conn, query string, visit func(names []string, values []any) error) error {
	rows, err := conn.QueryContext(ctx, query)
	if err != nil {
		return err
	}
	defer rows.Close()
	names, err := rows.Columns()
	if err != nil {
		return err
	}
	values, targets := make([]any, len(names)), make([]any, len(names))
	for i := range values {
		targets[i] = &values[i]
	}
	for rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		if err := visit(names, values); err != nil {
			return err
		}
	}
	return rows.Err()
}

func forJSON(value any, column sqlite.ColumnInfo) any {
	switch v := value.(type) {
	case int64:
		// A UNION takes its type from one side, and may bring other numbers from the other.
		if column.DeclType == "BOOLEAN" && (v == 0 || v == 1) {
			return v == 1
		}
	case float64:
		if math.IsInf(v, 0) {
			return fmt.Sprint(v)
		}
	}
	return value
}

func sizeOf(value any) int {
	const mapEntry = 64
	switch v := value.(type) {
	case string:
		return mapEntry + len(v)
	case []byte:
		return mapEntry + len(v)
	}
	return mapEntry
}

// driverWrapping is what the driver puts around SQLite's message.
var driverWrapping = regexp.MustCompile(`^SQL logic error: | \(\d+\)$`)

// blame turns the failures that the query caused into a *QueryError.
func blame(err error) error {
	message := driverWrapping.ReplaceAllString(err.Error(), "")
	switch resultCode(err) {
	case sqlite3.SQLITE_NOMEM:
		return queryError(MemoryLimit, "the query reached the memory limit of %d MiB: sort or group fewer rows", maxHeap>>20)
	case sqlite3.SQLITE_TOOBIG:
		return queryError(MemoryLimit, "a value or row exceeds the memory limit of %d KiB: select less", maxValueBytes>>10)
	case sqlite3.SQLITE_AUTH:
		return errNotARead
	case sqlite3.SQLITE_ERROR, sqlite3.SQLITE_MISMATCH, sqlite3.SQLITE_RANGE:
		if strings.HasPrefix(message, "no such table") {
			message += "; the tables are " + strings.Join(readable, ", ")
		}
		return invalid("bad SQL: %s", message)
	}
	if strings.HasPrefix(message, "missing ") { // the driver's word for an unbound ? or :name
		return invalid("a query takes no parameters: write the values in its text")
	}
	return err
}
