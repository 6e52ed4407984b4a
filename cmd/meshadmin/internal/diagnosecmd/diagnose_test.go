package diagnosecmd

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/clientcmd"
)

func TestPlacesAreReadAsAnAgentReadsThem(t *testing.T) {
	const table = "places: []\n"
	home := t.TempDir()
	if err := os.WriteFile(filepath.Join(home, "places.yaml"), []byte(table), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("HOME", home)
	t.Setenv("MESH_ADMIN_PLACES", "~/places.yaml")
	if options, err := (&diagnosis{cmd: diagnoseCommand(), flags: new(clientcmd.Flags)}).meshOptions(); err != nil || string(options.Places) != table {
		t.Errorf("got %q, %v", options.Places, err)
	}
}
