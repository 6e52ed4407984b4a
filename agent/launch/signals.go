package launch

import (
	"io"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/meshadmin/meshadmin/agent/internal/kernel"
)

// together is the time within which a sender that signals processes one by one, as Slurm, systemd
// and timeout do, has reached them all.
const together = 15 * time.Millisecond

func catchSignals() chan os.Signal {
	// Without this, a write to a closed pipe would end us while the job runs.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	relayed := []syscall.Signal{
		syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGABRT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2,
		syscall.SIGALRM, syscall.SIGXCPU, syscall.SIGPWR, syscall.SIGWINCH, syscall.SIGTSTP, syscall.SIGCONT,
	}
	for realTime := syscall.Signal(35); realTime <= 64; realTime++ {
		relayed = append(relayed, realTime)
	}
	signals := make(chan os.Signal, 64)
	for _, sig := range relayed {
		if !signal.Ignored(sig) { // under nohup the job must inherit that
			signal.Notify(signals, sig)
		}
	}
	return signals
}

func asksToStop(sig os.Signal) bool {
	return sig == syscall.SIGINT || sig == syscall.SIGTERM || sig == syscall.SIGHUP || sig == syscall.SIGQUIT
}

// await relays signals until the job ends, and reports whether one of them asked it to.
func await(job *os.Process, signals <-chan os.Signal) (status syscall.WaitStatus, cancelled bool) {
	ended := make(chan syscall.WaitStatus, 1)
	process, _ := kernel.Find(job.Pid)
	go func() {
		state, err := job.Wait()
		if err != nil {
			say("waiting for the command: %v", err)
			ended <- syscall.WaitStatus(cannotExecute << 8)
			return
		}
		ended <- state.Sys().(syscall.WaitStatus)
	}()

	w := startWitness()
	defer func() { w.testify() }()
	var stopAsked time.Time
	for {
		select {
		case status := <-ended:
			if status != 0 { // a Ctrl-C may end the job before it reaches us
				cancelled = slices.ContainsFunc(gather(signals), asksToStop)
			}
			// A job may take a signal as a cue to save or reload, and carry on.
			return status, cancelled || time.Since(stopAsked) < time.Minute
		case first := <-signals:
			batch := append([]os.Signal{first}, gather(signals)...)
			previous := w
			w = startWitness()
			group, _ := unix.Getpgid(job.Pid)
			delivered := slices.Contains(batch, previous.testify()) && group == unix.Getpgrp()
			for _, sig := range batch {
				if !delivered || sig == syscall.SIGCONT {
					_ = job.Signal(sig)
				}
			}
			if slices.ContainsFunc(batch, asksToStop) {
				stopAsked = time.Now()
			}
			if batch[len(batch)-1] == syscall.SIGTSTP {
				stopWith(process, signals)
			}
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

// stopWith stops us once the job has stopped, so that the shell sees its Ctrl-Z take effect.
// A job that ignores it keeps us running.
func stopWith(job kernel.Process, signals <-chan os.Signal) {
	for range 100 {
		counters, err := job.Counters()
		if err != nil || len(signals) > 0 {
			return
		}
		if counters.State == "T" {
			_ = syscall.Kill(os.Getpid(), syscall.SIGSTOP)
			return
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// witness tells a signal that was sent to us alone from one that was sent to our whole group, as
// Ctrl-C is. The job shares that group, and must not get such a signal twice: a second
// KeyboardInterrupt would abort its clean-up. Go cannot see who sent a signal, so we keep an idle
// process in the group, which dies of whatever the group gets.
type witness struct {
	cmd   *exec.Cmd
	input io.Closer
}

// startWitness returns nil where there is no shell. Every signal is then relayed.
func startWitness() *witness {
	cmd := exec.Command("/bin/sh", "-c", "ulimit -c 0; exec cat")
	input, err := cmd.StdinPipe()
	if err != nil || cmd.Start() != nil {
		return nil
	}
	return &witness{cmd, input}
}

// testify ends the witness, and returns the signal that had already ended it, or nil.
func (w *witness) testify() os.Signal {
	if w == nil {
		return nil
	}
	_ = w.cmd.Process.Signal(syscall.SIGCONT)
	_ = w.input.Close()
	defer time.AfterFunc(time.Second, func() { _ = w.cmd.Process.Kill() }).Stop()
	_ = w.cmd.Wait()
	if status := w.cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
		return status.Signal()
	}
	return nil
}

// dieBy ends this process by a signal, so that our parent sees what it would have seen without us.
func dieBy(sig syscall.Signal) {
	_ = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0) // our core would overwrite the job's
	// os/signal cannot bring back the default action of signals that the runtime handles.
	var defaultAction [4]uint64
	const maskSize = 8
	_, _, _ = unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(sig), uintptr(unsafe.Pointer(&defaultAction)), 0, maskSize, 0, 0)
	_ = syscall.Kill(os.Getpid(), sig)
	time.Sleep(100 * time.Millisecond)
}
