package clientcmd

import (
	"bufio"
	"os"
	"strings"
	"testing"

	"github.com/creack/pty"

	"github.com/meshadmin/meshadmin/pyspy"
)

// atTerminal returns what write shows on a real terminal.
func atTerminal(t *testing.T, write func(*os.File)) string {
	t.Helper()
	screen, terminal, err := pty.Open()
	if err != nil {
		t.Fatal(err)
	}
	defer screen.Close()
	defer terminal.Close()
	write(terminal)
	_, _ = terminal.WriteString("\x00")
	text, err := bufio.NewReader(screen).ReadString(0)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(strings.TrimSuffix(text, "\x00"), "\r\n", "\n")
}

func TestStacksAreColouredOnlyWhereThatIsWelcome(t *testing.T) {
	frames := []pyspy.Frame{
		{Name: "wait", Filename: "/usr/lib/python3.11/threading.py", Line: 9},
		{Name: "step\x1b[2J", Filename: "/t.py", Line: 2},
		{Name: "main", Filename: "/t.py", Line: 5},
	}
	write := func(terminal *os.File) {
		printer := newStackPrinter(terminal, true)
		printer.stack("rank3", frames, 2)
		printer.Flush()
	}
	t.Setenv("TERM", "xterm")
	t.Setenv("NO_COLOR", "")
	expectOutput(t, strings.ReplaceAll(atTerminal(t, write), "\x1b", "^"), `
^[1;36mrank3: step\x1b[2J (t.py:2)^[0m
^[2m    wait (/usr/lib/python3.11/threading.py:9)^[0m
^[1m    step\x1b[2J (/t.py:2)^[0m
^[1;33m    main (/t.py:5)  <- parts here^[0m
`)
	for name, value := range map[string]string{"NO_COLOR": "1", "TERM": "dumb"} {
		t.Run(name, func(t *testing.T) {
			t.Setenv(name, value)
			if got := atTerminal(t, write); strings.Contains(got, "\x1b") || !strings.Contains(got, "<- parts here") {
				t.Errorf("got %q", got)
			}
		})
	}
}

func TestProgressIsABarThatIsWipedAway(t *testing.T) {
	t.Setenv("TERM", "xterm")
	got := atTerminal(t, func(terminal *os.File) { showProgress(terminal, 3000)() })
	if !strings.Contains(got, "] 0 of 3000 s") || !strings.HasSuffix(got, "\r\x1b[K") {
		t.Errorf("got %q", got)
	}
}
