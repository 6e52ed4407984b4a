package agentcmd

import (
	"io"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/kballard/go-shellquote"

	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/openapi/client"
)

func TestTheCommandForTheEvidenceCanBePasted(t *testing.T) {
	values := settings.Defaults()
	settings.DataDir.Set(values, filepath.Join(t.TempDir(), "Ann's runs"))
	api := client.InProcess(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, `{"verdict": "root_cause", "summary": "rank1 crashed", "snapshot": {}}`)
	}))
	lines := postMortem(t.Context(), api, values)
	words, err := shellquote.Split(lines[len(lines)-1])
	if err != nil {
		t.Fatalf("%q: %v", lines, err)
	}
	if want := filepath.Join(settings.DataDir.Get(values), "snapshots"); filepath.Dir(words[len(words)-1]) != want {
		t.Errorf("%q names no file in %s", lines, want)
	}
}
