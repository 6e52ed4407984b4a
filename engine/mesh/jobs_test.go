package mesh

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// twoTeams has two jobs of one script on one port, of which the second hangs.
func twoTeams(first, second evidence.Naming) *stage {
	s := &stage{world: 2}
	for host, naming := range []evidence.Naming{first, second} {
		naming.Script = "train"
		for rank := range 2 {
			p := s.rank(rank, fmt.Sprintf("h%d%d", host, rank))
			if p.Naming, p.Master = naming, fmt.Sprintf("h%d0", host); host == 0 {
				p.in("forward", 0)
			} else {
				p.in([]string{"all_reduce", "load"}[rank], 60)
			}
		}
	}
	return s
}

func TestJobsThatShareANameAreToldApart(t *testing.T) {
	for want, s := range map[string]*stage{
		"a b":                 twoTeams(evidence.Naming{Given: "a"}, evidence.Naming{Given: "b"}),
		"train b":             twoTeams(evidence.Naming{}, evidence.Naming{Given: "b"}),
		"sweep-7 sweep-8":     twoTeams(evidence.Naming{Scheduled: "sweep", SchedulerID: "7"}, evidence.Naming{Scheduled: "sweep", SchedulerID: "8"}),
		"train-ml train-eval": twoTeams(evidence.Naming{Owner: "ml"}, evidence.Naming{Owner: "eval"}),
		"train-h00 train-h10": twoTeams(evidence.Naming{Owner: "ml"}, evidence.Naming{Owner: "ml"}),
	} {
		t.Run(want, func(t *testing.T) {
			whole := s.diagnose(t)
			well, hung, _ := strings.Cut(want, " ")
			if got := fmt.Sprint(whole.Jobs[0].Name, " ", whole.Jobs[0].State, " ", whole.Jobs[1].Name, " ", whole.Jobs[1].State); got != well+" running "+hung+" stalled" {
				t.Fatalf("got %s", got)
			}
			if root := whole.RootCauses[0]; root.Job != hung || !strings.HasPrefix(whole.Summary, "job "+hung+": rank1 on h11") ||
				!strings.Contains(root.Advice, `"meshadmin stacks `+hung+`/rank1"`) {
				t.Errorf("got %q and %+v", whole.Summary, root)
			}
			for _, job := range whole.Jobs {
				own, err := ReplayWith(t.Context(), s.snapshot(t), Options{Job: job.Name, Snapshot: true})
				if err != nil || own.Verdict != job.Verdict || own.Summary != job.Summary {
					t.Fatalf("by its name %s has %+v and the error %v, and in the list %+v", job.Name, own, err, job)
				}
				// Its snapshot has nothing of the other job, and yet gives the same answer.
				again, err := Replay(t.Context(), own.Snapshot, 0)
				if seen, _ := SavedEvidence(own.Snapshot); err != nil || again.Summary != own.Summary || len(seen.Hosts) != 2 {
					t.Errorf("its snapshot has %d hosts, and gives %+v and the error %v", len(seen.Hosts), again, err)
				}
			}
			if _, err := ReplayWith(t.Context(), s.snapshot(t), Options{Job: "port-29500"}); !errors.Is(err, ErrNoSuchJob) {
				t.Errorf("a name that both have gives %v", err)
			}
		})
	}
}

func TestAJobStandsStillOnlyAsLongAsTheEndOfItsWaits(t *testing.T) {
	for name, c := range map[string]struct {
		others func(*stage)
		state  engine.JobState
		still  time.Duration
	}{
		"the culprit worked for most of the wait": {func(s *stage) { s.rank(1, "a").in("all_reduce", 900); s.rank(2, "b").in("load", 40) }, engine.JobStalled, 40 * time.Second},
		"it still does": {func(s *stage) { s.rank(1, "a").in("all_reduce", 900); s.rank(2, "b").in("save", 0) }, engine.JobRunning, 0},
		"a thread beside the hang does": {func(s *stage) {
			s.rank(1, "a").in("all_reduce", 900)
			s.rank(2, "b").in("load", 800).where(asks).in("monitor", 0)
		}, engine.JobStalled, 800 * time.Second},
		"a thread of another rank does": {func(s *stage) {
			s.rank(1, "a").in("join", 900).in("save", 0)
			s.rank(2, "b").in("load", 800).where(asks)
		}, "", 0},
		"another rank does":          {func(s *stage) { s.rank(1, "a").in("save", 0); s.rank(2, "b").in("load", 900) }, "", 0},
		"all wait":                   {func(s *stage) { s.rank(1, "a").in("all_reduce", 800); s.rank(2, "b").in("all_reduce", 700) }, engine.JobStalled, 700 * time.Second},
		"they wait for the dead":     {func(s *stage) { s.rank(1, "a").in("all_reduce", 800); s.rank(2, "b").ended(900, "SIGKILL") }, engine.JobFailed, 800 * time.Second},
		"it died a moment ago":       {func(s *stage) { s.rank(1, "a").in("all_reduce", 800); s.rank(2, "b").ended(2, "SIGKILL") }, engine.JobFailed, 0},
		"a survivor saves its state": {func(s *stage) { s.rank(1, "a").in("save", 0); s.rank(2, "b").ended(900, "SIGKILL") }, engine.JobFailed, 0},
	} {
		t.Run(name, func(t *testing.T) {
			s := &stage{world: 3}
			s.rank(0, "a").in("all_reduce", 900)
			c.others(s)
			if job := s.diagnose(t).Jobs[0]; job.StillFor != c.still || c.state != "" && job.State != c.state {
				t.Errorf("got %+v, want %s for %v", job, c.state, c.still)
			}
		})
	}
}

func TestARankThatJoinedTheWaitLateIsWaitingToo(t *testing.T) {
	s := &stage{world: 3}
	s.rank(0, "a").in("all_reduce", 31)
	s.rank(1, "a").in("all_reduce", 29)
	s.rank(2, "b").in("load", 31)
	if report := s.diagnose(t); report.States["rank0"] != "waiting" || report.States["rank1"] != "waiting" || report.States["rank2"] != "blocked" {
		t.Errorf("%s: %v", report.Summary, report.States)
	}
}
