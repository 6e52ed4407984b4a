// Package coroutines lists the asyncio tasks of a process, as Python can from 3.14 on. The layout of those is the
// interpreter's own business, so a second copy of that same interpreter reads them.
package coroutines

import (
	"context"
	_ "embed"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"syscall"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

//go:embed list.py
var script string

const (
	patience = 3 * time.Second
	maxBytes = 8 << 20
	// A server may have thousands of tasks, at a few places.
	mostAlike, mostInAll = 3, 128
)

var canList = regexp.MustCompile(`^python3\.(1[4-9]|[2-9]\d)t?$`)

// readers bounds the interpreters that run at once.
var readers = make(chan struct{}, 2)

// Read returns the tasks that wait for something other than a task, or nil if they cannot be read. The job chose that
// interpreter, so it runs as the job's user, and only if the job could have run it just so.
func Read(ctx context.Context, process kernel.Process) []evidence.Coroutine {
	interpreter := process.Executable()
	user, group, err := process.Owner()
	if err != nil || !canList.MatchString(filepath.Base(interpreter)) || !process.SharesOurNamespaces() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	select {
	case readers <- struct{}{}:
		defer func() { <-readers }()
	case <-ctx.Done():
		return nil
	}

	cmd := exec.CommandContext(ctx, interpreter, "-I", "-S", "-B", "-c", script, strconv.Itoa(process.PID))
	cmd.Env, cmd.Dir, cmd.WaitDelay = []string{}, "/", time.Second
	if user != os.Geteuid() {
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uint32(user), Gid: uint32(group)}}
	}
	out := &capped{}
	var found []evidence.Coroutine
	if cmd.Stdout = out; cmd.Run() != nil || !process.Alive() || json.Unmarshal(out.data, &found) != nil {
		return nil
	}
	return thin(found)
}

type capped struct{ data []byte }

func (c *capped) Write(data []byte) (int, error) {
	if len(c.data)+len(data) > maxBytes {
		return 0, syscall.EFBIG
	}
	c.data = append(c.data, data...)
	return len(data), nil
}

func thin(found []evidence.Coroutine) (kept []evidence.Coroutine) {
	alike := map[string]int{}
	for _, c := range found {
		if alike[c.Stack.Key()]++; alike[c.Stack.Key()] > mostAlike || len(kept) == mostInAll {
			continue
		}
		for i, frame := range c.Stack {
			c.Stack[i] = evidence.Line(frame.File, frame.Line, frame.Function)
		}
		kept = append(kept, evidence.Coroutine{Name: c.Name, Stack: c.Stack})
	}
	return kept
}
