package launch

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

// signalSet has the kernel's layout: bit 0 is signal 1.
type signalSet uint64

func setOf(sig os.Signal) signalSet { return 1 << (sig.(syscall.Signal) - 1) }

// readSet returns one of the sets in /proc/PID/status.
func readSet(pid int, name string) signalSet {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	match := regexp.MustCompile(name + `:\s*(\w+)`).FindSubmatch(status)
	if match == nil {
		return 0
	}
	set, _ := strconv.ParseUint(string(match[1]), 16, 64)
	return signalSet(set)
}

// groupProbe tells a signal that was sent to us alone from one that was sent to our whole group, as
// Ctrl-C is. The job shares that group, and must not get such a signal twice: a second
// KeyboardInterrupt would abort its clean-up. Go cannot see who sent a signal, so we keep an idle
// process in the group. It blocks every signal, so the kernel lists all that it was sent.
type groupProbe struct{ cmd *exec.Cmd }

// startGroupProbe returns nil where there is no cat. Every signal is then relayed.
func startGroupProbe() *groupProbe {
	cmd := exec.Command("cat")
	if _, err := cmd.StdinPipe(); err != nil { // so that it ends with us, however we end
		return nil
	}
	// A child takes its mask from the thread that starts it.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var all, before unix.Sigset_t
	for i := range all.Val {
		all.Val[i] = ^all.Val[i]
	}
	_ = unix.PthreadSigmask(unix.SIG_BLOCK, &all, &before)
	defer unix.PthreadSigmask(unix.SIG_SETMASK, &before, nil) //nolint:errcheck // it cannot fail with these arguments
	if _, err := startHelper(cmd); err != nil {
		return nil
	}
	return &groupProbe{cmd}
}

// finish ends the probe, and returns the signals that it was sent.
func (g *groupProbe) finish() signalSet {
	if g == nil {
		return 0
	}
	sent := readSet(g.cmd.Process.Pid, "ShdPnd")
	_ = g.cmd.Process.Kill()
	_ = g.cmd.Wait()
	forgetHelper(g.cmd.Process.Pid)
	return sent
}
