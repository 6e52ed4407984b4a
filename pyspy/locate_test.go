package pyspy

import (
	"os"
	"path/filepath"
	"testing"
)

func besideUs(t *testing.T) string {
	t.Helper()
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	return filepath.Join(filepath.Dir(self), "py-spy")
}

func TestPS3_BesideTheProgramComesLast(t *testing.T) {
	beside, onPath := besideUs(t), filepath.Join(t.TempDir(), "py-spy")
	for _, path := range []string{beside, onPath} {
		if err := os.Symlink("/bin/true", path); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = os.Remove(path) })
	}
	for path, want := range map[string]string{filepath.Dir(onPath): onPath, t.TempDir(): beside} {
		t.Setenv("PATH", path)
		if got, missing := Locate(""); got != want {
			t.Errorf("with PATH=%s, found %q (%v), not %s", path, got, missing, want)
		}
	}

	t.Run("not if another user put it there", func(t *testing.T) {
		if err := os.Lchown(beside, 12345, 12345); err != nil {
			t.Skipf("only root can give a file away: %v", err)
		}
		t.Setenv("PATH", t.TempDir())
		if got, missing := Locate(""); missing == nil {
			t.Errorf("found %s", got)
		}
	})
}
