package pyspy

import (
	"bytes"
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

const (
	maxStdout = 64 << 20
	maxStderr = 16 << 10
	// reapGrace bounds the wait for a killed py-spy. One that is itself in uninterruptible
	// sleep, on the target's dead file system, is reaped whenever it wakes.
	reapGrace = time.Second
)

// invocation is one run of py-spy.
type invocation struct {
	binary string
	args   []string
	// output, if set, is py-spy's file descriptor 3.
	output *os.File
	// interruptAfter, if set, is when py-spy is asked to stop and write what it has.
	interruptAfter time.Duration
}

// ending is how an invocation ended.
type ending struct {
	state          *os.ProcessState
	stdout, stderr cappedBuffer
}

// run returns an error only if py-spy could not be started. When it returns, py-spy has been
// reaped and its process group killed.
func (i invocation) run(ctx context.Context) (*ending, error) {
	end := &ending{stdout: cappedBuffer{room: maxStdout}, stderr: cappedBuffer{room: maxStderr}}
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
	signalled := make(chan struct{})
	ctx, exited := context.WithCancel(ctx)
	go func() {
		defer close(signalled)
		if i.interruptAfter > 0 && sleep(ctx, i.interruptAfter) {
			_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGINT)
		}
		<-ctx.Done()
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
	}()
	awaitExit(cmd.Process.Pid)
	exited()
	<-signalled
	if err := cmd.Wait(); cmd.ProcessState == nil {
		return nil, err
	}
	end.state = cmd.ProcessState
	return end, nil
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

// cappedBuffer keeps the start of what is written to it.
type cappedBuffer struct {
	kept     bytes.Buffer
	room     int
	overflow bool
}

func (b *cappedBuffer) Write(p []byte) (int, error) {
	n := min(len(p), b.room)
	b.kept.Write(p[:n])
	b.room -= n
	b.overflow = b.overflow || n < len(p)
	return len(p), nil
}
