package launch

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"syscall"
	"time"

	"github.com/meshadmin/meshadmin/internal/settings"
)

const (
	// socketFD is where the keeper and its agent find the socket on which runs arrive. Since the
	// keeper holds it, a run that comes while the agent restarts just waits its turn.
	socketFD = 3
	// After this many deaths in quick succession the keeper gives up, and the runs take over.
	maxQuickDeaths = 5
)

// startKeeper starts a keeper and returns its pid, or fails with EADDRINUSE if there is one.
func startKeeper(address string, args []string) (int, error) {
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: address, Net: "unix"})
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	socket, err := listener.File()
	if err != nil {
		return 0, err
	}
	defer socket.Close()

	cmd := ownProgram(args, socket)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // out of reach of Ctrl-C and Ctrl-Z
	handingOver.Lock()
	defer handingOver.Unlock()
	if _, err := startHelper(cmd); err != nil {
		return 0, err
	}
	go func() { _ = cmd.Wait() }() // it may outlive us
	return cmd.Process.Pid, nil
}

func ownProgram(args []string, socket *os.File) *exec.Cmd {
	// The link still works after an upgrade has replaced the file, but makes ps show "exe".
	path := "/proc/self/exe"
	if named, err := os.Executable(); err == nil {
		ours, _ := os.Stat(path)
		if theirs, err := os.Stat(named); err == nil && os.SameFile(ours, theirs) {
			path = named
		}
	}
	cmd := exec.Command(path, args...)
	cmd.ExtraFiles = []*os.File{socket}
	return cmd
}

// Keep runs the agent, which is our own program with these arguments, until it ends in good order.
func Keep(values *settings.Values, agent []string) error {
	OutliveTheJob()
	socket := os.NewFile(socketFD, "control socket")
	for deaths := 1; ; deaths++ {
		began := time.Now()
		err := runLogged(ownProgram(agent, socket), values)
		if time.Since(began) > 10*time.Second {
			deaths = 1
		}
		if err == nil || deaths >= maxQuickDeaths {
			return err
		}
		time.Sleep(time.Duration(deaths) * 50 * time.Millisecond)
	}
}

func runLogged(cmd *exec.Cmd, values *settings.Values) error {
	if log, err := openLog(values); err == nil {
		ctx, stop := context.WithCancel(context.Background())
		defer log.Close()
		defer stop()
		go boundLog(ctx, log) // not waited for: a dead file server must not hold up a restart
		cmd.Stderr = log
	}
	return cmd.Run()
}

// OutliveTheJob keeps this process going when a scheduler signals everything in an allocation,
// which is when its evidence is wanted. It still ends with the last run.
func OutliveTheJob() {
	signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP, syscall.SIGINT, syscall.SIGTERM)
}

// Socket returns, in the agent that a keeper started, the socket on which runs arrive.
func Socket() (*net.UnixListener, error) {
	file := os.NewFile(socketFD, "control socket")
	defer file.Close()
	listener, err := net.FileListener(file)
	if unixListener, ok := listener.(*net.UnixListener); ok {
		return unixListener, nil
	}
	return nil, fmt.Errorf("this command is for `meshadmin run` alone: %w", err)
}
