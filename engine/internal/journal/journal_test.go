package journal

import (
	"math"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/engine"
)

func TestFactsComeBackAsTheyWere(t *testing.T) {
	path, now := filepath.Join(t.TempDir(), "state.yaml"), time.Date(2031, 3, 2, 4, 10, 0, 5e6, time.UTC)
	for _, value := range []any{
		nil, true, 7, 1.5, math.Inf(1), "7", "true", "", "2031-03-02T04:10:00Z", " a: {b}\n\n\t\x1b, #\n", "it's\u2028odd",
		strings.Repeat("long words ", 50), []any{1, "x"}, map[string]any{"k": "v"},
	} {
		j, err := Open(path, "007", "2", now)
		if err != nil {
			t.Fatal(err)
		}
		want := engine.Fact{Component: "a: \"b\"\n", Name: "no", Value: value, Status: engine.StatusOK, Note: "x\ny", At: now}
		j.Add(want, "probe", false)
		if err := j.Save(); err != nil {
			t.Fatal(err)
		}
		if j, err = Open(path, "007", "2", now); err != nil {
			t.Fatal(err)
		}
		if got := j.Latest(); !reflect.DeepEqual(got, []engine.Fact{want}) {
			t.Errorf("\n got %#v\nwant %#v", got, want)
		}
	}
}
