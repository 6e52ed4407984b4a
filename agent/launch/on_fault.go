package launch

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// runOnFault runs the user's command. All that comes from the job is on its standard input, and its output goes to
// standard error, where ours does. An error completes a sentence about the command.
func runOnFault(command string, diagnosis []byte, limit time.Duration, abandon <-chan struct{}) error {
	cmd := exec.Command("/bin/sh", "-c", command)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = bytes.NewReader(append(diagnosis, '\n')), os.Stderr, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // so that it can be ended whole, and is not taken for the job
	cmd.WaitDelay = time.Second                          // for a child in the background that holds its input
	collected, err := startHelper(cmd)
	if err != nil {
		return fmt.Errorf("could not be started: %w", err)
	}
	ended := make(chan syscall.WaitStatus, 1)
	go func() {
		if _ = cmd.Wait(); cmd.ProcessState != nil {
			ended <- cmd.ProcessState.Sys().(syscall.WaitStatus)
		}
	}()
	var status syscall.WaitStatus
	select {
	case status = <-ended:
	case status = <-collected:
	case <-time.After(limit):
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		return fmt.Errorf("was killed after %v: raise --on-fault-timeout if it needs longer", limit)
	case <-abandon:
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		return errors.New("was killed, since run was asked to end")
	}
	switch {
	case status.Signaled():
		return fmt.Errorf("was killed by %s", unix.SignalName(status.Signal()))
	case status.ExitStatus() != 0:
		return fmt.Errorf("failed with exit status %d", status.ExitStatus())
	}
	return nil
}
