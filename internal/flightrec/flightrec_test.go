package flightrec

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
)

// waiting is rank 4 of a group of two, which has finished two collectives and a send.
const waiting = `{"version": "2.10",
"pg_config": {"0": {"desc": "default_pg", "ranks": "[0, 1, 2, 3, 4, 5, 6, 7]"}, "3": {"desc": "pair", "ranks": "[4, 6]"}},
"pg_status": {"1": {"last_enqueued_collective": "4", "last_completed_collective": "2"}},
"entries": [
 {"pg_id": 1, "process_group": ["3", "pair"], "profiling_name": "gloo:_allgather_base", "collective_seq_id": 3, "p2p_seq_id": 1, "op_id": 3,
  "state": "scheduled", "input_sizes": [[2, 3]], "input_dtypes": ["Half"], "output_sizes": [[4, 3]], "output_dtypes": ["Half"],
  "frames": [{"name": "gather", "filename": "/job/net.py", "line": 7}, {"name": "run", "filename": "??", "line": 0}]},
 {"pg_id": 1, "process_group": ["3", "pair"], "profiling_name": "gloo:recv 0<-1", "collective_seq_id": 3, "p2p_seq_id": 2, "op_id": 4,
  "is_p2p": true, "state": "scheduled"}]}`

func python(t *testing.T, expression, input string) []byte {
	t.Helper()
	cmd := exec.Command(testenv.Python(t), "-c", "import json, os, pickle, sys; sys.stdout.buffer.write("+expression+")")
	cmd.Stdin = strings.NewReader(input)
	data, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func describe(t *testing.T, dumps ...[]byte) (found evidence.Collectives) {
	t.Helper()
	var r Recorder
	for _, data := range dumps {
		dump, err := Parse(data)
		if err != nil {
			t.Fatal(err)
		}
		r.Add(dump)
	}
	r.Describe(&found, Standing{})
	return found
}

func TestEachFormSaysTheSame(t *testing.T) {
	want := describe(t, []byte(waiting))
	if g := want.Groups[1]; g.Name != "3" || g.Members != "4,6" || g.Entered != 3 || g.Finished != 2 || !g.Mixed || len(want.Pending) != 2 {
		t.Fatalf("got %+v", want)
	}
	if op := want.Pending[0]; op.Name != "all_gather" || op.Input.String() != "Half[2, 3]" || len(op.Stack) != 1 || op.Stack[0].Line != 7 {
		t.Errorf("got %+v", op)
	}
	if op := want.Pending[1]; op.Name != evidence.Recv || op.Seq != 2 || op.Peer != 6 {
		t.Errorf("got %+v, want a receive from the group's second member", op)
	}
	forms := map[string][]byte{"with a mark and CRLF": []byte("\uFEFF" + strings.ReplaceAll(waiting, "\n", "\r\n"))}
	for protocol := 2; protocol <= 5; protocol++ {
		forms[fmt.Sprint("protocol ", protocol)] = python(t, fmt.Sprintf("pickle.dumps(json.load(sys.stdin), %d)", protocol), waiting)
	}
	for name, data := range forms {
		if got := describe(t, data); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, want %+v", name, got, want)
		}
		for end := range len(data) - 1 {
			if _, err := Parse(data[:end]); err == nil {
				t.Fatalf("%s was read, though cut after %d bytes", name, end)
			}
		}
	}
}

func TestFR1_APickleThatCallsIsRefused(t *testing.T) {
	made := filepath.Join(t.TempDir(), "made")
	for protocol := range 6 {
		data := python(t, fmt.Sprintf(`pickle.dumps({"version": "2.10", "entries": [], "x": type("X", (), {"__reduce__": lambda _: (os.mkdir, (%q,))})()}, %d)`, made, protocol), "")
		if _, err := Parse(data); err == nil || protocol >= 2 && !strings.Contains(err.Error(), "more than plain data") {
			t.Errorf("protocol %d: got %v", protocol, err)
		}
	}
	if _, err := os.Stat(made); err == nil {
		t.Error("it ran")
	}
}

func TestFR2_MemoryIsBounded(t *testing.T) {
	for name, data := range map[string][]byte{
		"a text that claims 4 GB": []byte("\x80\x02X\xff\xff\xff\xff."),
		"dicts without end":       append(append([]byte("\x80\x02("), bytes.Repeat([]byte("}"), 2*maxDicts)...), '.'),
		"the same in JSON":        []byte(`{"entries": [` + strings.Repeat("{},", 2*maxDicts) + "{}]}"),
		"one list in all groups":  python(t, `pickle.dumps({"version": "2", "pg_config": dict.fromkeys(map(str, range(500)), {"ranks": list(range(10**5))})}, 2)`, ""),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := Parse(data)
		if runtime.ReadMemStats(&after); err == nil || after.TotalAlloc-before.TotalAlloc > 500<<20 {
			t.Errorf("%s took %d MB, and gave %v", name, (after.TotalAlloc-before.TotalAlloc)>>20, err)
		}
	}
}

func TestFR3_ACounterThatNamesNoGroupIsUnknown(t *testing.T) {
	const idle = `{"version": "2.10", "pg_config": {"a1f": {"ranks": "[0, 1]"}, "c09": {"ranks": "[0, 2]"}},
		"pg_status": {"1": {"last_enqueued_collective": "9", "last_completed_collective": "9"}}}`
	found := describe(t, []byte(idle))
	if len(found.Groups) != 2 || found.Groups[0].Entered != evidence.Unknown || found.Groups[1].Finished != evidence.Unknown {
		t.Errorf("got %+v", found.Groups)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(waiting))
	f.Add([]byte("\x80\x02}(X\x07\x00\x00\x00versionK\x02X\x07\x00\x00\x00entries]q\x00h\x00au."))
	f.Add([]byte("\x80\x02}]K\x01s."))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := Parse(data); err == nil {
			if found := describe(t, data); len(found.Groups) > 2*maxGroups {
				t.Errorf("it has %d groups", len(found.Groups))
			}
		}
	})
}

func TestSpansHaveTheTimesOfEachEntry(t *testing.T) {
	const timed = `{"version": "2.10", "pg_status": {"0": {"last_enqueued_collective": 301}}, "entries": [
	 {"record_id": 300, "input_sizes": [[7]], "time_created_ns": 1798145964000000000, "time_discovered_completed_ns": 1798145964250000000, "duration_ms": 1.5},
	 {"record_id": 301, "time_created_ns": 1798145965000000000, "time_discovered_completed_ns": null, "timeout_ms": 600000}]}`
	began := time.Unix(1798145964, 0)
	want := []Span{{300, began, began.Add(250 * time.Millisecond), 1500 * time.Microsecond}, {Number: 301, Entered: began.Add(time.Second)}}
	for protocol := 2; protocol <= 5; protocol++ {
		data := python(t, fmt.Sprintf("pickle.dumps(json.load(sys.stdin), %d)", protocol), timed)
		if got, err := Spans(data); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("protocol %d: got %v, %v", protocol, got, err)
		}
		for end := range len(data) - 1 {
			if _, err := Spans(data[:end]); err == nil {
				t.Fatalf("protocol %d was read, though cut after %d bytes", protocol, end)
			}
		}
	}
}
