package jobs

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/testing/testbin"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
)

// WantCulprit waits for the fault, and fails the test unless the first verdict names it rightly.
func (j *Job) WantCulprit() dto.Diagnosis {
	j.t.Helper()
	j.Await("fault")
	diagnosis := j.AwaitVerdict()
	j.t.Log(diagnosis.Summary)
	j.Record(diagnosis)
	culprit, line := j.Judge(diagnosis)
	for _, err := range []error{culprit, line} {
		if err != nil {
			j.t.Errorf("%v\n%s", err, j.Keep(diagnosis))
		}
	}
	return diagnosis
}

// WantHealthy asks a number of times, and fails the test on any other verdict.
func (j *Job) WantHealthy(times int) (last dto.Diagnosis) {
	j.t.Helper()
	for range times {
		if last = j.Diagnose(); last.Verdict != "healthy" {
			j.t.Fatalf("%s: %s\n%s", last.Verdict, last.Summary, j.Keep(last))
		}
	}
	return last
}

// WantHealthyFrom asks all the time from an event until the job has been going for well over
// HangAfter, which is when a wrong verdict becomes possible, and then a few times more.
func (j *Job) WantHealthyFrom(event string) dto.Diagnosis {
	j.t.Helper()
	for began, _ := j.Await(event); time.Since(began) < 3*HangAfter/2; {
		j.WantHealthy(1)
	}
	last := j.WantHealthy(3)
	j.t.Log(last.Summary)
	j.Record(last)
	return last
}

// WantHealthyOnceStarted is for a program by itself, which tells of its "fault" as it starts. Until HangAfter
// has passed, a wait of its may be too short to judge.
func (j *Job) WantHealthyOnceStarted() {
	j.t.Helper()
	for began, _ := j.Await("fault"); time.Since(began) < 2*HangAfter; time.Sleep(HangAfter / 8) {
		if answer := j.Diagnose(); answer.Verdict != "healthy" && answer.Verdict != "inconclusive" {
			j.t.Fatalf("%s: %s\n%s", answer.Verdict, answer.Summary, j.Keep(answer))
		}
	}
	j.Record(j.WantHealthy(3))
}

// WantNoBlameForPauses has a steady job with the fault "pause" write a checkpoint, which begins as
// a diagnosis does or ends during one. To a second of samples, either looks like a slow rank.
func (j *Job) WantNoBlameForPauses() {
	j.t.Helper()
	j.Await("training")
	request := filepath.Join(j.events, "pause")
	for _, lead := range []time.Duration{0, 200 * time.Millisecond, time.Second} {
		time.Sleep(3 * HangAfter / 2)
		if err := os.WriteFile(request, nil, 0o600); err != nil {
			j.t.Fatal(err)
		}
		time.Sleep(lead)
		if answer := j.Diagnose(); len(answer.RootCauses) > 0 {
			j.t.Errorf("%v into a checkpoint: %s\n%s", lead, answer.Summary, j.Keep(answer))
		}
		testenv.Eventually(j.t, func() error {
			if _, err := os.Stat(request); err == nil {
				return errors.New("the checkpoint has not ended")
			}
			return nil
		})
	}
}

// Keep saves the evidence of a wrong answer, and says where.
func (j *Job) Keep(diagnosis dto.Diagnosis) string {
	file, err := os.CreateTemp("", "wrong-"+filepath.Base(j.t.Name())+"-*.json")
	if err != nil {
		return err.Error()
	}
	defer file.Close()
	_, _ = file.Write(diagnosis.Snapshot)
	return "meshadmin diagnose --from " + file.Name()
}

// Record saves a diagnosis's snapshot under the test's name if MESHADMIN_TEST_SNAPSHOTS names a folder. That
// is how the corpus in engine/mesh/testdata is made.
func (j *Job) Record(diagnosis dto.Diagnosis) {
	if folder := os.Getenv("MESHADMIN_TEST_SNAPSHOTS"); folder != "" {
		name := strings.NewReplacer("/", "-", "Test", "").Replace(j.t.Name())
		if err := os.WriteFile(filepath.Join(folder, name+".json"), diagnosis.Snapshot, 0o600); err != nil {
			j.t.Error(err)
		}
	}
}

var (
	ownLine  = regexp.MustCompile(`(?m)^meshadmin: (.*)\n`)
	hangLine = regexp.MustCompile(`^(job .* hangs: |stopping job )`)
)

// AwaitPostMortem waits for what a run says once its command has failed, and returns the path of that snapshot.
// A hang before the failure has a snapshot of its own.
func AwaitPostMortem(t testing.TB, run *testbin.Process) (snapshot string) {
	t.Helper()
	testenv.Eventually(t, func() error {
		lines, found := ownLine.FindAllStringSubmatch(run.Stderr.String(), -1), false
		for i := 1; i < len(lines); i++ {
			if snapshot, found = strings.CutPrefix(lines[i][1], "for the evidence: meshadmin diagnose --from "); found && !hangLine.MatchString(lines[i-1][1]) {
				return nil
			}
		}
		return fmt.Errorf("no last diagnosis among %q", lines)
	})
	return snapshot
}

// WantStopped wants every run to exit 75 with these words in its last line, and to leave no process. The runs must not linger.
func (j *Job) WantStopped(words string) {
	j.t.Helper()
	for _, run := range j.Runs {
		run.WantExit(75)
		lines := strings.Split(strings.TrimSpace(run.Stderr.String()), "\n")
		if last := lines[len(lines)-1]; !strings.HasPrefix(last, "meshadmin: stopped job ") || !strings.Contains(last, words) {
			j.t.Errorf("the log ends with %q, want %q", last, words)
		}
	}
	for _, run := range j.Runs {
		testenv.Eventually(j.t, func() error {
			if left := run.Family(); len(left) > 0 {
				return fmt.Errorf("left behind: %v", left)
			}
			return nil
		})
	}
}

// Stopped reports whether a run has begun to stop the job.
func (j *Job) Stopped() bool { return strings.Contains(j.Output(), "meshadmin: stopping job ") }

// WantNotStopped fails the test if one has.
func (j *Job) WantNotStopped() {
	j.t.Helper()
	if j.Stopped() {
		j.t.Errorf("the job was stopped:\n%s", j.Output())
	}
}

// WantStandstill wants a job that hangs to be found standing still as a whole, without which --on-hang stop would let it be.
func (j *Job) WantStandstill() {
	j.t.Helper()
	for began := time.Now(); ; time.Sleep(HangAfter / 8) {
		diagnosis := j.Diagnose()
		if !slices.ContainsFunc(diagnosis.Jobs, func(job dto.Job) bool { return job.State == "stalled" && job.StillForMS == 0 }) {
			return
		}
		if time.Since(began) > 4*HangAfter {
			j.t.Errorf("some of the job is taken to advance: %s\n%s", diagnosis.Summary, j.Keep(diagnosis))
			return
		}
	}
}
