package store

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"strings"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// readable are the only tables that a query may touch.
var readable = []string{"pyspy_dumps", "pyspy_stack_traces", "pyspy_frames", "pyspy_local_variables"}

var errNotARead = invalid("a query must be one SELECT that reads only %s", strings.Join(readable, ", "))

// guard confines one connection to reading those tables.
type guard struct {
	conn    *sql.Conn
	roots   map[int64]bool // first pages of the readable tables and their indexes
	refused bool
}

// driverConn is what we need of the driver beyond database/sql.
type driverConn interface {
	sqlite.AuthorizerRegisterer
	ColumnInfo(query string) ([]sqlite.ColumnInfo, error)
}

func confine(ctx context.Context, conn *sql.Conn) (*guard, error) {
	g := &guard{conn: conn, roots: map[int64]bool{}}
	err := eachRow(ctx, conn, "SELECT tbl_name, rootpage FROM sqlite_schema", func(_ []string, row []any) error {
		table, _ := row[0].(string)
		root, _ := row[1].(int64)
		g.roots[root] = slices.Contains(readable, table)
		return nil
	})
	if err != nil {
		return nil, err
	}
	if _, err := sqlite.Limit(conn, sqlite3.SQLITE_LIMIT_LENGTH, maxValueBytes); err != nil {
		return nil, err
	}
	return g, g.raw(func(c driverConn) error { return c.RegisterAuthorizer(g.authorize) })
}

func (g *guard) raw(use func(driverConn) error) error {
	return g.conn.Raw(func(conn any) error {
		c, ok := conn.(driverConn)
		if !ok {
			return errors.New("this SQLite driver cannot confine a query")
		}
		return use(c)
	})
}

func (g *guard) authorize(action sqlite.AuthorizerActionCode, table, column, _, _ string) sqlite.AuthorizerReturnCode {
	switch action {
	case sqlite.AuthSelect, sqlite.AuthRecursive, sqlite.AuthFunction:
		return sqlite.AuthorizerOK
	case sqlite.AuthRead:
		// With no column, the name may be that of a WITH clause. checkProgram tells.
		if column == "" || slices.Contains(readable, table) {
			return sqlite.AuthorizerOK
		}
	}
	g.refused = true
	return sqlite.AuthorizerDeny
}

// columns compiles a statement without running it.
func (g *guard) columns(statement string) (columns []sqlite.ColumnInfo, err error) {
	err = g.raw(func(c driverConn) error {
		columns, err = c.ColumnInfo(statement)
		return err
	})
	// VACUUM is never shown to the authorizer, but it has no columns.
	if g.refused || err == nil && len(columns) == 0 {
		return nil, errNotARead
	}
	return columns, err
}

// checkProgram looks at what the compiled query opens. The authorizer does not hear of the
// columns of a NATURAL or USING join, through which another table could be probed.
func (g *guard) checkProgram(ctx context.Context, query string) error {
	return eachRow(ctx, g.conn, "EXPLAIN "+query, func(_ []string, row []any) error {
		switch opcode, root := row[1], row[3]; opcode {
		case "VOpen":
			return errNotARead
		case "OpenRead", "ReopenIdx":
			if page, _ := root.(int64); !g.roots[page] {
				return errNotARead
			}
		}
		return nil
	})
}
