package pyspy

import (
	"cmp"
	"strings"
)

// Obstacle is the cause of a failure, for programs.
type Obstacle string

// The obstacles. Later releases may add more.
const (
	// ObstacleYama means that Yama admits only ancestors and the processes that a target names.
	ObstacleYama Obstacle = "yama"
	// ObstacleYamaLocked means that Yama admits nobody until the next boot.
	ObstacleYamaLocked Obstacle = "yama_locked"
	// ObstacleOtherUser means that the process has another user or group.
	ObstacleOtherUser Obstacle = "other_user"
	// ObstacleCapability means that only CAP_SYS_PTRACE would admit us.
	ObstacleCapability Obstacle = "missing_capability"
	// ObstaclePolicy means that access was denied although the usual checks allow it.
	ObstaclePolicy Obstacle = "security_policy"
	// ObstacleNotPython means that the process is not CPython.
	ObstacleNotPython Obstacle = "not_python"
	// ObstaclePythonTooNew means that this py-spy does not know the interpreter's version.
	ObstaclePythonTooNew Obstacle = "python_too_new"
	// ObstacleNoInterpreter means that the interpreter's state was not found in the process.
	ObstacleNoInterpreter Obstacle = "no_interpreter"
	// ObstacleGone means that the process has ended.
	ObstacleGone Obstacle = "gone"
	// ObstacleTimeout means that the time ran out.
	ObstacleTimeout Obstacle = "timeout"
	// ObstacleCanceled means that the caller left.
	ObstacleCanceled Obstacle = "canceled"
	// ObstacleBusy means that too many recordings are running.
	ObstacleBusy Obstacle = "busy"
	// ObstacleCannotRun means that py-spy exists but could not be started.
	ObstacleCannotRun Obstacle = "cannot_run"
	// ObstacleBadOutput means that py-spy succeeded but its output was unusable.
	ObstacleBadOutput Obstacle = "bad_output"
	// ObstacleTooDeep means that py-spy gave up on the interpreter's stacks, as it does beyond 4,096 frames.
	ObstacleTooDeep Obstacle = "too_deep"
	// ObstacleUnknown is every other failure.
	ObstacleUnknown Obstacle = "unknown"
)

// Forbidden reports whether the obstacle is a lack of permission.
func (o Obstacle) Forbidden() bool {
	switch o {
	case ObstacleYama, ObstacleYamaLocked, ObstacleOtherUser, ObstacleCapability, ObstaclePolicy:
		return true
	}
	return false
}

// explanations name no pid, so that a thousand ranks with one obstacle fold into one line.
var explanations = map[Obstacle]string{
	ObstacleYama: "Yama (kernel.yama.ptrace_scope=1) forbids reading the process: " +
		"start the job under meshadmin run with its hook on, or give the agent CAP_SYS_PTRACE",
	ObstacleYamaLocked: "Yama (kernel.yama.ptrace_scope=3) forbids reading any process: " +
		"set it to 1 or 0 in /etc/sysctl.d and reboot",
	ObstacleOtherUser: "the process belongs to another user or group: " +
		"run the agent as that user, or as root with CAP_SYS_PTRACE",
	ObstacleCapability: "reading the process needs CAP_SYS_PTRACE, which the agent lacks: " +
		"run the agent as root, in a container with --cap-add SYS_PTRACE",
	ObstaclePolicy: "a security policy forbids reading the process: " +
		"allow ptrace and process_vm_readv in the seccomp, AppArmor or SELinux profile",
	ObstacleNotPython: "the process is not Python: " +
		"dump the interpreter that it started, which meshadmin tree lists",
	ObstacleNoInterpreter: "no running interpreter was found in the process: " +
		"try again once it has started, or pip install --upgrade py-spy if this Python is newer",
	ObstacleTooDeep: "py-spy found the interpreter but could not walk its stacks, as happens when one is over 4,096 frames deep: " +
		"look for a runaway recursion, or have the program print its stacks with faulthandler",
	ObstacleGone:     "the process has ended: meshadmin get shows how",
	ObstacleCanceled: "the request was canceled before py-spy had finished",
	ObstacleBusy:     "too many profiles are being recorded: try again when one has ended",
}

// Error gives the cause and the remedy in one line.
func (f *Failed) Error() string {
	if line, ok := explanations[f.Obstacle]; ok {
		return line
	}
	switch f.Obstacle {
	case ObstaclePythonTooNew:
		python := "this Python"
		if match := unsupportedVersion.FindStringSubmatch(f.Stderr); match != nil {
			python = "Python " + match[1]
		}
		return python + " is too new for this py-spy: pip install --upgrade py-spy"
	case ObstacleTimeout:
		account, _, _ := strings.Cut(f.Stderr, "\n")
		return account + ": try without native frames, or raise --pyspy-timeout and --pyspy-bridge-timeout"
	case ObstacleCannotRun, ObstacleBadOutput:
		if f.tooLarge() {
			return f.Stderr + ": leave out native frames and local variables, record for less time, or check PYSPY_BIN"
		}
		return oneLine(f.Stderr) + ": check PYSPY_BIN, or pip install --force-reinstall py-spy"
	}
	return "py-spy failed (" + cmp.Or(oneLine(f.Stderr), "it gave no reason") + "): " +
		"try again, or pip install --upgrade py-spy"
}

func (f *Failed) tooLarge() bool { return f.Stderr == errTooMuchOutput.Error() }

func oneLine(stderr string) string {
	const most = 300
	line := strings.TrimPrefix(strings.Join(strings.Fields(stderr), " "), "Error: ")
	if len(line) > most {
		return strings.ToValidUTF8(line[:most], "") + "..."
	}
	return line
}
