// Package probe gets one fact from a fixture, a provider's binary or a shell command.
package probe

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/meshadmin/meshadmin/engine"
)

const (
	maxOutput = 10 << 20
	maxStderr = 4 << 10
	// pipeGrace is how long a probe's background children may keep its output open after it has ended.
	pipeGrace = 250 * time.Millisecond
)

// The exit statuses of the protocol that leave a fact unknown, and the classes of those that end the diagnosis.
var (
	softExits = map[int]engine.Status{3: engine.StatusForbidden, 4: engine.StatusTransient}
	hardExits = map[int]string{1: "usage", 2: "env", 5: "protocol"}
)

// outcome is how a process ended.
type outcome struct {
	stdout   []byte
	message  string // the first line of its standard error
	exit     int    // -1 after a signal
	status   string // the same in words
	timedOut bool
}

// capped keeps the start of a stream.
type capped struct {
	data     []byte
	limit    int
	overflow func() // called when the limit is passed
}

func (c *capped) Write(p []byte) (int, error) {
	room := c.limit - len(c.data)
	c.data = append(c.data, p[:min(room, len(p))]...)
	if len(p) > room && c.overflow != nil {
		c.overflow()
	}
	return len(p), nil
}

var (
	errTimeout  = errors.New("timed out")
	errOversize = fmt.Errorf("protocol error: the output is over the limit of %d MiB", maxOutput>>20)
)

// execute runs a program in a process group of its own, of which nothing outlives the call.
func execute(parent context.Context, timeout time.Duration, argv, env []string) (outcome, error) {
	ctx, abort := context.WithCancelCause(parent)
	defer abort(nil)
	timer := time.AfterFunc(timeout, func() { abort(errTimeout) })
	defer timer.Stop()

	stdout, stderr := capped{limit: maxOutput, overflow: func() { abort(errOversize) }}, capped{limit: maxStderr}
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), env...), &stdout, &stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	cmd.WaitDelay = pipeGrace
	if err := cmd.Start(); err != nil {
		return outcome{}, fmt.Errorf("env error: cannot start the probe: %w", err)
	}
	err := cmd.Wait()
	_ = cmd.Cancel() // fails when the group is already empty, as it should be

	state := cmd.ProcessState
	switch cause := context.Cause(ctx); {
	case errors.Is(cause, errOversize), state == nil:
		return outcome{}, cmp.Or(cause, err)
	case state.Exited():
	case parent.Err() != nil:
		return outcome{}, parent.Err()
	case errors.Is(cause, errTimeout):
		return outcome{timedOut: true, message: fmt.Sprintf("no answer in %v", timeout)}, nil
	}
	first, _, _ := bytes.Cut(bytes.TrimSpace(stderr.data), []byte("\n"))
	return outcome{stdout: stdout.data, message: strings.TrimSpace(string(first)), exit: state.ExitCode(), status: state.String()}, nil
}

// failure classes an outcome other than exit status 0.
func (o outcome) failure() (engine.Fact, error) {
	if o.timedOut {
		return engine.Fact{Status: engine.StatusTransient, Note: o.message}, nil
	}
	if status, ok := softExits[o.exit]; ok {
		return engine.Fact{Status: status, Note: o.message}, nil
	}
	return engine.Fact{}, fmt.Errorf("%s error: %s", cmp.Or(hardExits[o.exit], "unknown"), o.describe())
}

func (o outcome) describe() string {
	if o.message == "" {
		return o.status
	}
	return fmt.Sprintf("%s: %.300q", o.status, o.message)
}
