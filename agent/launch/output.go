package launch

import (
	"io/fs"
	"os"
	"os/exec"
	"syscall"

	"github.com/sourcegraph/conc"
	"golang.org/x/sys/unix"

	"github.com/meshadmin/meshadmin/agent/internal/collect/output"
)

// streams are the job's standard streams. A terminal or a file goes to the job as it is. Only a pipe
// is relayed, since nothing else can show the agent what went through it.
type streams struct {
	files  []*os.File
	relays []*relay
	tail   *output.Writer
	copies conc.WaitGroup
}

func relayOutput(folder string) *streams {
	o := &streams{files: []*os.File{os.Stdin, os.Stdout, os.Stderr}}
	if _, err := exec.LookPath("cat"); err != nil || folder == "" {
		return o
	}
	o.tail = output.NewWriter(folder)
	var previous fs.FileInfo
	for fd := 1; fd <= 2; fd++ {
		info, err := o.files[fd].Stat()
		if err != nil || info.Mode()&fs.ModeNamedPipe == 0 {
			continue
		}
		if previous != nil && os.SameFile(previous, info) { // 2>&1 keeps its order
			o.files[fd] = o.files[fd-1]
		} else if r, err := newRelay(o.files[fd]); err == nil {
			o.files[fd], o.relays, previous = r.in, append(o.relays, r), info
			o.copies.Go(func() { r.copy(o.tail) })
		}
	}
	return o
}

// started gives up our copy of the job's ends.
func (o *streams) started() {
	for _, r := range o.relays {
		_ = r.in.Close()
	}
}

// finish returns a channel that closes when all that the job wrote before it ended has been passed on.
func (o *streams) finish() <-chan struct{} {
	for _, r := range o.relays {
		_ = r.stop.Close()
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		o.copies.Wait()
		if o.tail != nil {
			o.tail.Close()
		}
	}()
	return done
}

// relay copies one pipe to another.
//
// It has an understudy: a shell that turns into cat when we let go of it, by choice or by being
// killed. So a job never loses its output through us, nor does a daemon that it leaves behind.
type relay struct {
	in, out, to   *os.File
	stop, stopped *os.File
	understudy    *exec.Cmd
	cue           *os.File
}

func newRelay(to *os.File) (*relay, error) {
	r := &relay{to: reopen(to)}
	var cued *os.File
	for _, pipe := range [][2]**os.File{{&r.out, &r.in}, {&r.stopped, &r.stop}, {&cued, &r.cue}} {
		var fds [2]int // not os.Pipe, whose ends do not block
		if err := unix.Pipe2(fds[:], unix.O_CLOEXEC); err != nil {
			return nil, err
		}
		*pipe[0], *pipe[1] = os.NewFile(uintptr(fds[0]), "pipe"), os.NewFile(uintptr(fds[1]), "pipe")
	}
	defer cued.Close()

	r.understudy = exec.Command("/bin/sh", "-c", `trap "" HUP INT QUIT TERM USR1 USR2; read cue <&3; exec cat`)
	r.understudy.Stdin, r.understudy.Stdout, r.understudy.ExtraFiles = r.out, r.to, []*os.File{cued}
	r.understudy.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	_, err := startHelper(r.understudy)
	return r, err
}

func (r *relay) copy(tail *output.Writer) {
	buffer := make([]byte, 64<<10)
	// pass reports false at the end of the input, and when our reader has gone.
	pass := func() (int, bool) {
		n, _ := r.out.Read(buffer)
		err := writeToPipe(r.to, buffer[:n])
		tail.Add(buffer[:n])
		return n, n > 0 && err == nil
	}
	fds := []unix.PollFd{
		{Fd: int32(r.out.Fd()), Events: unix.POLLIN},
		{Fd: int32(r.stopped.Fd()), Events: unix.POLLIN},
		{Fd: int32(r.to.Fd())}, // it reports an error once nobody reads it
	}
	open := true
	for open && fds[1].Revents == 0 {
		if n, _ := unix.Poll(fds, -1); n > 0 && fds[0].Revents != 0 {
			_, open = pass()
		} else if n > 0 {
			open = fds[2].Revents == 0
		}
	}
	// The command has ended. What is in the pipe now is the last of its own output.
	pending, _ := unix.IoctlGetInt(int(r.out.Fd()), unix.TIOCINQ)
	for n := 0; open && pending > 0; pending -= n {
		n, open = pass()
	}
	if _, err := unix.Poll(fds[:1], 0); !open || err == nil && fds[0].Revents == unix.POLLHUP {
		// Nobody writes any more, or nobody reads, and then a writer must get the SIGPIPE that is its due.
		_ = r.understudy.Process.Kill()
		_ = r.understudy.Wait()
	}
	_, _, _ = r.out.Close(), r.cue.Close(), r.stopped.Close()
}
