package launch

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/actors/board"
	"github.com/meshadmin/meshadmin/agent/internal/control"
	"github.com/meshadmin/meshadmin/agent/internal/hook"
	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/agent/internal/roles"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// A shell's statuses for a command that it could not start.
const (
	cannotExecute = 126
	notFound      = 127
)

// stoppedForHang is EX_TEMPFAIL, which by custom asks a scheduler to try again.
const stoppedForHang = 75

const forever = time.Duration(math.MaxInt64)

// Run runs a command under an agent and returns its exit status. If a signal ended the command,
// Run ends this process by the same signal. keeper is the arguments with which our own program
// calls Keep.
func Run(values *settings.Values, keeper, command []string) int {
	path, err := exec.LookPath(command[0])
	if err != nil && !errors.Is(err, exec.ErrDot) {
		return cannotStart(command[0], err)
	}
	descriptors := takeInherited()
	if why := shortage(); why != "" {
		return runUnwatched(why, path, command, descriptors)
	}
	reserveThreads()
	signals := catchSignals()

	folder := makeFolder()
	defer hook.Folder(folder).Remove()
	defer keepFromCleaners(folder)()
	launch := control.Launch{Folder: folder, Join: settings.Join.Get(values), Flags: values.ForGuard(), Naming: roles.Scheduled(os.Getenv)}
	launch.Naming.Given, launch.Naming.Owner = settings.JobName.Get(values), os.Getenv("USER")
	responder := newResponder(values)
	agent := newLink(values, keeper, hook.Folder(folder), responder.respond)
	env := append(os.Environ(), board.SocketVariable+"="+control.PublishAddress(agent.address))
	if folder != "" && settings.Hook.Get(values) {
		if err := hook.Folder(folder).Install(roles.Variables); err != nil {
			say("%v; uncaught exceptions will not be seen: point TMPDIR at a folder with room", err)
		} else {
			env, launch.Hooked = hook.Folder(folder).Environ(env), true
		}
	}
	if launch.Hooked && settings.Collectives.Get(values) {
		if err := hook.Folder(folder).FollowCollectives(settings.HangAfter.Get(values)); err != nil {
			say("%v; collectives will not be seen: point TMPDIR at a folder with room", err)
		} else {
			launch.Collectives = true
		}
	}
	agent.connect()

	output := relayOutput(folder)
	job, err := start(path, command, env, output.files, descriptors)
	output.started()
	if err != nil {
		<-output.finish()
		agent.leave(signals)
		if !slices.Contains([]error{syscall.EAGAIN, syscall.ENOMEM, syscall.EMFILE, syscall.ENFILE, syscall.EBADF, syscall.E2BIG}, err) {
			return cannotStart(command[0], err)
		}
		hook.Folder(folder).Remove()
		return runUnwatched(fmt.Sprintf("there is no room to start the job beside us (%v)", err), path, command, descriptors)
	}
	descriptors.close()
	launch.Root, _ = kernel.Find(job.Pid) // it cannot be gone before we have waited for it
	responder.commandStarted(launch.Root)
	given := values.ForDiagnosis()
	launch.HangAfter, launch.Kind = given.HangAfter, given.Kind
	agent.tell(control.Message{Launch: &launch})

	status, cancelled := await(job, signals, responder)
	responder.commandEnded(status, cancelled)
	patience := forever // a slow reader gets all the output, unless the user wants us gone
	if cancelled {
		patience = time.Second
	}
	cancelled = !waitFor(output.finish(), patience, signals) || cancelled
	reported := agent.finish(status, signals)
	stopped := responder.finish(signals)
	if reported && !cancelled {
		waitFor(nil, settings.Linger.Get(values), signals)
	}
	agent.leave(signals)

	if stopped {
		return stoppedForHang
	}
	if status.Signaled() {
		hook.Folder(folder).Remove()
		dieBy(status.Signal())
		return 128 + int(status.Signal()) // process 1 of a container cannot signal itself
	}
	return status.ExitStatus()
}

// makeFolder returns a private folder on this host for the hook and the last output, or "".
func makeFolder() string {
	var failures []error
	for _, parent := range []string{os.TempDir(), "/dev/shm"} {
		parent, _ = filepath.Abs(parent) // the job may change its directory
		if strings.Contains(parent, ":") {
			failures = append(failures, fmt.Errorf("%s cannot go in PYTHONPATH", parent))
		} else if folder, err := os.MkdirTemp(parent, hook.FolderPrefix); err != nil {
			failures = append(failures, err)
		} else {
			return folder
		}
	}
	say("%v; uncaught exceptions will not be seen: point TMPDIR at a writable folder", failures[0])
	return ""
}

// keepFromCleaners takes the lock by which systemd-tmpfiles knows that a folder is in use, however old.
func keepFromCleaners(folder string) (release func()) {
	fd, err := syscall.Open(folder, syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
	if err != nil {
		return func() {}
	}
	_ = syscall.Flock(fd, syscall.LOCK_SH|syscall.LOCK_NB)
	return func() { _ = syscall.Close(fd) }
}

func start(path string, command, env []string, streams []*os.File, descriptors inherited) (*os.Process, error) {
	// exec.Cmd drops the variables that a later entry overrides.
	attr := &syscall.ProcAttr{Env: (&exec.Cmd{Env: env}).Environ(), Files: descriptors.after(streams)}
	var pid int
	err := descriptors.handOver(func() error {
		return orInShell(path, command, func(path string, args []string) (err error) {
			pid, err = syscall.ForkExec(path, args, attr)
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	return os.FindProcess(pid)
}

// orInShell executes a program or, as a shell would, a script without a #! line.
func orInShell(path string, command []string, execute func(path string, args []string) error) error {
	err := execute(path, command)
	if errors.Is(err, syscall.ENOEXEC) {
		return execute("/bin/sh", append([]string{"sh", path}, command[1:]...))
	}
	return err
}

func cannotStart(name string, err error) int {
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		say("cannot run %q: command not found; check its spelling, PATH and any #! line, or give its full path", name)
		return notFound
	}
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	say("cannot run %q: %v; make it executable, or name its interpreter first", name, err)
	return cannotExecute
}

// waitFor waits until done closes, and reports false if the time runs out or the user asks us to stop.
func waitFor(done <-chan struct{}, limit time.Duration, signals <-chan os.Signal) bool {
	timeout := time.After(limit)
	for {
		select {
		case <-done:
			return true
		case <-timeout:
			return false
		case sig := <-signals:
			if asksToStop(sig) {
				return false
			}
			if sig == syscall.SIGTSTP {
				raise(syscall.SIGTSTP)
			}
		}
	}
}
