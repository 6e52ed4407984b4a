package simmesh_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/agent"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/testing/simmesh"
	"github.com/meshadmin/meshadmin/openapi/client"
	"github.com/meshadmin/meshadmin/pyspy"
)

// The larger mesh is asked only in part after the first look.
func TestEachFaultIsFoundInNoMoreProbesInALargerMesh(t *testing.T) {
	t.Parallel()
	for _, noRecords := range []bool{false, true} {
		probes := map[string]int{}
		for _, hosts := range []int{10, 2 * evidence.ManyHosts} {
			simmesh.Run(t, simmesh.Config{Hosts: hosts, NoRecords: noRecords}, func(m *simmesh.Mesh) {
				for _, scenario := range simmesh.Scenarios {
					if scenario.NeedsRecords && noRecords {
						continue
					}
					want := scenario.Stage(m)
					diagnosis, err := m.Hosts[0].Client.Diagnose(context.Background(), dto.DiagnoseRequest{})
					if got := simmesh.Answer(diagnosis); err != nil || got != want || len(diagnosis.States) < 9*hosts && scenario.Name != "lost-host" {
						t.Errorf("%s among %d hosts: got %q (%s, %v) and %d states, want %q", scenario.Name, hosts, got, diagnosis.Summary, err, len(diagnosis.States), want)
					}
					if before := probes[scenario.Name]; before > 0 && diagnosis.ProbesRun > before {
						t.Errorf("%s takes %d probes among %d hosts, and %d among fewer", scenario.Name, diagnosis.ProbesRun, hosts, before)
					}
					probes[scenario.Name] = diagnosis.ProbesRun
				}
			})
		}
	}
}

func TestHostsSendLittleAndAHealthyJobIsNotCaptured(t *testing.T) {
	t.Parallel()
	const others = 2 * evidence.ManyHosts
	simmesh.Run(t, simmesh.Config{Hosts: others + 1}, func(m *simmesh.Mesh) {
		ctx, api := context.Background(), m.Hosts[0].Client
		want := func(what string, most int64, do func() bool) {
			before := m.Traffic()
			if right := do(); !right || m.Traffic().Since(before).CallBytes > most*others {
				t.Errorf("%s: right is %v, with %d bytes for each host; want at most %d", what, right, m.Traffic().Since(before).CallBytes/others, most)
			}
		}
		signs := func() mesh.Signs {
			signs, err := mesh.ReadSigns(ctx, api, mesh.Options{})
			if err != nil {
				t.Error(err)
			}
			return signs
		}
		verdict := func() string {
			diagnosis, _ := api.Diagnose(ctx, dto.DiagnoseRequest{})
			return diagnosis.Verdict
		}
		time.Sleep(2 * simmesh.HangAfter)
		signs()
		for range 8 {
			time.Sleep(simmesh.HangAfter / 2)
			want("a calm poll", 300, func() bool { return !signs().Suspect })
		}
		before := m.Job.Captures()
		if got := verdict(); got != "healthy" || m.Job.Captures() != before {
			t.Errorf("got %s, with the captures %+v", got, m.Job.Captures().Since(before))
		}
		m.Job.Wait()
		m.Job.Block(100)
		time.Sleep(simmesh.HangAfter / 2)
		if due := signs().Due; due <= 0 || due > simmesh.HangAfter*7/10 {
			t.Errorf("halfway to a hang, that is due in %v", due)
		}
		time.Sleep(simmesh.HangAfter)
		want("the poll of a hang", 1000, func() bool { return signs().Suspect })
		want("its diagnosis", 2000, func() bool { return verdict() == "root_cause" })
	})
}

func TestALagIsKeptForAnHour(t *testing.T) {
	t.Parallel()
	simmesh.Run(t, simmesh.Config{Hosts: 2, Ranks: 2}, func(m *simmesh.Mesh) {
		time.Sleep(10 * time.Minute)
		began := time.Now()
		m.Job.Drag(3)
		time.Sleep(2 * time.Minute)
		m.Job.Step()
		time.Sleep(55 * time.Minute)
		found, err := m.Hosts[0].Client.Pace(context.Background(), "", client.PaceOptions{})
		if err != nil || found.Pattern != "rank" || found.Ranks[0].Rank != 3 || found.Ranks[0].Since.Sub(began).Abs() > 2*time.Second {
			t.Errorf("got %s, %v for a lag from %v", found.Summary, err, began)
		}
		time.Sleep(10 * time.Minute)
		if found, err = m.Hosts[0].Client.Pace(context.Background(), "", client.PaceOptions{}); err != nil || found.Pattern != "balanced" || found.To.Sub(found.From) > 62*time.Minute {
			t.Errorf("later, got %s from %v to %v, %v", found.Summary, found.From, found.To, err)
		}
	})
}

func TestAFewRanksSpeakForACrowdThatSpins(t *testing.T) {
	t.Parallel()
	const ranks = 200
	simmesh.Run(t, simmesh.Config{Hosts: 2, Ranks: ranks / 2, NoRecords: true}, func(m *simmesh.Mesh) {
		diagnose := func() (answer string, sampled int64) {
			time.Sleep(2 * simmesh.HangAfter)
			before := m.Job.Captures()
			diagnosis, err := m.Hosts[0].Client.Diagnose(context.Background(), dto.DiagnoseRequest{})
			if err != nil {
				t.Error(err)
			}
			return simmesh.Answer(diagnosis), m.Job.Captures().Since(before).Recordings
		}
		m.Job.Spin()
		m.Job.Block(7)
		if answer, sampled := diagnose(); answer != "root_cause: rank7 blocked on node-0000 at line 41" || sampled > 20 {
			t.Errorf("got %q from samples of %d procs", answer, sampled)
		}
		m.Job.Compute(7)
		if answer, sampled := diagnose(); answer != "healthy" || sampled < ranks {
			t.Errorf("a rank that works gave %q from samples of %d procs", answer, sampled)
		}
	})
}

func TestHostsFoldEqualStacksBeforeSending(t *testing.T) {
	t.Parallel()
	const ranks = 64
	simmesh.Run(t, simmesh.Config{Hosts: 2, Ranks: ranks}, func(m *simmesh.Mesh) {
		m.Job.Wait()
		m.Job.Block(ranks + 5)
		asker, other := m.Hosts[0], m.Hosts[1].Self().Ref
		sent := func(options agent.StacksOptions) (agent.HostStacks, int64) {
			before := m.Traffic()
			stacks, err := asker.Stacks(context.Background(), other, options)
			if err != nil {
				t.Error(err)
			}
			return stacks, m.Traffic().Since(before).CallBytes
		}
		stacks, all := sent(agent.StacksOptions{})
		var groups []string
		for _, group := range stacks.Groups {
			groups = append(groups, fmt.Sprintf("%s:%s", group.Frames[0].Name, pyspy.FormatRanks(group.Ranks)))
		}
		if got, want := strings.Join(groups, " "), "load_shard:69 _invoke_run: _engine_run_backward:64-68,70-127"; got != want {
			t.Errorf("got the groups %q, want %q", got, want)
		}
		_, one := sent(agent.StacksOptions{Selection: agent.Selection{Procs: []string{"rank64"}}})
		if all > one*ranks/5 {
			t.Errorf("the stacks of %d ranks took %d bytes, and that of one %d", ranks, all, one)
		}
	})
}

func TestHostsThatStartTogetherFindEachOther(t *testing.T) {
	t.Parallel()
	simmesh.Run(t, simmesh.Config{Hosts: 10, Unsettled: true}, func(m *simmesh.Mesh) {
		took, _ := simmesh.Await(func() bool {
			return !slices.ContainsFunc(m.Hosts, func(h *simmesh.Host) bool { return h.Alive() < len(m.Hosts) })
		})
		if took > time.Minute {
			t.Errorf("after %v of simulated time, some host still lacks another", took)
		}
	})
}
