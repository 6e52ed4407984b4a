package pyspy

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// reapGrace bounds the wait for a killed py-spy. One that is itself in uninterruptible
// sleep, on the target's dead file system, is reaped whenever it wakes.
const reapGrace = time.Second

// invocation is one run of py-spy.
type invocation struct {
	binary string
	args   []string
	// output, if set, is py-spy's file descriptor 3.
	output *os.File
	// py-spy is asked to stop and write what it has after interruptAfter, if that is set, and when
	// interrupt closes.
	interruptAfter time.Duration
	interrupt      <-chan struct{}
}

// ending is how an invocation ended.
type ending struct {
	state  *os.ProcessState
	stdout output
	stderr head
}

// run returns an error only if py-spy could not be started. When it returns, py-spy has been
// reaped and its process group killed. The caller must release stdout.
func (i invocation) run(ctx context.Context) (*ending, error) {
	running, exited := context.WithCancel(ctx)
	defer exited()
	end := &ending{stdout: output{ctx: ctx, stop: exited}}
	cmd := exec.Command(i.binary, i.args...)
	cmd.Stdout, cmd.Stderr = &end.stdout, &end.stderr
	cmd.Env = slices.DeleteFunc(os.Environ(), func(pair string) bool {
		return strings.HasPrefix(pair, "RUST_") // a backtrace would bury the message
	})
	cmd.Env = append(cmd.Env, logFilter)
	if i.output != nil {
		cmd.ExtraFiles = []*os.File{i.output}
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	cmd.WaitDelay = reapGrace

	// Pdeathsig fires when the thread that forked ends, so that thread must stay ours.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	// A recording goes to a file in memory, which must not grow without end either.
	_ = unix.Prlimit(cmd.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: maxRecording + 1, Max: maxRecording + 1}, nil)
	signalled := make(chan struct{})
	go func() {
		defer close(signalled)
		if i.awaitInterruption(running) {
			_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGINT)
		}
		<-running.Done()
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
	}()
	awaitExit(cmd.Process.Pid)
	exited()
	<-signalled
	if err := cmd.Wait(); cmd.ProcessState == nil {
		end.stdout.release()
		return nil, err
	}
	end.state = cmd.ProcessState
	return end, nil
}

// awaitInterruption returns false if ctx ends first.
func (i invocation) awaitInterruption(ctx context.Context) bool {
	var due <-chan time.Time
	if i.interruptAfter > 0 {
		due = time.After(i.interruptAfter)
	}
	select {
	case <-ctx.Done():
		return false
	case <-due:
	case <-i.interrupt:
	}
	return true
}

// awaitExit leaves the child unreaped, so that the id of its group cannot pass to a stranger
// before the group is killed.
func awaitExit(pid int) {
	for {
		err := unix.Waitid(unix.P_PID, pid, new(unix.Siginfo), unix.WEXITED|unix.WNOWAIT, nil)
		if !errors.Is(err, unix.EINTR) {
			return
		}
	}
}
