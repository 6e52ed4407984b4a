package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/internal/testing/apicheck"
	"github.com/meshadmin/meshadmin/internal/testing/interop/jobs"
	"github.com/meshadmin/meshadmin/internal/testing/testbin"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
)

func TestPaceAndMetricsOfASlowJobWithNoRecords(t *testing.T) {
	t.Parallel()
	second := testbin.Address()
	job := jobs.Start(t, jobs.Spec{Launcher: jobs.Plain, Fault: "slow", Rank: 2, FlagsOf: map[int][]string{1: {"--http", second}}})
	job.Await("training")
	pace := func(args ...string) *testbin.Process {
		cli := testbin.Start(t, append([]string{"pace", "--addr", job.Runs[0].URL()}, args...)...)
		cli.Wait()
		return cli
	}
	_, line := jobs.Line(t, "faults.py", "slow")
	testenv.Eventually(t, func() error {
		text := pace("--since", "1s").Stdout.String()
		if !strings.HasPrefix(text, "rank2 on node-b cost the job") || !strings.Contains(text, fmt.Sprintf("(faults.py:%d)", line)) || !strings.Contains(text, "by samples") {
			return fmt.Errorf("pace printed:\n%s", text)
		}
		return nil
	})
	for words, args := range map[string][]string{`such as "10m"`: {"--since", "soon"}, `no such job as "other", only "plain"`: {"--job", "other"}} {
		cli := pace(args...)
		if cli.WantExit(2); !strings.Contains(cli.Stderr.String(), words) {
			t.Errorf("%v: got %s", args, cli.Stderr.String())
		}
	}

	// Each gateway has the whole job, and only its own ranks.
	for gateway, rank := range map[string]string{job.Runs[0].URL(): `host="node-a",job_name="plain",rank="0"`, "http://" + second: `host="node-b",job_name="plain",rank="3"`} {
		testenv.Eventually(t, func() error {
			text := apicheck.Own(t).Call(t, "GET", gateway+"/metrics", "").Body
			var ranks, slow int
			for name, value := range testbin.Series(t, text) {
				if strings.HasPrefix(name, "meshadmin_rank_still_seconds") {
					ranks++
				} else if strings.HasPrefix(name, `meshadmin_job_state{job_name="plain"`) && strings.HasSuffix(name, `state="slow"}`) {
					slow = int(value)
				}
			}
			if ranks != 2 || slow != 1 || !strings.Contains(string(text), rank) {
				return fmt.Errorf("%s has %d ranks, and slow is %d", gateway, ranks, slow)
			}
			return nil
		})
	}
}
