package launch

import (
	"fmt"
	"os"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/meshadmin/meshadmin/agent/internal/actors/board"
	"github.com/meshadmin/meshadmin/agent/internal/kernel"
)

const (
	familyPoll = 50 * time.Millisecond
	// killPatience is for a process that must first give back a GPU's memory.
	killPatience = 10 * time.Second
)

// family is every process that the command has started. We adopt its orphans, so none gets out from
// below us by forking twice, by a new session or by clearing its environment.
type family struct {
	self, command kernel.Process
	// strangers are the children that the program had which became us by exec.
	strangers []kernel.Process
}

// adoptOrphans must come before the first child.
func adoptOrphans() *family {
	if err := unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0); err != nil {
		say("cannot adopt the job's orphans (%v), so --on-hang stop will miss those", err)
	}
	self, _ := kernel.Find(os.Getpid())
	return &family{self: self, strangers: new(kernel.Family).Children(self)}
}

func (f *family) members() (all []kernel.Process) {
	var tree kernel.Family
	all = slices.DeleteFunc(tree.Children(f.self), func(child kernel.Process) bool {
		session, _ := unix.Getsid(child.PID)
		if isHelper(child.PID) || isHelper(session) || slices.Contains(f.strangers, child) {
			return true
		}
		// The orphans of strangers come to us too, as do those of a whole container to its process 1.
		return (len(f.strangers) > 0 || f.self.PID == 1) && child.Environment([]string{board.SocketVariable})[board.SocketVariable] == "" && child != f.command
	})
	for i := 0; i < len(all); i++ {
		all = append(all, tree.Children(all[i])...)
	}
	return all
}

// end sends SIGTERM, and after a time SIGKILL until nobody is left. It says who outlasted even that.
func (f *family) end(killAfter time.Duration) error {
	members := f.members()
	// A stopped process hears of the first only after the second.
	for _, sig := range []syscall.Signal{syscall.SIGTERM, syscall.SIGCONT} {
		signalAll(members, sig)
	}
	// A process that forks and exits at once can slip between two reads, but not several times running.
	began, empty := time.Now(), 0
	for ; empty < 3; time.Sleep(familyPoll) {
		if members = f.members(); len(members) == 0 {
			empty++
			continue
		}
		if empty = 0; time.Since(began) > killAfter+killPatience {
			return fmt.Errorf("pid %d has outlasted SIGKILL, as in an uninterruptible sleep: check this host before it is used again", members[0].PID)
		} else if time.Since(began) > killAfter {
			signalAll(members, syscall.SIGKILL)
		}
	}
	return nil
}

func signalAll(members []kernel.Process, sig syscall.Signal) {
	for _, member := range members {
		// The handle is to whoever has the pid now, so the start time is compared after it was taken.
		if handle, err := os.FindProcess(member.PID); err == nil {
			if member.Alive() {
				_ = handle.Signal(sig)
			}
			_ = handle.Release()
		}
	}
}
