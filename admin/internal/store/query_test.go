package store

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const forever = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) "

func expectFailure(t *testing.T, s *Store, query string, limits Limits, cause Cause, want string) {
	t.Helper()
	rows, err := s.Query(t.Context(), query, limits)
	failure, ok := errors.AsType[*QueryError](err)
	if !ok || rows != nil || failure.Cause != cause || !strings.Contains(failure.Message, want) {
		t.Errorf("%.200s:\n got %d rows, %#v\nwant cause %d with %q", query, len(rows), err, cause, want)
	}
}

func TestQueryAnswers(t *testing.T) {
	s := open(t, t.TempDir(), 1<<20)
	save(t, s, "p", sample())
	for query, want := range map[string]string{
		"select count(*) from PYSPY_FRAMES":                                        `[{"count(*)":2}]`,
		"SELECT line FROM pyspy_frames ORDER BY line DESC":                         `[{"line":9},{"line":7}]`,
		"SELECT * FROM pyspy_dumps WHERE 0":                                        `[]`,
		"\uFEFF-- why; not\r\nSELECT ';' AS [a;b] ; ; /* open; still":              `[{"a;b":";"}]`,
		"SELECT 'it''s; fine' AS \"x;\" -- the end":                                `[{"x;":"it's; fine"}]`,
		"SELECT 1 AS a, 2 AS a":                                                    `[{"a":1,"a:1":2}]`,
		"SELECT 1e999 AS big, 0.5 AS half, x'6869' AS bytes":                       `[{"big":"+Inf","bytes":"aGk=","half":0.5}]`,
		"WITH two AS MATERIALIZED (VALUES (1), (2)) SELECT count(*) AS n FROM two": `[{"n":2}]`,
		forever + "SELECT i FROM n LIMIT 2":                                        `[{"i":1},{"i":2}]`,
		"SELECT f.line, l.name FROM pyspy_frames f JOIN pyspy_local_variables l USING (dump_id, thread_id, frame_depth)": `[{"line":7,"name":"shard"}]`,
	} {
		expectRows(t, s, query, want)
	}
}

func TestQueryReadsOnlyTheDumps(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, 1<<20)
	save(t, s, "p", sample())
	execute(t, s.path, "CREATE TABLE incidents (title TEXT UNIQUE); INSERT INTO incidents VALUES ('private')")
	before, _ := os.ReadFile(s.path)
	other := filepath.Join(dir, "other.db")
	for _, query := range []string{
		"DELETE FROM pyspy_dumps",
		"DELETE FROM pyspy_dumps RETURNING *",
		"WITH x AS (SELECT 1) UPDATE pyspy_frames SET line = 0",
		"INSERT INTO pyspy_dumps VALUES ('a', 1, 1, 'b', 'c')",
		"DROP TABLE pyspy_frames",
		"CREATE TEMP TABLE t (x)",
		"ATTACH '" + other + "' AS other",
		"VACUUM",
		"VACUUM INTO '" + other + "'",
		"ANALYZE",
		"REINDEX",
		"BEGIN EXCLUSIVE",
		"PRAGMA user_version",
		"PRAGMA hard_heap_limit = 1",
		"EXPLAIN SELECT 1",
		"SELECT * FROM pragma_database_list",
		"SELECT count(*) FROM pragma_table_info('incidents')",
		"SELECT * FROM sqlite_master",
		"SELECT count(*) FROM sqlite_schema",
		"SELECT count(*) FROM dbstat",
		"SELECT * FROM incidents",
		"SELECT count(*) FROM incidents",
		"SELECT (SELECT title FROM incidents) FROM pyspy_dumps",
		"SELECT guess.title FROM (SELECT 'private' AS title) AS guess NATURAL JOIN incidents",
		"WITH pyspy_dumps AS (SELECT * FROM incidents) SELECT * FROM pyspy_dumps",
	} {
		expectFailure(t, s, query, roomy, Invalid, "one SELECT that reads only pyspy_dumps")
	}
	after, _ := os.ReadFile(s.path)
	if files, _ := os.ReadDir(dir); !bytes.Equal(before, after) || len(files) != 1 {
		t.Errorf("a query changed the folder: %v", files)
	}
}

func TestMistakesAreNamed(t *testing.T) {
	s := open(t, t.TempDir(), 1<<20)
	for query, want := range map[string]string{
		" ; -- nothing":          "empty",
		"SELECT 1; SELECT 2":     "several statements",
		"SELECT 1\x00; SELECT 2": "NUL",
		"SELEKT 1":               `bad SQL: near "SELEKT": syntax error`,
		"SELECT 1) UNION SELECT * FROM (SELECT 2": "syntax error",
		"SELECT 'open":                          "unrecognized token",
		"SELECT * FROM dumps":                   "no such table: dumps; the tables are pyspy_dumps",
		`SELECT "nam" FROM pyspy_frames`:        "no such column",
		"SELECT ?":                              "no parameters",
		"SELECT :name":                          "no parameters",
		"SELECT json('{')":                      "malformed JSON",
		"SELECT 1 LIMIT 'a'":                    "mismatch",
		"SELECT load_extension('none')":         "not authorized",
		"SELECT " + strings.Repeat("1+", 20000): "longer than 32 KiB",
	} {
		expectFailure(t, s, query, roomy, Invalid, want)
	}
}

func TestLimitsEndAQueryAndSaySo(t *testing.T) {
	s := open(t, t.TempDir(), 1<<20)
	brief := Limits{Timeout: 50 * time.Millisecond, MaxRows: 10}
	expectFailure(t, s, forever+"SELECT count(*) FROM n", brief, TimeLimit, "time limit of 50ms")
	// The first row comes at once, and the second never.
	expectFailure(t, s, forever+"SELECT i FROM n WHERE i = 1", brief, TimeLimit, "time limit")

	few := Limits{Timeout: roomy.Timeout, MaxRows: 3}
	expectFailure(t, s, forever+"SELECT i FROM n", few, RowLimit, "row limit of 3")
	if rows, err := s.Query(t.Context(), forever+"SELECT i FROM n LIMIT 3", few); len(rows) != 3 {
		t.Errorf("an answer at the limit gave %v, %v", rows, err)
	}

	expectFailure(t, s, "SELECT randomblob(1e9)", roomy, MemoryLimit, "64 KiB")
	expectFailure(t, s, forever+"SELECT zeroblob(60000) FROM n LIMIT 600", roomy, MemoryLimit, "32 MiB")
	expectFailure(t, s, forever+"SELECT zeroblob(60000), i FROM n ORDER BY i", roomy, MemoryLimit, "128 MiB")

	save(t, s, "p", sample())
	expectRows(t, s, "SELECT count(*) AS n FROM pyspy_dumps", `[{"n":1}]`)
}

func TestCallerThatLeavesEndsItsQuery(t *testing.T) {
	s := open(t, t.TempDir(), 1<<20)
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if _, err := s.Query(ctx, forever+"SELECT count(*) FROM n", roomy); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

// FuzzQuery holds that whatever is asked, a failure lies with the query.
func FuzzQuery(f *testing.F) {
	f.Add("SELECT name, count(*) FROM pyspy_frames f GROUP BY 1 ORDER BY 2 -- x")
	f.Add("WITH a(x) AS (VALUES (1), ('b')) SELECT * FROM a, pyspy_dumps;")
	s := open(f, f.TempDir(), 1<<20)
	save(f, s, "p", sample())
	f.Fuzz(func(t *testing.T, query string) {
		_, err := s.Query(t.Context(), query, Limits{Timeout: time.Second, MaxRows: 10})
		if _, ok := errors.AsType[*QueryError](err); err != nil && !ok {
			t.Errorf("%q: %v", query, err)
		}
	})
}
