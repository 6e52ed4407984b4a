package pyspy

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

// py-spy fails alike on a Python that is starting and on one that it does not know. Only its
// log tells which version it met, and whether it found an interpreter, so that much of the log is turned on.
const logFilter = "RUST_LOG=py_spy::python_spy=info,py_spy::python_process_info=warn"

// unwalkable is our word for an interpreter that py-spy found, and gave up for a stack that did not end.
const unwalkable = "The interpreter is there, but its stacks could not be walked"

// newestMinor is the last Python 3 that py-spy 0.4.4 is known to read. It is consulted only
// after a failure, so a later py-spy is free to read more.
const newestMinor = 15

var (
	logLine            = regexp.MustCompile(`(?m)^\[\S+ +(INFO|WARN) +py_spy\S*\] .*\n`)
	loggedVersion      = regexp.MustCompile(`python version (3\.(\d+)\S*) detected`)
	loggedInterpreter  = regexp.MustCompile(`Interpreter address from symbol is invalid 0*[1-9a-f]`)
	unsupportedVersion = regexp.MustCompile(`Unsupported (?:free-threaded )?version of Python: (\S+)`)
)

// complaint returns py-spy's stderr without the log, but with what the log adds to it.
func complaint(stderr string) string {
	text := logLine.ReplaceAllString(stderr, "")
	version := loggedVersion.FindStringSubmatch(stderr)
	if version == nil || !foundNoInterpreter(text) {
		return text
	}
	if minor, _ := strconv.Atoi(version[2]); minor > newestMinor {
		text += "Unsupported version of Python: " + version[1] + "\n"
	} else if loggedInterpreter.MatchString(stderr) {
		text += unwalkable + "\n"
	}
	return text
}

// classify reads py-spy's complaint, since every failure at run time has exit status 1.
func classify(stderr string, pid int) Obstacle {
	noVersion := strings.Contains(stderr, "Failed to find python version")
	switch {
	case couldNotPause(stderr):
		return ObstacleUnknown // its EPERM is no lack of permission
	case containsAny(stderr, "Permission Denied", "(os error 13)", "(os error 1)"):
		return readAccess(pid).obstacle()
	case containsAny(stderr, unwalkable, "recursion depth reached"):
		return ObstacleTooDeep
	case unsupportedVersion.MatchString(stderr):
		return ObstaclePythonTooNew
	case noVersion && !looksLikePython(pid):
		return ObstacleNotPython
	case noVersion || foundNoInterpreter(stderr):
		return ObstacleNoInterpreter
	}
	return ObstacleUnknown
}

// couldNotPause reports whether py-spy met another tracer or a stopped thread.
func couldNotPause(stderr string) bool {
	return strings.Contains(stderr, "Failed to suspend process")
}

func foundNoInterpreter(stderr string) bool {
	return strings.Contains(stderr, "Failed to find a python interpreter")
}

// looksLikePython recognises an interpreter that is too young to show its version.
func looksLikePython(pid int) bool {
	program, _ := os.Readlink(procDir(pid) + "/exe")
	return strings.HasPrefix(filepath.Base(program), "python")
}

func containsAny(text string, parts ...string) bool {
	for _, part := range parts {
		if strings.Contains(text, part) {
			return true
		}
	}
	return false
}
