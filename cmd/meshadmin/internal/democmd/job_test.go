package democmd

import (
	"os"
	"path/filepath"
	"testing"
)

func TestTheDemoFindsPySpyWhereItsAgentsWill(t *testing.T) {
	home := t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv("PATH", "")
	env := []string{"PYSPY_BIN=~/spy"}
	if findPySpy(env) == nil {
		t.Error("a py-spy was found where there is none")
	}
	if err := os.WriteFile(filepath.Join(home, "spy"), nil, 0o700); err != nil {
		t.Fatal(err)
	}
	if err := findPySpy(env); err != nil {
		t.Error(err)
	}
}
