package launch

import (
	"os/exec"
	"sync"
	"syscall"
)

// helpers are the processes that we started beside the job, by pid. One that leads a session stands for all of that.
var helpers = struct {
	sync.Mutex
	collected map[int]chan syscall.WaitStatus
}{collected: map[int]chan syscall.WaitStatus{}}

// startHelper starts a process that is no part of the job. The channel gets its status if whoever collects orphans takes that first.
func startHelper(cmd *exec.Cmd) (<-chan syscall.WaitStatus, error) {
	helpers.Lock()
	defer helpers.Unlock()
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	collected := make(chan syscall.WaitStatus, 1)
	helpers.collected[cmd.Process.Pid] = collected
	return collected, nil
}

func helperEnded(pid int, status syscall.WaitStatus) {
	helpers.Lock()
	defer helpers.Unlock()
	select {
	case helpers.collected[pid] <- status:
	default:
	}
}

func isHelper(pid int) bool {
	helpers.Lock()
	defer helpers.Unlock()
	return helpers.collected[pid] != nil
}

// forgetHelper is for one that has been waited for, and leaves no session. Its pid may become one of the job's.
func forgetHelper(pid int) {
	helpers.Lock()
	defer helpers.Unlock()
	delete(helpers.collected, pid)
}
