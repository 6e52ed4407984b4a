package checkup

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/meshadmin/meshadmin/internal/settings"
)

// checkKernel tries, on our own process, each thing that an agent asks of the kernel.
func checkKernel(context.Context, *settings.Values) []Finding {
	var system unix.Utsname
	_ = unix.Uname(&system)
	linux := "Linux " + unix.ByteSliceToString(system.Release[:])
	if self, _ := os.Readlink("/proc/self"); self != strconv.Itoa(os.Getpid()) {
		return []Finding{ofKernel.problem("/proc is not mounted, or is that of another pid namespace, so no process can be found",
			"mount -t proc proc /proc")}
	}
	findings := slices.Concat(checkPidfd(), checkProcFiles(), checkSockets(), checkCgroups())
	if len(findings) == 0 {
		linux += ", with pidfd, every file of /proc that we read, socket diagnostics and cgroups"
	}
	return append([]Finding{ofKernel.ok(linux)}, findings...)
}

func checkPidfd() []Finding {
	fd, err := unix.PidfdOpen(os.Getpid(), 0)
	if err != nil {
		return []Finding{ofKernel.warning(fmt.Sprintf("pidfd_open fails (%v), so exits are polled for, and some exit statuses are missed", err),
			"use Linux 5.3 or later, and allow pidfd_open in the seccomp profile")}
	}
	_ = unix.Close(fd)
	return nil
}

func checkProcFiles() (findings []Finding) {
	const native = "use a native Linux kernel: a sandbox such as gVisor has only part of /proc"
	for _, file := range []struct {
		name         string
		status       Status
		loss, remedy string
	}{
		{"self/stat", Problem, "no process can be followed", native},
		{"self/cmdline", Problem, "procs have no names", native},
		{"self/environ", Problem, "procs have no ranks", native},
		{"self/maps", Problem, "no stack can be read", native},
		{"self/syscall", Warning, "what a rank waits for is not known", native},
		{"self/wchan", Warning, "where a rank sleeps in the kernel is not known", "use a kernel with CONFIG_KALLSYMS"},
		{"self/io", Warning, "reading and writing do not count as progress", "use a kernel with CONFIG_TASK_IO_ACCOUNTING"},
		{"self/schedstat", Warning, "CPU time is known only to 10 ms", "use a kernel with CONFIG_SCHED_INFO"},
		{fmt.Sprintf("self/task/%d/children", os.Getpid()), Warning, "finding procs reads every process of the machine",
			"use a kernel with CONFIG_PROC_CHILDREN"},
		{"sys/kernel/random/boot_id", Warning, "local sockets of different hosts can be confused", "mount /proc without subset=pid"},
	} {
		if _, err := os.ReadFile("/proc/" + file.name); err != nil {
			detail := fmt.Sprintf("/proc/%s cannot be read (%s), so %s", file.name, cause(err), file.loss)
			findings = append(findings, Finding{string(ofKernel), file.status, detail, file.remedy})
		}
	}
	return findings
}

func checkSockets() []Finding {
	_, tcpErr := netlink.SocketDiagTCPInfo(unix.AF_INET)
	_, unixErr := netlink.UnixSocketDiag()
	for _, err := range []error{tcpErr, unixErr} {
		if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
			return []Finding{ofKernel.warning(
				fmt.Sprintf("netlink gives no socket diagnostics (%s), so who is at the other end of a rank's socket is not known", cause(err)),
				"modprobe -a tcp_diag unix_diag, and allow AF_NETLINK sockets in the seccomp profile")}
		}
	}
	return nil
}

// checkCgroups looks for our own groups where an agent would look for a proc's.
func checkCgroups() []Finding {
	text, _ := os.ReadFile("/proc/self/cgroup")
	for line := range strings.Lines(string(text)) {
		_, line, _ = strings.Cut(strings.TrimSpace(line), ":")
		controllers, group, _ := strings.Cut(line, ":")
		if controllers != "" && !slices.Contains(strings.Split(controllers, ","), "memory") {
			continue
		}
		if unix.Access(path.Join("/sys/fs/cgroup", controllers, group, "cgroup.procs"), unix.R_OK) == nil {
			return nil
		}
	}
	return []Finding{ofKernel.warning(
		"our cgroup is not under /sys/fs/cgroup, so a frozen group is not recognised, and out-of-memory kills are counted for the whole machine",
		"mount the cgroup file system there; read-only will do")}
}
