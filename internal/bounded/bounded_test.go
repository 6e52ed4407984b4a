package bounded

import (
	"bytes"
	"errors"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"
)

func TestAFileIsReadUpToItsLimit(t *testing.T) {
	const limit = 4 << 10
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, make([]byte, limit), 0o600); err != nil {
		t.Fatal(err)
	}
	if data, err := ReadFile(path, limit); len(data) != limit || err != nil {
		t.Errorf("got %d bytes: %v", len(data), err)
	}
	if err := os.Truncate(path, limit+1); err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{path, "/dev/zero"} {
		if _, err := ReadFile(path, limit); err == nil || err.Error() != path+": larger than the limit of 4 KiB" {
			t.Errorf("%s: got %v", path, err)
		}
	}
}

func TestItemsAreCountedOutsideStrings(t *testing.T) {
	for text, want := range map[string][2]int{
		`[ ]`: {0, 0}, `{}`: {0, 0}, `[{},{}, null]`: {3, 0}, `{"a": [1, [2]], "b,:[": "\\\",["}`: {3, 2}, `[""]`: {1, 0},
	} {
		if listed, members := Items([]byte(text)); [2]int{listed, members} != want {
			t.Errorf("%s has %d and %d, want %v", text, listed, members, want)
		}
	}
}

func TestLargeBodiesTakeTurnsAndSmallOnesDoNotWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const limit = 1 << 20
		gate := NewGate(limit)
		read := func(size int, declared bool, want error) (done func()) {
			r := httptest.NewRequest("POST", "/", bytes.NewReader(make([]byte, size)))
			if !declared {
				r.ContentLength = -1
			}
			body, done, err := gate.ReadBody(r, limit)
			if !errors.Is(err, want) || err == nil && len(body) != size {
				t.Errorf("%d bytes gave %d and %v, want %v", size, len(body), err, want)
			}
			return done
		}
		done := read(limit, true, nil)
		read(100, false, nil)()
		read(limit/2, true, ErrBusy)()
		read(limit+1, true, TooLarge{limit})()
		time.AfterFunc(time.Second, done)
		read(limit, false, nil)()
		read(limit+1, false, TooLarge{limit})()
		read(limit, true, nil)()
	})
}
