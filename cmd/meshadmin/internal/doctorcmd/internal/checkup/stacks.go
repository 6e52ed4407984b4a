package checkup

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/prometheus/procfs"

	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/pyspy"
)

// patient grants ptrace as the hook does, if it is given a pid, and waits until its input closes.
const patient = `
import os, sys
if sys.argv[1:]:
    try:
        import ctypes
        ctypes.CDLL(None).prctl(0x59616D61, ctypes.c_ulong(int(sys.argv[1])), 0, 0, 0)
    except ImportError:
        pass
def wait_for_the_doctor():
    os.write(1, ("%d %d.%d\n" % (os.getpid(), sys.version_info[0], sys.version_info[1])).encode())
    os.read(0, 1)
wait_for_the_doctor()
`

// checkStacks finds py-spy, and dumps two Pythons with it. Neither is a child of py-spy, so they stand
// to it as a job's processes do: one has made the hook's grant, as under run, and one has not.
func checkStacks(ctx context.Context, values *settings.Values) []Finding {
	config := pyspy.Config{Binary: settings.PySpyBin.Get(values), Timeout: settings.PySpyTimeout.Get(values)}
	rights, hook := readRights(), settings.Hook.Get(values)
	found := checkPySpy(ctx, config)
	if found.Status == Problem {
		return slices.Concat([]Finding{found}, rights.predict(hook), rights.reach())
	}

	version, underRun, err := dumpPython(ctx, config, hook)
	if err != nil {
		untried := ofPySpy.warning("no dump was tried: "+err.Error(), "put the job's python3 on PATH, unless the job runs in another container")
		return slices.Concat([]Finding{found, untried}, rights.predict(hook), rights.reach())
	}
	if failed := underRun.Failed; failed != nil && !failed.Obstacle.Forbidden() {
		return slices.Concat([]Finding{found, rights.explain(ofPySpy, underRun)}, rights.reach())
	}
	findings := []Finding{found, ofRun.ok(fmt.Sprintf("dumped a Python %s of our own (%s)", version, rights))}
	if underRun.Err() != nil {
		findings[1] = rights.explain(ofRun, underRun)
	} else if len(underRun.Ok.Warnings) > 0 {
		findings[1] = ofRun.warning(fmt.Sprintf("a dump fell short (%s), so stacks may be partial and have no native frames", underRun.Ok.Warnings[0]),
			"allow ptrace in the seccomp, AppArmor or SELinux profile")
	}

	attach := ofAttach.ok("dumped a Python that has no hook, as --attach and --match must")
	if _, attached, err := dumpPython(ctx, config, false); err != nil {
		attach = ofAttach.warning("no dump was tried: "+err.Error(), "try again")
	} else if attached.Err() != nil {
		attach = rights.explain(ofAttach, attached)
		attach.Status = Warning // run does without, and has its own finding
	}
	return slices.Concat(findings, []Finding{attach}, rights.reach())
}

func checkPySpy(ctx context.Context, config pyspy.Config) Finding {
	binary, missing := pyspy.Locate(config.Binary)
	if missing != nil {
		return ofPySpy.problem("not found (tried "+strings.Join(missing.Searched, ", ")+")", "pip install py-spy, or point PYSPY_BIN at it")
	}
	ctx, cancel := context.WithTimeout(ctx, config.Timeout)
	defer cancel()
	output, err := child(ctx, binary, "--version").Output()
	version, named := strings.CutPrefix(strings.TrimSpace(string(output)), "py-spy ")
	const reinstall = "check PYSPY_BIN, or pip install --force-reinstall py-spy"
	var major, minor int
	_, unread := fmt.Sscanf(version, "%d.%d", &major, &minor)
	switch {
	case err != nil:
		return ofPySpy.problem(fmt.Sprintf("%s does not run (%s)", binary, cause(err)), reinstall)
	case !named || unread != nil:
		return ofPySpy.problem(fmt.Sprintf("%s is not py-spy: its version is %.60q", binary, version), reinstall)
	case major == 0 && minor < 4:
		return ofPySpy.warning(fmt.Sprintf("%s at %s cannot read Python 3.12 or later", version, binary), "pip install --upgrade py-spy")
	}
	return ofPySpy.ok(version + " at " + binary)
}

// child prepares a command that ends with the context, as does whatever it starts.
func child(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	cmd.WaitDelay = time.Second
	return cmd
}

// dumpPython starts a Python and dumps it. An error means that there was none to dump.
func dumpPython(ctx context.Context, config pyspy.Config, grant bool) (version string, result pyspy.Result, err error) {
	python, err := exec.LookPath("python3")
	if err != nil {
		if python, err = exec.LookPath("python"); err != nil {
			return "", result, errors.New("there is no python3 on PATH")
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	// Isolated, so that it imports nothing from this folder, nor the hook of a run around us.
	cmd := child(ctx, python, "-I", "-S", "-c", patient)
	if grant {
		cmd.Args = append(cmd.Args, strconv.Itoa(os.Getpid()))
	}
	_, inErr := cmd.StdinPipe()
	output, outErr := cmd.StdoutPipe()
	if err = errors.Join(inErr, outErr); err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return "", result, fmt.Errorf("%s does not start (%s)", python, cause(err))
	}
	defer func() {
		cancel()
		_ = cmd.Wait()
	}()

	slow := time.AfterFunc(config.Timeout, cancel)
	line, _ := bufio.NewReader(output).ReadString('\n')
	slow.Stop()
	// python3 may be a wrapper, whose interpreter has another pid or is in another container.
	var pid int
	_, _ = fmt.Sscan(line, &pid, &version)
	stat, err := statOf(pid)
	if err != nil || stat.PGRP != cmd.Process.Pid {
		return "", result, fmt.Errorf("%s gave no interpreter that we can see", python)
	}
	target := pyspy.NewTarget(pid, stat.Starttime)
	defer target.Close()
	return version, expectPatient(target.Dump(ctx, config, pyspy.Options{})), nil
}

func statOf(pid int) (procfs.ProcStat, error) {
	proc, err := procfs.NewProc(pid)
	if err != nil {
		return procfs.ProcStat{}, err
	}
	return proc.Stat()
}

// expectPatient fails a dump that lacks the frame which we know to be there.
func expectPatient(result pyspy.Result) pyspy.Result {
	if result.Ok == nil {
		return result
	}
	isWaiting := func(frame pyspy.Frame) bool { return frame.Name == "wait_for_the_doctor" }
	if thread := result.Ok.MainThread(); thread != nil && slices.ContainsFunc(thread.Frames, isWaiting) {
		return result
	}
	return pyspy.Result{Failed: &pyspy.Failed{Obstacle: pyspy.ObstacleBadOutput, Stderr: "py-spy gave a wrong stack"}}
}
