package exit

import (
	"errors"
	"strings"
	"testing"
)

func TestAnErrorKeepsItsLinesAndSteersNoTerminal(t *testing.T) {
	var out strings.Builder
	status := Report(&out, errors.New("no \x1b[2Jrank\r\n\tdid you mean"))
	if want := `meshadmin: no \x1b[2Jrank\r` + "\n\tdid you mean\n"; status != 2 || out.String() != want {
		t.Errorf("got %d and %q, want 2 and %q", status, &out, want)
	}
}
