package mesh_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// scriptedMonarch is a gateway with one host, whose procs each have an actor a minute into the handler train.
// It gives what the real one cannot without PyTorch. Package interop/monarch has the real one.
type scriptedMonarch struct {
	t *testing.T
	// inner is each proc's innermost frame. An empty one stands for a host without py-spy.
	inner        []dto.PySpyFrame
	beingSampled bool
	requests     atomic.Int32
}

func (m *scriptedMonarch) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if m.requests.Add(1) > 2 {
		m.t.Error("more than two requests at a time")
	}
	defer m.requests.Add(-1)
	path := strings.TrimPrefix(r.URL.Path, "/v1/")
	if strings.Contains(path, "/") && m.beingSampled {
		m.t.Error("a proc that another dump may have paused was asked for one")
	}
	w.Header().Set("Content-Type", "application/json")
	if strings.HasPrefix(path, "pyspy_profile_svg/") {
		w.WriteHeader(http.StatusInternalServerError)
	}
	_ = json.NewEncoder(w).Encode(m.answer(path))
}

func (m *scriptedMonarch) answer(path string) any {
	node := dto.NodePayload{Identity: path, AsOf: "2026-01-01T00:01:00Z"}
	switch route, proc, _ := strings.Cut(path, "/"); {
	case route == "admin":
		return dto.AdminInfo{ActorID: "admin"}
	case route == "pyspy_profile_svg":
		return dto.APIErrorEnvelope{Error: dto.APIError{Code: "profile_failed", Message: "No stack counts found"}}
	case route == "pyspy":
		inner := m.inner[proc[1]-'0']
		if inner.Name == "" {
			return map[string]any{"BinaryNotFound": map[string]any{"searched": []string{"py-spy"}}}
		}
		frames := []dto.PySpyFrame{
			inner, {Name: "Trainer.train", Filename: "/job/train.py", Line: 7},
			{Name: "_Actor.handle_sync", Filename: "/env/site-packages/monarch/_src/actor/actor_mesh.py", Line: 1},
		}
		return map[string]any{"Ok": map[string]any{"pid": 42, "stack_traces": []any{map[string]any{"os_thread_id": 43, "frames": frames}}}}
	case path == "root":
		node.Properties.Root, node.Children = &dto.RootProperties{}, []string{"host:agent@a"}
	case path == "host:agent@a":
		node.Properties.Host = &dto.HostProperties{Addr: "a"}
		for i := range m.inner {
			node.Children = append(node.Children, fmt.Sprintf("p%d@a", i))
		}
	case strings.HasPrefix(path, "pyspyworker."):
		node.Properties.Actor = &dto.ActorProperties{IsSystem: true}
	case strings.HasPrefix(path, "trainer."):
		handlers := []dto.ActiveHandler{{Name: "train", OldestSince: "2026-01-01T00:00:00Z"}}
		node.Properties.Actor = &dto.ActorProperties{Execution: &dto.Execution{ActiveHandlers: handlers, Complete: true}}
	default:
		node.Properties.Proc, node.Children = &dto.ProcProperties{}, []string{"trainer." + path}
		if m.beingSampled {
			node.Children = append(node.Children, "pyspyworker."+path)
		}
	}
	return node
}

func TestMonarchHandlersInCollectivesAndOutOfSight(t *testing.T) {
	reduce := dto.PySpyFrame{Name: "all_reduce", Filename: "/env/site-packages/torch/distributed/distributed_c10d.py", Line: 9}
	load := dto.PySpyFrame{Name: "load", Filename: "/job/train.py", Line: 3}
	child := dto.PySpyFrame{Name: "Popen.wait", Filename: "/usr/lib/python3.11/subprocess.py", Line: 5}
	for name, c := range map[string]struct {
		gateway *scriptedMonarch
		verdict engine.Verdict
		summary string
	}{
		"one rank is outside": {
			&scriptedMonarch{inner: []dto.PySpyFrame{reduce, load, reduce}}, engine.RootCause,
			"p1/trainer on a has been stalled in its handler train for 1m0s, in load (train.py:3); p0/trainer and p2/trainer wait in all_reduce",
		},
		"all ranks are inside": {&scriptedMonarch{inner: []dto.PySpyFrame{reduce, reduce}}, engine.Stuck, "the network and the devices"},
		"no py-spy":            {&scriptedMonarch{inner: []dto.PySpyFrame{reduce, {}}}, engine.Inconclusive, "p1/trainer on a has been in its handler"},
		"a child process":      {&scriptedMonarch{inner: []dto.PySpyFrame{child}}, engine.Inconclusive, "waiting for a child process"},
		"another dump":         {&scriptedMonarch{inner: []dto.PySpyFrame{load}, beingSampled: true}, engine.Inconclusive, "could now crash Monarch"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c.gateway.t = t
			report, err := mesh.DiagnoseMonarch(t.Context(), client.InProcess(c.gateway), mesh.Options{HangAfter: time.Second})
			if err != nil || report.Verdict != c.verdict || !strings.Contains(report.Summary, c.summary) {
				t.Errorf("got %+v, %v", report, err)
			}
		})
	}
}
