package store

import (
	"bytes"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/meshadmin/meshadmin/internal/testing/testenv"
	"github.com/meshadmin/meshadmin/pyspy"
)

func TestMain(m *testing.M) {
	// Some tests prepare a file with SQLite before they open a store.
	if err := limitHeap(); err != nil {
		panic(err)
	}
	goleak.VerifyTestMain(m)
}

var roomy = Limits{Timeout: testenv.Patience, MaxRows: 10000}

func open(t testing.TB, dir string, maxBytes int64) *Store {
	t.Helper()
	s, err := Open(dir, maxBytes, slog.Default())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s
}

func sample() *pyspy.Ok {
	return &pyspy.Ok{PID: 41, Binary: "py-spy", StackTraces: []pyspy.StackTrace{{
		PID: 41, ThreadID: 139872154384256, ThreadName: "MainThread", OSThreadID: 41, OwnsGIL: true,
		Frames: []pyspy.Frame{
			{Name: "load'); DROP TABLE x;--", Filename: "/job/träin.py", ShortFilename: "träin.py", Line: 7,
				Locals: []pyspy.LocalVariable{{Name: "shard", Addr: 1 << 46, Arg: true, Repr: "3"}}},
			{Name: "<module>", Filename: "/job/träin.py", Line: 9, IsEntry: true},
		},
	}, {PID: 41, ThreadID: 2, Active: true}}}
}

func deep(frames int) *pyspy.Ok {
	frame := pyspy.Frame{Name: "recurse", Filename: "/job/" + strings.Repeat("x", 200) + ".py"}
	return &pyspy.Ok{StackTraces: []pyspy.StackTrace{{Frames: slices.Repeat([]pyspy.Frame{frame}, frames)}}}
}

func save(t testing.TB, s *Store, proc string, dump *pyspy.Ok) string {
	t.Helper()
	id, err := s.SaveDump(t.Context(), proc, dump)
	if err != nil {
		t.Fatal(err)
	}
	return id
}

func expectRows(t *testing.T, s *Store, query, want string) {
	t.Helper()
	rows, err := s.Query(t.Context(), query, roomy)
	if err != nil {
		t.Fatalf("%s: %v", query, err)
	}
	var got strings.Builder
	encoder := json.NewEncoder(&got)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(rows); err != nil || strings.TrimSpace(got.String()) != want {
		t.Errorf("%s:\n got %s (%v)\nwant %s", query, &got, err, want)
	}
}

func execute(t *testing.T, path, statements string) {
	t.Helper()
	db, err := sql.Open("sqlite", path)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	if _, err := db.Exec(statements); err != nil {
		t.Fatal(err)
	}
}

func TestDumpFillsTheFourTablesAndSurvivesReopening(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "odd ?#%41 näme", "new")
	first := open(t, dir, 1<<20)
	id := save(t, first, "rank0@here", sample())
	first.Close()

	s := open(t, dir, 1<<20)
	for query, want := range map[string]string{
		"SELECT dump_id, pid, binary, proc_ref, abs(timestamp_us / 1e6 - unixepoch()) < 600 AS recent FROM pyspy_dumps": `[` +
			`{"binary":"py-spy","dump_id":"ID","pid":41,"proc_ref":"rank0@here","recent":1}]`,
		"SELECT * FROM pyspy_stack_traces ORDER BY thread_id": `[` +
			`{"active":true,"dump_id":"ID","os_thread_id":null,"owns_gil":false,"pid":41,"thread_id":2,"thread_name":null},` +
			`{"active":false,"dump_id":"ID","os_thread_id":41,"owns_gil":true,"pid":41,"thread_id":139872154384256,"thread_name":"MainThread"}]`,
		"SELECT * FROM pyspy_frames WHERE frame_depth = 0": `[{"dump_id":"ID","filename":"/job/träin.py","frame_depth":0,"is_entry":false,` +
			`"line":7,"module":null,"name":"load'); DROP TABLE x;--","short_filename":"träin.py","thread_id":139872154384256}]`,
		"SELECT * FROM pyspy_local_variables": `[` +
			`{"addr":70368744177664,"arg":true,"dump_id":"ID","frame_depth":0,"name":"shard","repr":"3","thread_id":139872154384256}]`,
	} {
		expectRows(t, s, query, strings.ReplaceAll(want, "ID", id))
	}
	if info, err := os.Stat(filepath.Join(dir, fileName)); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the file is not private: %v, %v", info, err)
	}
}

func TestNoWriteAheadLogSinceNFSHasNoSharedMemory(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, 1<<20)
	save(t, s, "p", sample())
	if files, _ := os.ReadDir(dir); len(files) != 1 {
		t.Errorf("files beside the store: %v", files)
	}
}

func TestCapDropsTheOldestDumps(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, 4<<20)
	for i := range 12 {
		save(t, s, fmt.Sprint(i), deep(600))
	}
	s.Close()

	const lowered = 1 << 20
	s = open(t, dir, lowered)
	save(t, s, "12", deep(600))
	if info, _ := os.Stat(s.path); info.Size() > lowered {
		t.Errorf("the file has %d bytes", info.Size())
	}
	expectRows(t, s, "SELECT proc_ref FROM pyspy_dumps ORDER BY rowid",
		`[{"proc_ref":"8"},{"proc_ref":"9"},{"proc_ref":"10"},{"proc_ref":"11"},{"proc_ref":"12"}]`)
	expectRows(t, s, "SELECT count(*) AS n FROM pyspy_frames", `[{"n":3000}]`)

	if _, err := s.SaveDump(t.Context(), "huge", deep(4000)); !errors.Is(err, ErrDumpTooLarge) {
		t.Errorf("a dump beyond the cap gave %v", err)
	}
	expectRows(t, s, "SELECT count(*) AS n FROM pyspy_dumps", `[{"n":5}]`)
}

func TestUnusableFileIsRefusedUntouched(t *testing.T) {
	for want, prepare := range map[string]func(path string){
		"newer meshadmin": func(path string) {
			open(t, filepath.Dir(path), 1<<20).Close()
			execute(t, path, "PRAGMA user_version = 99")
		},
		"another program's": func(path string) { execute(t, path, "CREATE TABLE recipes (name)") },
		"move the file away": func(path string) {
			if err := os.WriteFile(path, bytes.Repeat([]byte("not a database "), 500), 0o600); err != nil {
				t.Fatal(err)
			}
		},
	} {
		path := filepath.Join(t.TempDir(), fileName)
		prepare(path)
		before, _ := os.ReadFile(path)
		_, err := Open(filepath.Dir(path), 1<<20, slog.Default())
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) {
			t.Errorf("got %v, want the file and %q", err, want)
		}
		if after, _ := os.ReadFile(path); !bytes.Equal(before, after) {
			t.Errorf("%s: the file changed", want)
		}
	}
}

func TestMigrationKeepsDumpsAndIsAllOrNothing(t *testing.T) {
	s := open(t, t.TempDir(), 1<<20)
	save(t, s, "p", sample())
	next := append(slices.Clone(migrations), "CREATE TABLE incidents (title)")
	if err := migrate(t.Context(), s.db, append(slices.Clone(next), "nonsense")); err == nil {
		t.Fatal("a broken migration passed")
	}
	// This would find its table already there if the broken run had left half of its work.
	if err := migrate(t.Context(), s.db, next); err != nil {
		t.Fatal(err)
	}
	if version, err := usableVersion(t.Context(), s.db, len(next)); version != len(next) {
		t.Errorf("version %d, %v", version, err)
	}
	expectRows(t, s, "SELECT proc_ref FROM pyspy_dumps", `[{"proc_ref":"p"}]`)
}

func TestFullDiskIsAClearErrorAndLosesNothing(t *testing.T) {
	s := open(t, t.TempDir(), 1<<30)
	save(t, s, "kept", sample())
	if _, err := s.db.Exec("PRAGMA max_page_count = 20"); err != nil {
		t.Fatal(err)
	}
	if _, err := s.SaveDump(t.Context(), "lost", deep(1000)); err == nil || !strings.Contains(err.Error(), "free some space") {
		t.Errorf("got %v", err)
	}
	expectRows(t, s, "SELECT proc_ref FROM pyspy_dumps", `[{"proc_ref":"kept"}]`)
}

func TestSeveralGatewaysShareOneFile(t *testing.T) {
	dir := t.TempDir()
	var gateways sync.WaitGroup
	for range 4 {
		gateways.Go(func() {
			s, err := Open(dir, 1<<20, slog.Default())
			if err != nil {
				t.Error(err)
				return
			}
			defer s.Close()
			for range 5 {
				_, saveErr := s.SaveDump(t.Context(), "p", sample())
				_, queryErr := s.Query(t.Context(), "SELECT * FROM pyspy_frames", roomy)
				if err := errors.Join(saveErr, queryErr); err != nil {
					t.Error(err)
				}
			}
		})
	}
	gateways.Wait()
	expectRows(t, open(t, dir, 1<<20), "SELECT count(*) AS n FROM pyspy_dumps", `[{"n":20}]`)
}
