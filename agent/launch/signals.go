package launch

import (
	"os"
	"os/signal"
	"runtime"
	"slices"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// together is the time within which a sender that signals processes one by one, as Slurm, systemd
// and timeout do, has reached them all.
const together = 15 * time.Millisecond

// cancelLasts is how long a job's end is put down to a signal. It may take one as a cue to save or reload, and carry on.
const cancelLasts = time.Minute

func catchSignals() chan os.Signal {
	// Without this, a write to a closed pipe would end us while the job runs.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	relayed := []os.Signal{
		syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGABRT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2,
		syscall.SIGALRM, syscall.SIGXCPU, syscall.SIGPWR, syscall.SIGWINCH, syscall.SIGTSTP, syscall.SIGCONT,
	}
	for realTime := syscall.Signal(35); realTime <= 64; realTime++ {
		relayed = append(relayed, realTime)
	}
	ignored := readSet(os.Getpid(), "SigIgn") // under nohup the job must inherit that
	signals := make(chan os.Signal, 64)
	signal.Notify(signals, slices.DeleteFunc(relayed, func(sig os.Signal) bool { return ignored&setOf(sig) != 0 })...)
	return signals
}

func asksToStop(sig os.Signal) bool {
	return sig == syscall.SIGINT || sig == syscall.SIGTERM || sig == syscall.SIGHUP || sig == syscall.SIGQUIT
}

// await relays signals until the job ends, and reports whether one of them asked it to.
func await(job *os.Process, signals <-chan os.Signal, responder *responder) (status syscall.WaitStatus, cancelled bool) {
	r := signalRelay{job: job, groupProbe: startGroupProbe()}
	defer func() { r.groupProbe.finish() }()
	changes := make(chan syscall.WaitStatus)
	go follow(job.Pid, responder.family != nil, changes)

	var stopAsked, suspendAsked time.Time
	var suspended bool
	for {
		select {
		case status := <-changes:
			suspended = status.Stopped()
			if status.Exited() || status.Signaled() {
				// A Ctrl-C may end the job before it reaches us.
				cancelled = status != 0 && slices.ContainsFunc(gather(signals), asksToStop)
				return status, cancelled || time.Since(stopAsked) < cancelLasts
			}
		case first := <-signals:
			batch := append([]os.Signal{first}, gather(signals)...)
			r.relay(batch)
			if slices.ContainsFunc(batch, asksToStop) {
				stopAsked = time.Now()
				responder.cancel()
			}
			if slices.Contains(batch, os.Signal(syscall.SIGCONT)) {
				suspendAsked = time.Time{}
			} else if slices.Contains(batch, os.Signal(syscall.SIGTSTP)) {
				suspendAsked = time.Now()
			}
		}
		// We stop once the job has, so that the shell sees its Ctrl-Z take effect. A job that
		// ignores it, or that somebody stopped by its own pid, keeps us running.
		if suspended && time.Since(suspendAsked) < 10*time.Second && len(signals) == 0 {
			raise(syscall.SIGTSTP)
			suspendAsked = time.Time{}
		}
	}
}

// follow reports each stop and continuation of the job, and then its end. Process 1 of a container
// inherits every orphan, as does a run that adopts them, and collects those too.
func follow(job int, adopts bool, changes chan<- syscall.WaitStatus) {
	whom := job
	if adopts || os.Getpid() == 1 {
		whom = -1
	}
	for ended := false; ; {
		var status syscall.WaitStatus
		pid, err := syscall.Wait4(whom, &status, syscall.WUNTRACED|syscall.WCONTINUED, nil)
		switch {
		case err == syscall.EINTR:
		case err != nil && ended:
			return
		case err != nil:
			say("waiting for the command: %v", err)
			changes <- syscall.WaitStatus(cannotExecute << 8)
			return
		case pid == job && !ended:
			ended = status.Exited() || status.Signaled()
			changes <- status
		case status.Exited() || status.Signaled():
			helperEnded(pid, status)
		}
	}
}

func gather(signals <-chan os.Signal) (batch []os.Signal) {
	for timeout := time.After(together); ; {
		select {
		case sig := <-signals:
			batch = append(batch, sig)
		case <-timeout:
			return batch
		}
	}
}

// signalRelay passes on the signals that have not reached the job by themselves.
type signalRelay struct {
	job        *os.Process
	groupProbe *groupProbe
	early      signalSet // sent to the group, and still on their way to us
}

func (r *signalRelay) relay(batch []os.Signal) {
	previous := r.groupProbe
	r.groupProbe = startGroupProbe()
	toGroup := previous.finish()
	delivered := toGroup | r.early
	// Each of these wipes the other from the probe's list.
	if jobControl := setOf(syscall.SIGTSTP) | setOf(syscall.SIGCONT); delivered&jobControl != 0 {
		delivered |= jobControl
	}
	if group, _ := unix.Getpgid(r.job.Pid); group != unix.Getpgrp() {
		delivered = 0
	}
	// Signals that come together are in no order, and a job must not be left stopped by mistake.
	if i := slices.Index(batch, os.Signal(syscall.SIGCONT)); i >= 0 {
		last := len(batch) - 1
		batch[i], batch[last] = batch[last], batch[i]
	}
	for _, sig := range batch {
		toGroup &^= setOf(sig)
		if delivered&setOf(sig) == 0 {
			_ = r.job.Signal(sig)
		}
	}
	r.early = toGroup
}

// raise takes a signal's default action, so that our parent sees what it would have seen without
// us. It returns if that action is to stop, once we are continued.
func raise(sig syscall.Signal) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	// os/signal cannot bring back the default action of signals that the runtime handles.
	var byDefault, handled [4]uint64
	setAction(sig, &byDefault, &handled)
	_ = unix.Tgkill(os.Getpid(), unix.Gettid(), sig)
	setAction(sig, &handled, nil)
}

func setAction(sig syscall.Signal, action, previous *[4]uint64) {
	const maskSize = 8
	_, _, _ = unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(sig),
		uintptr(unsafe.Pointer(action)), uintptr(unsafe.Pointer(previous)), maskSize, 0, 0)
}

// dieBy ends this process by the signal that ended the job.
func dieBy(sig syscall.Signal) {
	_ = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0) // our core would overwrite the job's
	raise(sig)
}
