// Package differential runs programs bare and under `meshadmin run`, and wants the same of both.
//
// Each file of testdata is such a program, for any Python that the hook supports. What it prints must not
// depend on chance.
package differential

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/internal/testing/testbin"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
)

// Command is what to run.
type Command struct {
	Args []string
	Env  []string
	// Wrapper, if set, goes in front of Args, or of the meshadmin that runs them.
	Wrapper []string
	// Patience is how long it may take, if that is more than a test's usual.
	Patience time.Duration
}

// Outcome is all that a caller sees of a command.
type Outcome struct{ Stdout, Stderr, Status string }

var ourLine = regexp.MustCompile(`(?m)^meshadmin: .*\n`)

// Bare runs the command in a folder.
func (c Command) Bare(t *testing.T, dir string) Outcome {
	t.Helper()
	outcome, _ := c.finish(t, dir, testbin.Command(t), c.Args)
	return outcome
}

// Watched runs the command under `run`, and returns our own lines apart. Its agent takes stacks often.
func (c Command) Watched(t *testing.T, dir string) (outcome Outcome, said string) {
	t.Helper()
	p := testbin.Command(t, append([]string{"run", "--hang-after", "2s", "--sample-every", "2s", "--"}, c.Args...)...)
	return c.finish(t, dir, p, p.Cmd.Args)
}

func (c Command) finish(t *testing.T, dir string, p *testbin.Process, args []string) (outcome Outcome, said string) {
	t.Helper()
	p.Cmd.Args, p.Cmd.Dir = slices.Concat(c.Wrapper, args), dir
	path, err := exec.LookPath(p.Cmd.Args[0])
	if err != nil {
		t.Fatal(err)
	}
	p.Cmd.Path = path
	p.Env("PYTHONHASHSEED=0", "PYTHONDONTWRITEBYTECODE=1").Env(c.Env...).Start()
	for began := time.Now(); p.Running() && time.Since(began) < c.Patience; {
		time.Sleep(100 * time.Millisecond)
	}
	p.Wait()
	stderr := p.Stderr.String()
	return Outcome{p.Stdout.String(), ourLine.ReplaceAllString(stderr, ""), p.Cmd.ProcessState.String()}, strings.Join(ourLine.FindAllString(stderr, -1), "")
}

// Compare runs the command both ways, and returns the outcome and what meshadmin said.
func (c Command) Compare(t *testing.T) (outcome Outcome, said string) {
	t.Helper()
	dir := t.TempDir()
	bare := c.Bare(t, dir)
	watched, said := c.Watched(t, dir)
	for what, pair := range map[string][2]string{
		"status": {bare.Status, watched.Status}, "output": {bare.Stdout, watched.Stdout}, "standard error": {bare.Stderr, watched.Stderr},
	} {
		if pair[0] != pair[1] {
			t.Errorf("run changed the %s: %s", what, firstDifference(pair[0], pair[1]))
		}
	}
	return bare, said
}

func firstDifference(bare, watched string) string {
	a, b := strings.SplitAfter(bare, "\n"), strings.SplitAfter(watched, "\n")
	line := 0
	for line < min(len(a), len(b))-1 && a[line] == b[line] {
		line++
	}
	return fmt.Sprintf("from line %d on,\n%.1000s\nbecame\n%.1000s", line+1, strings.Join(a[line:], ""), strings.Join(b[line:], ""))
}

// Programs compares each program of testdata under one interpreter.
func Programs(t *testing.T, python string) {
	programs, _ := filepath.Glob(filepath.Join(testenv.Root(), "internal", "testing", "differential", "testdata", "*.py"))
	if len(programs) == 0 {
		t.Fatal("no programs")
	}
	for _, program := range programs {
		t.Run(strings.TrimSuffix(filepath.Base(program), ".py"), func(t *testing.T) {
			t.Parallel()
			// Two runs that both fail early would be equal too.
			if outcome, _ := (Command{Args: []string{python, "-Walways", program}}).Compare(t); !strings.HasSuffix(outcome.Stdout, "done\n") {
				t.Errorf("it did not get to its end: %.2000v", outcome)
			}
		})
	}
}
