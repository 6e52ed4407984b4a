package bounded

import (
	"os"
	"path/filepath"
	"testing"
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
