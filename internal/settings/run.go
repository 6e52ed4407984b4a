package settings

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/mask"
	"github.com/meshadmin/meshadmin/internal/runs"
)

// StopOnHang is the value of --on-hang that lets a run end its job.
const StopOnHang = "stop"

// What a job is called, and what its run does about a fault.
var (
	JobName = declare("job-name", optional(jobName, ""), "",
		"name of the job, the same on all its hosts",
		"It is the scheduler's name for the job, or else its script's.")

	OnHang = declare("on-hang", oneOf("ACTION", "report", StopOnHang), "report",
		"what run does about a hang: report prints the verdict, and stop also ends the job and exits 75",
		"Nothing ends a job unless you ask for it.")

	StopAfter = declare("stop-after", positiveTime, 10*time.Minute,
		"how long a job must have stood still before --on-hang stop ends it",
		"Longer than a storage outage that mends itself, and time for a person to look.")

	KillAfter = declare("kill-after", positiveTime, 10*time.Second,
		"time between SIGTERM and SIGKILL when run ends a job",
		"A job that hangs can seldom save anything.")

	OnFault = declare("on-fault", shellCommand, "",
		"shell command that run starts for each hang or death of the job, on one host, with the diagnosis as JSON on standard input",
		"Nothing is run unless you ask for it.")

	OnFaultTimeout = declare("on-fault-timeout", positiveTime, 30*time.Second,
		"time limit of the command of --on-fault",
		"The job's end waits for it, and a scheduler waits for that.")
)

var jobName = kind[string]{placeholder: "NAME", format: verbatim, parse: func(text string) (string, error) {
	if len(text) > evidence.MaxJobName || strings.Trim(text, ". ") == "" || strings.ContainsFunc(text, func(r rune) bool { return !evidence.FitsJobName(r) }) {
		return "", fmt.Errorf("write a name of up to %d bytes without slashes or commas, such as llama-70b", evidence.MaxJobName)
	}
	if mask.Text(text) != text {
		return "", errors.New("it looks like a secret, and would be hidden wherever it is shown: choose another")
	}
	return text, nil
}}

// shellCommand shows only its program, since /v1/config lists settings and the rest may hold a hook's address.
var shellCommand = kind[string]{
	placeholder: "COMMAND",
	parse:       func(text string) (string, error) { return strings.TrimSpace(text), nil },
	format: func(command string) string {
		if words := strings.Fields(command); len(words) > 1 {
			return mask.Text(words[0]) + " " + mask.Hidden
		}
		return command
	},
}

// CheckNoRun refuses the flags that only a run can follow. Variables and files may be meant for the runs beside it.
func (v *Values) CheckNoRun() error {
	for _, name := range []string{OnHang.name, StopAfter.name, KillAfter.name, OnFault.name, OnFaultTimeout.name} {
		if given, _ := v.lookup(name); given.source == FromFlag {
			return fmt.Errorf(`--%s is for "meshadmin run": an agent only reads the processes that it watches`, name)
		}
	}
	return nil
}

// MarkOfRuns says that these are the settings of the run that started an agent, which other runs may share.
func (v *Values) MarkOfRuns() { v.ofRuns.Store(true) }

// OfRuns reports whether the settings that are about a job are no more than one run's.
func (v *Values) OfRuns() bool { return v.ofRuns.Load() }

// DefaultHangAfter is for a job whose runs were given none.
func (v *Values) DefaultHangAfter() time.Duration {
	if v.OfRuns() {
		return HangAfter.fallback(v)
	}
	return HangAfter.Get(v)
}

// ForGuard returns the flags of a run that the guard of its job goes by.
func (v *Values) ForGuard() runs.Flags {
	flags := runs.Flags{OnFault: OnFault.Get(v) != "", NotifyURL: NotifyURL.Get(v), PublicURL: PublicURL.Get(v)}
	if OnHang.Get(v) == StopOnHang {
		flags.StopAfter = StopAfter.Get(v)
	}
	flags.OnlyWhenAsked = !Watch.Get(v) && SampleEvery.Get(v) == 0 && flags.StopAfter == 0 && !flags.OnFault
	// The agent may have been started in another folder.
	if flags.DataDir, _ = filepath.Abs(DataDir.Get(v)); Places.Get(v) != "" {
		flags.Places, _ = filepath.Abs(Places.Get(v))
	}
	return flags
}
