// Package netns runs a package's tests in a network namespace of their own, with a further one for each
// host, so that they reach nothing of the machine's.
package netns

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/meshadmin/meshadmin/internal/testing/testbin"
)

const insideVariable = "MESHADMIN_TEST_IN_NAMESPACE"

// errRefused says why the tests are not in a namespace, or is nil if they are.
var errRefused = errors.New("TestMain does not call netns.Main")

// Main is a package's TestMain.
func Main(m *testing.M) {
	if os.Getenv(insideVariable) != "" {
		errRefused = command("ip", "link", "set", "lo", "up")
		os.Exit(m.Run())
	}
	_ = os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/sbin")
	unshare := []string{"--user", "--map-root-user", "--net"}
	const trial = "ip link add name hub type bridge && ip link add name near type veth peer name far && nft add table inet trial"
	if errRefused = command("unshare", append(unshare, "sh", "-c", trial)...); errRefused != nil {
		os.Exit(m.Run())
	}
	path, _ := exec.LookPath("unshare")
	args := append(append([]string{path}, unshare...), os.Args...)
	panic(syscall.Exec(path, args, append(os.Environ(), insideVariable+"=1")))
}

// Need skips a test that is not in a namespace.
func Need(t testing.TB) {
	t.Helper()
	if errRefused != nil {
		t.Skipf("this needs user and network namespaces, iproute2 and nftables: %v", errRefused)
	}
}

func command(name string, args ...string) error {
	if out, err := exec.Command(name, args...).CombinedOutput(); err != nil {
		return errors.Join(fmt.Errorf("%s %q: %s", name, args, out), err)
	}
	return nil
}

// LAN is a bridge with hosts on it. The test has an address there too.
type LAN struct {
	t     testing.TB
	id    uint32
	hosts int
}

var lansMade atomic.Uint32

// NewLAN returns one with no hosts.
func NewLAN(t testing.TB) *LAN {
	t.Helper()
	Need(t)
	l := &LAN{t: t, id: lansMade.Add(1)}
	Host{t: t, pid: os.Getpid()}.Shell("ip link add name hub%[1]d type bridge; ip addr add 10.77.%[1]d.254/24 dev hub%[1]d; ip link set dev hub%[1]d up", l.id)
	return l
}

// Host is a namespace on a LAN.
type Host struct {
	IP string

	t   testing.TB
	pid int // of the process that keeps it
}

// Add adds a host.
func (l *LAN) Add() Host {
	l.t.Helper()
	holder := exec.Command("cat") // it ends with its input, and so with us
	holder.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	input, err := holder.StdinPipe()
	if err = errors.Join(err, holder.Start()); err != nil {
		l.t.Fatal(err)
	}
	l.t.Cleanup(func() { _, _ = input.Close(), holder.Wait() })
	l.hosts++
	h := Host{IP: fmt.Sprintf("10.77.%d.%d", l.id, l.hosts), t: l.t, pid: holder.Process.Pid}
	Host{t: l.t, pid: os.Getpid()}.Shell("ip link add name hub%[1]dh%[2]d type veth peer name eth0 netns %[3]d; ip link set dev hub%[1]dh%[2]d master hub%[1]d up", l.id, l.hosts, h.pid)
	h.Shell("ip addr add %s/24 dev eth0; ip link set dev eth0 up; ip link set dev lo up", h.IP)
	return h
}

// Shell runs commands on the host.
func (h Host) Shell(format string, args ...any) {
	h.t.Helper()
	if err := command("nsenter", "--net", "--target", strconv.Itoa(h.pid), "sh", "-ec", fmt.Sprintf(format, args...)); err != nil {
		h.t.Fatal(err)
	}
}

// Place has a meshadmin that is yet to start run on the host, at the usual ports.
func (h Host) Place(p *testbin.Process) *testbin.Process {
	p.Cmd.Path, _ = exec.LookPath("nsenter")
	p.Cmd.Args = append([]string{"nsenter", "--net", "--target", strconv.Itoa(h.pid)}, p.Cmd.Args...)
	return p.Env("MESH_ADMIN_BIND="+h.IP+":7946", "MESH_ADMIN_HTTP="+h.IP+":1729")
}
