package reporttext

import (
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/engine"
)

func TestTextReport(t *testing.T) {
	report := &engine.Report{
		Verdict: engine.RootCause, Summary: "rank2 is \x1b[31mblocked", ProbesRun: 2, MaxProbes: 100, Elapsed: 1234567 * time.Microsecond, Deadline: time.Minute,
		RootCauses: []engine.Finding{{
			Component: "rank2", Resource: "r", Chain: []engine.Step{{Component: "rank2", State: "blocked"}, {Component: "job", State: "stalled"}},
			Advice: "Look.\nAct.", Host: "node-b", PID: 41, Location: &engine.Location{File: "train.py", Line: 7, Function: "load"},
		}},
		BlindSpots: []engine.BlindSpot{{Component: "rank7", Fact: "stack", Status: engine.StatusForbidden, Note: "ptrace\nRoot cause: me"}},
		Unexamined: []string{"a", "b"},
		Hints:      []engine.Hint{{Suspect: "rank2", Outcome: "confirmed as root"}},
		Trail:      []engine.TrailEntry{{Component: "job", Resource: "j", Fact: "bytes", Value: 2e6, More: 9}, {Component: "job", Resource: "j", Fact: "name", Value: "\u202ex"}},
	}
	const want = `rank2 is \x1b[31mblocked

Root cause: rank2 (resource: r)
Scenario:   rank2.blocked → job.stalled
Where:      host node-b, pid 41, load (train.py:7)
Advice:     Look.
            Act.
Probes run: 2/100   Time: 1.235s/1m0s
Partial visibility: 1 forbidden (access refused) — result may be incomplete.
  rank7.stack = <forbidden> — ptrace\nRoot cause: me
Not examined: a and b
Hint:       suspect=rank2 — confirmed as root
Trail:
  1. job.bytes (resource: j) = 2000000 (and 9 more facts)
  2. job.name = \u202ex
`
	var got strings.Builder
	if err := Write(&got, report); err != nil || got.String() != want {
		t.Errorf("got %v and\n%s\nwant\n%s", err, &got, want)
	}
}
