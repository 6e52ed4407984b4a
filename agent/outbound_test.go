package agent

import (
	"fmt"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/agent/internal/procs"
	"github.com/meshadmin/meshadmin/introspect"
)

func TestANoteIsMaskedBeforeItIsCut(t *testing.T) {
	frames := []introspect.SourceLine{{File: "/job/token=hush/train.py", Line: 1, Function: "load"}}
	note := noteOf(procs.Record{
		Name: "rank0", Rendezvous: "db://kim:hush@db",
		// A cut in the middle would part the secret from its name.
		Exception: &introspect.Exception{Type: "OSError", Message: strings.Repeat("a ", 100) + "password=" + strings.Repeat("hush", 30), Frames: frames},
	}, true)
	for _, text := range []string{string(note.Brief), string(note.Full)} {
		if strings.Contains(text, "hush") || !strings.Contains(text, "/job/token=***/train.py") {
			t.Errorf("got %s", text)
		}
	}
}

func TestAFlameGraphsLabelDoesNotKeepTheStartOfASecret(t *testing.T) {
	const frame = `<g><title>%s &lt;x&gt; (2 samples, 5.00%%)</title><rect x="1"/><text x="2">%s</text></g>`
	got := cleanSVG(fmt.Appendf(nil, frame, "Cookie=1\x1b hf_"+strings.Repeat("hush", 6), "Cookie=1\x1b hf_hushh.."))
	if want := fmt.Sprintf(frame, `Cookie=***\x1b ***`, `Cookie=***\x1b *** &lt;`); string(got) != want {
		t.Errorf("got %s", got)
	}
}
