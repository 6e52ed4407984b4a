//go:build interop

package network

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/testing/interop/jobs"
	"github.com/meshadmin/meshadmin/internal/testing/netns"
	"github.com/meshadmin/meshadmin/internal/testing/outage"
	"github.com/meshadmin/meshadmin/internal/testing/testbin"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
)

// A cut of each length heals at another point of TCP's back-off, for which the job waits on afterwards.
func TestNoJobIsStoppedAcrossAPartitionThatHeals(t *testing.T) {
	const agentsOnly = "th dport 7946-7947"
	tests := map[string]func(*testing.T){}
	for _, c := range []struct {
		cut          time.Duration
		script, only string
	}{
		{4 * time.Second, "plain.py", ""}, {7 * time.Second, "plain.py", ""}, {14 * time.Second, "plain.py", ""},
		{28 * time.Second, "train.py", ""}, {28 * time.Second, "plain.py", agentsOnly},
	} {
		tests[fmt.Sprint(c.script, " ", c.cut, " ", c.only)] = func(t *testing.T) {
			l, job, request := startJobOnLAN(t, c.script)
			l.drop("a", "b", c.only)
			l.drop("b", "a", c.only)
			time.Sleep(c.cut)
			l.heal()
			for range 2 { // rank 0 takes each request at a step, so the second shows that all ranks advance
				if err := os.WriteFile(request, nil, 0o600); err != nil {
					t.Fatal(err)
				}
				testenv.Eventually(t, func() error {
					if _, err := os.Stat(request); err == nil && !job.Stopped() {
						return os.ErrExist
					}
					return nil
				})
			}
			job.WantNotStopped()
			t.Log(strings.TrimSpace(job.Output()))
		}
	}
	outage.Together(t, tests)
}

// startJobOnLAN returns once a rank on each of two hosts trains, with the file that asks for a checkpoint.
func startJobOnLAN(t *testing.T, script string) (*lan, *jobs.Job, string) {
	l, bridge, events := &lan{t: t, spaces: map[string]netns.Host{}}, netns.NewLAN(t), t.TempDir()
	python := testenv.Tool(t, "torch", "python")
	var runs []*testbin.Process
	for rank, name := range []string{"a", "b"} {
		host := bridge.Add()
		l.spaces[name] = host
		host.Shell("nft 'add table inet faults; add chain inet faults arriving { type filter hook input priority 0; }'")
		master := l.spaces["a"].IP
		run := testbin.Command(t, "run", "--name", name, "--insecure", "--join", master, "--hang-after=3s", "--on-hang=stop", "--stop-after=1s",
			"--single-host-timeout=3s", "--", python, jobs.File(script))
		runs = append(runs, host.Place(run).Env(fmt.Sprint("RANK=", rank), "WORLD_SIZE=2", "MASTER_ADDR="+master, "MASTER_PORT=29500", "EVENTS="+events,
			"GLOO_SOCKET_IFNAME=eth0", "OMP_NUM_THREADS=1", "PYTHONDONTWRITEBYTECODE=1", "FAULT=pause", "FAULT_RANK=0").Start())
	}
	job := jobs.Of(t, events, runs...)
	job.Await("training")
	runs[0].Await(func(p *dto.ProcProperties) bool { return p.ProcName == "rank1" })
	return l, job, filepath.Join(events, "pause")
}
