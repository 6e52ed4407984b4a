package kernel

import (
	"bytes"
	"context"
	"os"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Exit is the end of a process that was not our child.
type Exit struct {
	At     time.Time
	Known  bool // false when the parent collected the status before we could read it
	Status syscall.WaitStatus
}

// Watch follows one process to its end.
type Watch struct {
	process Process
	pidfd   *os.File // nil before Linux 5.3
	// The kernel shows exit status 0 to those who may not trace the process.
	mayTrace bool
}

// Watch takes hold of the process at once, so that its end is seen even if Wait comes later.
// The caller must call Wait.
func (p Process) Watch() *Watch {
	w := &Watch{process: p, mayTrace: p.Executable() != "" || p.isOurs()}
	fd, err := unix.PidfdOpen(p.PID, 0)
	if err != nil {
		return w
	}
	if _, err := p.stat(); err != nil || unix.SetNonblock(fd, true) != nil {
		_ = unix.Close(fd)
		return w
	}
	w.pidfd = os.NewFile(uintptr(fd), "pidfd")
	return w
}

// isOurs reports whether the process is a zombie of our own user. A zombie shows no program.
func (p Process) isOurs() bool {
	status, _ := os.ReadFile(p.path("status"))
	uid := strconv.Itoa(os.Geteuid())
	return !p.Alive() && bytes.Contains(status, []byte("\nUid:\t"+uid+"\t"+uid+"\t"+uid+"\t"))
}

// Wait returns when the process has ended, or with the context's error.
func (w *Watch) Wait(ctx context.Context) (Exit, error) {
	if w.pidfd == nil {
		return w.poll(ctx)
	}
	defer w.pidfd.Close()
	defer context.AfterFunc(ctx, func() { _ = w.pidfd.SetReadDeadline(time.Now()) })()

	raw, err := w.pidfd.SyscallConn()
	if err != nil {
		return w.poll(ctx)
	}
	var exit Exit
	err = raw.Read(func(fd uintptr) bool {
		ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
		if ready <= 0 {
			return false
		}
		if exit = w.zombieExit(); !exit.Known {
			exit.Status, exit.Known = reapedStatus(int(fd))
		}
		return true
	})
	if err != nil {
		return w.poll(ctx)
	}
	return exit, nil
}

func (w *Watch) poll(ctx context.Context) (Exit, error) {
	// Short enough to find most zombies under torchrun, which looks ten times a second.
	ticker := time.NewTicker(25 * time.Millisecond)
	defer ticker.Stop()
	for w.process.Alive() {
		select {
		case <-ctx.Done():
			return Exit{}, ctx.Err()
		case <-ticker.C:
		}
	}
	return w.zombieExit(), nil
}

// zombieExit reads the status of a process that its parent has not collected yet.
func (w *Watch) zombieExit() Exit {
	exit := Exit{At: time.Now()}
	stat, err := w.process.stat()
	if err != nil {
		return exit
	}
	// While the process is being collected, the kernel shows no threads and a status of 0.
	exit.Status = syscall.WaitStatus(stat.exitCode)
	exit.Known = exit.Status != 0 || w.mayTrace && stat.threads > 0
	return exit
}

// reapedStatus asks for the status that Linux keeps, from 6.15, for as long as a pidfd is open.
func reapedStatus(pidfd int) (syscall.WaitStatus, bool) {
	// The status appears a moment after the process leaves /proc.
	for range 10 {
		info := unix.PidfdInfo{Mask: unix.PIDFD_INFO_EXIT}
		err := unix.IoctlPidfdInfo(pidfd, &info)
		if err == nil && info.Mask&unix.PIDFD_INFO_EXIT != 0 {
			return syscall.WaitStatus(info.Exit_code), true
		}
		if err != nil && err != unix.ESRCH {
			break
		}
		time.Sleep(time.Millisecond)
	}
	return 0, false
}
