package checkup

import (
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"github.com/meshadmin/meshadmin/pyspy"
)

// rights are what the kernel weighs when an agent or its py-spy reads another process.
type rights struct {
	yama      int  // 0 without Yama
	trace     bool // py-spy would have CAP_SYS_PTRACE
	readFiles bool // other users' files in /proc open to us
	seccomp   bool
	hidepid   bool // other users' processes are not listed
}

func readRights() rights {
	status := map[string]string{}
	text, _ := os.ReadFile("/proc/self/status")
	for line := range strings.Lines(string(text)) {
		key, value, _ := strings.Cut(line, ":")
		status[key] = strings.TrimSpace(value)
	}
	// A program that we start keeps our capabilities if we are root, and else only the ambient ones.
	inherited := "CapAmb"
	if os.Geteuid() == 0 {
		inherited = "CapEff"
	}
	has := func(set string, capability int) bool {
		mask, _ := strconv.ParseUint(status[set], 16, 64)
		return mask&(1<<capability) != 0
	}
	scope, _ := os.ReadFile("/proc/sys/kernel/yama/ptrace_scope")
	yama, _ := strconv.Atoi(strings.TrimSpace(string(scope)))
	return rights{
		yama: yama, trace: has(inherited, unix.CAP_SYS_PTRACE), seccomp: status["Seccomp"] == "2",
		readFiles: has(inherited, unix.CAP_DAC_READ_SEARCH) || has(inherited, unix.CAP_DAC_OVERRIDE),
		hidepid:   hidesPIDs() && !has("CapEff", unix.CAP_SYS_PTRACE),
	}
}

func hidesPIDs() bool {
	mounts, _ := procfs.GetMounts()
	for _, mount := range slices.Backward(mounts) { // the last covers the others
		if mount.MountPoint != "/proc" {
			continue
		}
		exempt, _ := strconv.Atoi(mount.SuperOptions["gid"])
		groups, _ := os.Getgroups()
		mode := mount.SuperOptions["hidepid"]
		return mode == "ptraceable" || mode != "" && !slices.Contains(append(groups, os.Getegid()), exempt)
	}
	return false
}

func (r rights) String() string {
	parts := []string{"Yama off", "no CAP_SYS_PTRACE"}
	if r.yama > 0 {
		parts[0] = "Yama scope " + strconv.Itoa(r.yama)
	}
	if r.trace {
		parts[1] = "CAP_SYS_PTRACE"
	}
	if r.seccomp {
		parts = append(parts, "a seccomp filter")
	}
	return strings.Join(parts, ", ")
}

// explain makes a problem of a dump that failed.
func (r rights) explain(s subject, dump pyspy.Result) Finding {
	finding := s.refusal(dump.Err())
	// A filter may kill py-spy or feign a missing call, and neither looks like a refusal.
	if r.seccomp && dump.Failed != nil && dump.Failed.Obstacle == pyspy.ObstacleUnknown {
		finding.Remedy = "a seccomp filter is in force, so see that it allows ptrace and process_vm_readv; or " + finding.Remedy
	}
	return finding
}

// predict stands in for the dumps where none can be tried.
func (r rights) predict(hook bool) []Finding {
	judge := func(s subject, granted bool) Finding {
		var failed pyspy.Failed
		switch {
		case r.yama >= 3:
			failed.Obstacle = pyspy.ObstacleYamaLocked
		case r.yama == 2 && !r.trace:
			failed.Obstacle = pyspy.ObstacleCapability
		case r.yama == 1 && !r.trace && !granted:
			failed.Obstacle = pyspy.ObstacleYama
		default:
			return s.ok("not tried, but the kernel's settings allow it (" + r.String() + ")")
		}
		return s.refusal(&failed)
	}
	attach := judge(ofAttach, false)
	if attach.Status == Problem {
		attach.Status = Warning
	}
	return []Finding{judge(ofRun, hook), attach}
}

// reach says whose processes --attach and --match can read.
func (r rights) reach() []Finding {
	const remedy = "to watch other users' jobs, give the agent CAP_SYS_PTRACE and CAP_DAC_READ_SEARCH; under systemd, as AmbientCapabilities"
	switch {
	case r.hidepid:
		return []Finding{ofAttach.warning("/proc is mounted with hidepid, so --match does not even see other users' processes", remedy)}
	case !r.trace:
		return []Finding{ofAttach.ok("only this user's processes can be read; others take CAP_SYS_PTRACE and CAP_DAC_READ_SEARCH")}
	case !r.readFiles:
		return []Finding{ofAttach.warning("without CAP_DAC_READ_SEARCH, the ranks and sockets of other users' processes cannot be read", remedy)}
	}
	return nil
}
