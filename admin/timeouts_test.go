package admin_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/meshadmin/meshadmin/agent"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/openapi/client"
	"github.com/meshadmin/meshadmin/pyspy"
)

func TestPS6_TheBridgeOutlastsPySpy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		mesh, values := script("a"), settings.Defaults()
		host := mesh.hosts[0]
		proc, api := host.addRank("rank0"), mesh.gateway(values).Client()

		host.capture = settings.PySpyTimeout.Get(values)
		host.dump = pyspy.Result{Failed: &pyspy.Failed{Stderr: "timed out", Obstacle: pyspy.ObstacleTimeout}}
		if result := must(api.Dump(t.Context(), proc, pyspy.Options{}))(t); result.Failed == nil {
			t.Errorf("got %+v, want py-spy's own failure", result)
		}

		host.capture = never
		takes(t, 13*time.Second, func() {
			_, err := api.Dump(t.Context(), proc, pyspy.Options{})
			wantError(t, err, dto.CodeGatewayTimeout, "within 13s")
		})
	})
}

func TestPS13_AProbeGuardsTheDumpOfOneProc(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		mesh := script("a")
		host := mesh.hosts[0]
		proc, api := host.addRank("rank0"), mesh.gateway(nil).Client()
		dumpFails := func(code dto.ErrorCode, words string) func() {
			return func() {
				_, err := api.Dump(t.Context(), proc, pyspy.Options{})
				wantError(t, err, code, words)
			}
		}

		host.latency = 99 * time.Millisecond
		must(api.Dump(t.Context(), proc, pyspy.Options{}))(t)

		host.latency = time.Second
		takes(t, 100*time.Millisecond, dumpFails(dto.CodeNotFound, "--query-child-timeout"))
		if stacks := must(api.Stacks(t.Context(), client.StacksOptions{}))(t); len(stacks.Groups) != 1 || len(stacks.Errors) != 0 {
			t.Errorf("the probe cost a mesh-wide call its slow host: %+v", stacks)
		}

		host.latency, host.fault = 0, func() error { return agent.ErrUnreachable }
		takes(t, 0, dumpFails(dto.CodeNotFound, "unreachable"))

		host.fault = func() error { return errors.New("out of descriptors") }
		takes(t, 0, dumpFails(dto.CodeInternalError, "out of descriptors"))
	})
}

func TestMAC1_BudgetsAreReadAtCallTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		mesh, values := script("a"), settings.Defaults()
		host := mesh.hosts[0]
		proc, api, ctx := host.addRank("rank0"), mesh.gateway(values).Client(), t.Context()
		host.capture = never

		// Results are dropped: only the time matters here.
		resolve := func() { _, _ = api.Resolve(ctx, proc) }
		nodes := func() { _, _ = api.Nodes(ctx, client.Filter{}) }
		tree := func() { _, _ = api.Tree(ctx) }
		config := func() { _, _ = api.Config(ctx, proc) }
		dump := func() { _, _ = api.Dump(ctx, proc, pyspy.Options{}) }
		stacks := func() { _, _ = api.Stacks(ctx, client.StacksOptions{}) }
		flame := func() { _, _ = api.FlameGraph(ctx, proc, dto.PySpyProfileOpts{DurationS: 60, RateHz: 1}) }

		for _, c := range []struct {
			budget  *settings.Setting[time.Duration]
			latency time.Duration
			call    func()
			extra   time.Duration
		}{
			{settings.SingleHostTimeout, never, resolve, 0},
			{settings.SingleHostTimeout, never, nodes, 0},
			{settings.TreeTimeout, never, nodes, 0},
			{settings.TreeTimeout, never, tree, 0},
			{settings.ConfigDumpBridgeTimeout, never, config, 0},
			{settings.QueryChildTimeout, never, dump, 0},
			{settings.PySpyBridgeTimeout, 0, dump, 0},
			{settings.PySpyBridgeTimeout, 0, stacks, 0},
			{settings.PySpyBridgeTimeout, 0, flame, time.Minute},
		} {
			host.latency = c.latency
			before := c.budget.Get(values)
			for _, budget := range []time.Duration{7 * time.Millisecond, 1234 * time.Millisecond} {
				c.budget.Set(values, budget)
				takes(t, budget+c.extra, c.call)
			}
			c.budget.Set(values, before)
		}
	})
}

// sickMesh has one host with each fault, and one rank on every host.
func sickMesh() *scripted {
	mesh := script("well", "frozen", "frozen2", "refusing", "buggy", "dead")
	for i, host := range mesh.hosts {
		host.addRank(fmt.Sprint("rank", i))
	}
	mesh.hosts[1].latency, mesh.hosts[2].latency = never, never
	mesh.hosts[3].fault = func() error { return agent.ErrUnreachable }
	mesh.hosts[4].fault = func() error { panic("oops") }
	mesh.hosts[5].Status = introspect.HostUnreachable
	return mesh
}

func wantSickHosts(t *testing.T, mesh *scripted, entries []dto.NodeError) {
	t.Helper()
	var got []string
	for i, entry := range entries {
		got = append(got, entry.Host+" "+entry.Code)
		if entry.Reference != mesh.hosts[i+1].Ref.String() || entry.Message == "" {
			t.Errorf("incomplete entry %+v", entry)
		}
	}
	want := []string{"frozen gateway_timeout", "frozen2 gateway_timeout", "refusing unreachable", "buggy internal_error", "dead unreachable"}
	if !slices.Equal(got, want) {
		t.Errorf("got the errors %q, want %q", got, want)
	}
}

func TestSickHostsAreErrorsOfNodesAndShareOneWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		mesh := sickMesh()
		takes(t, 3*time.Second, func() {
			list := must(mesh.gateway(nil).Client().Nodes(t.Context(), client.Filter{Kinds: []introspect.Kind{introspect.KindProc}}))(t)
			wantSickHosts(t, mesh, list.Errors)
			if len(list.Nodes) != 5 {
				t.Errorf("got %d procs, want the remembered ones too", len(list.Nodes))
			}
		})
	})
}

func TestAFrozenHostDoesNotCostStacksTheBridgeTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		mesh := sickMesh()
		mesh.hosts[0].waits = []agent.Wait{{Proc: mesh.hosts[0].procs[0].Identity, Channels: []string{"c"}}}
		takes(t, 3100*time.Millisecond, func() {
			stacks := must(mesh.gateway(nil).Client().Stacks(t.Context(), client.StacksOptions{}))(t)
			wantSickHosts(t, mesh, stacks.Errors)
			if len(stacks.Groups) != 1 || len(stacks.Groups[0].Procs) != 1 {
				t.Errorf("got the groups %+v", stacks.Groups)
			}
		})
	})
}

func TestASlowCaptureOnALiveHostIsAwaited(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		mesh := script("a")
		mesh.hosts[0].addRank("rank0")
		mesh.hosts[0].capture = 9 * time.Second
		if stacks := must(mesh.gateway(nil).Client().Stacks(t.Context(), client.StacksOptions{}))(t); len(stacks.Groups) != 1 {
			t.Errorf("got %+v", stacks)
		}
		if calls := mesh.owners.Load(); calls != 0 {
			t.Errorf("owners were asked for %d times, with no channel to ask about", calls)
		}
	})
}

func TestFailuresOfPySpyHaveTheirStatus(t *testing.T) {
	failed := func(obstacle pyspy.Obstacle) pyspy.Result {
		return pyspy.Result{Failed: &pyspy.Failed{Obstacle: obstacle}}
	}
	for result, code := range map[pyspy.Result]dto.ErrorCode{
		{BinaryNotFound: &pyspy.BinaryNotFound{}}: dto.CodeServiceUnavailable,
		failed(pyspy.ObstacleBusy):                dto.CodeServiceUnavailable,
		failed(pyspy.ObstacleTimeout):             dto.CodeGatewayTimeout,
		failed(pyspy.ObstacleGone):                dto.CodeNotFound,
		failed(pyspy.ObstacleYama):                dto.CodeInternalError,
	} {
		mesh := script("a")
		mesh.hosts[0].dump = result
		proc, api := mesh.hosts[0].addRank("rank0"), mesh.gateway(nil).Client()

		must(api.Dump(t.Context(), proc, pyspy.Options{}))(t)
		_, err := api.FlameGraph(t.Context(), proc, dto.PySpyProfileOpts{DurationS: 1, RateHz: 1})
		wantError(t, err, code, result.Err().Error())
		_, err = api.StoreDump(t.Context(), proc, pyspy.Options{})
		wantError(t, err, code, result.Err().Error())
	}
}

func TestAPanicIsAnErrorOfThatCallAlone(t *testing.T) {
	mesh := script("a")
	api := mesh.gateway(nil).Client()
	mesh.hosts[0].fault = func() error { panic("oops") }
	_, err := api.Resolve(t.Context(), "a")
	wantError(t, err, dto.CodeInternalError, "oops")
	must(api.Root(t.Context()))(t)
}
