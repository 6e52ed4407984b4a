package pyspy

import (
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// access holds what the kernel weighs when py-spy asks to read a process.
type access struct {
	yamaScope int  // 0 without Yama
	capable   bool // we hold CAP_SYS_PTRACE
	otherUser bool
	guarded   bool // the process is not dumpable, or holds capabilities that we lack
}

// obstacle names the check that refused us. Where several would, it names the one whose
// remedy clears the others too.
func (a access) obstacle() Obstacle {
	switch {
	case a.yamaScope >= 3:
		return ObstacleYamaLocked
	case a.capable:
		return ObstaclePolicy
	case a.yamaScope == 2:
		return ObstacleCapability
	case a.otherUser:
		return ObstacleOtherUser
	case a.guarded:
		return ObstacleCapability
	case a.yamaScope == 1:
		return ObstacleYama
	}
	return ObstaclePolicy
}

func readAccess(pid int) access {
	ours, theirs := readStatus("/proc/self"), readStatus(procDir(pid))
	scope, _ := os.ReadFile("/proc/sys/kernel/yama/ptrace_scope")
	var a access
	a.yamaScope, _ = strconv.Atoi(strings.TrimSpace(string(scope)))
	a.capable = ours.mask("CapEff")&(1<<unix.CAP_SYS_PTRACE) != 0
	a.otherUser = !theirs.allAre("Uid", os.Getuid()) || !theirs.allAre("Gid", os.Getgid())
	a.guarded = theirs.mask("CapPrm")&^ours.mask("CapPrm") != 0 || !dumpable(pid)
	return a
}

// dumpable relies on the kernel giving root the files of a process that is not.
func dumpable(pid int) bool {
	var info syscall.Stat_t
	err := syscall.Stat(procDir(pid)+"/mem", &info)
	return err != nil || int(info.Uid) == os.Getuid()
}

func (s status) mask(key string) uint64 {
	mask, _ := strconv.ParseUint(s.field(key), 16, 64)
	return mask
}

func (s status) allAre(key string, id int) bool {
	differs := func(field string) bool { return field != strconv.Itoa(id) }
	return !slices.ContainsFunc(strings.Fields(s.field(key)), differs)
}
