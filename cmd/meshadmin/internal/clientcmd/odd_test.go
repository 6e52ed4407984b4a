package clientcmd

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/introspect"
)

// These tests hold answers that a small real mesh does not give on demand.

func expectOutput(t *testing.T, got, want string) {
	t.Helper()
	if want = strings.TrimPrefix(want, "\n"); got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}

func node(identity, parent string, properties dto.NodeProperties, children ...string) dto.NodePayload {
	return dto.NodePayload{Identity: identity, Parent: &parent, Properties: properties, Children: children}
}

func proc(name string) dto.NodeProperties {
	return dto.NodeProperties{Proc: &dto.ProcProperties{ProcName: name}}
}

// crowdedGateway is like Monarch's while others use it: it refuses every other call, one of its
// procs has gone, and another lists itself.
func crowdedGateway(t *testing.T) string {
	nodes := map[string]dto.NodePayload{
		"root":   node("root", "", dto.NodeProperties{Root: &dto.RootProperties{}}, "host:h"),
		"host:h": node("host:h", "root", dto.NodeProperties{Host: &dto.HostProperties{Addr: "unix:/h"}}, "p@h", "lost@h"),
		"p@h":    node("p@h", "host:h", proc("p\x1b"), "p@h"),
	}
	var callsByPath sync.Map
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		found, known := nodes[strings.TrimPrefix(r.URL.Path, "/v1/")]
		var answer any = found
		refusal := dto.APIError{Code: dto.CodeNotFound, Message: "no such \x1b node"}
		w.Header().Set("Content-Type", "application/json")
		calls, _ := callsByPath.LoadOrStore(r.URL.Path, new(atomic.Int64))
		if calls.(*atomic.Int64).Add(1)%2 == 1 {
			known, refusal.Code = false, dto.CodeServiceUnavailable
		}
		if !known {
			w.WriteHeader(refusal.Code.Status())
			answer = dto.APIErrorEnvelope{Error: refusal}
		}
		_ = json.NewEncoder(w).Encode(answer)
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func run(args ...string) string {
	var out strings.Builder
	root := newRoot()
	root.SetOut(&out)
	root.SetArgs(args)
	if err := root.Execute(); err != nil {
		return err.Error()
	}
	return out.String()
}

func TestWalkOutlastsRefusalsLossesAndLoops(t *testing.T) {
	addr := crowdedGateway(t)
	expectOutput(t, run("tree", "--addr", addr), `
unix:/h
├── p\x1b
│   └── p\x1b
└── lost (no such \x1b node)
`)
	expectOutput(t, run("get", "lost@h", "--addr", addr), `no such \x1b node`)
	expectOutput(t, run("get", "absent", "--addr", addr), `no node is named "absent": meshadmin tree lists what there is`)
	expectOutput(t, run("stacks", "--json", "--addr", addr), "this gateway, like Monarch's, dumps only one proc at a time: meshadmin stacks PROC")
}

func TestServerThatIsNoGatewayGetsOneLine(t *testing.T) {
	server := httptest.NewServer(nil)
	defer server.Close()
	for _, args := range [][]string{{"tree"}, {"get", "rank0"}, {"stacks"}, {"stacks", "rank0"}, {"openapi"}} {
		if got := run(append(args, "--addr", server.URL)...); !strings.HasPrefix(got, "no gateway at "+server.URL) || strings.Contains(got, "\n") {
			t.Errorf("%v: %s", args, got)
		}
	}
}

func TestLargeMeshWithALostHostStaysShort(t *testing.T) {
	var list dto.NodeList
	stacks := dto.Stacks{Groups: []dto.StackGroup{{}, {}}, Answered: 1008, Asked: 1024}
	for h := range 64 {
		location, name := fmt.Sprintf("tcp://10.0.0.%d:7947", h), fmt.Sprint("node", h)
		host := introspect.HostRef(location)
		var procs []string
		add := func(label string) string {
			ref := introspect.ProcRef(label, 1, location).String()
			procs, list.Nodes = append(procs, ref), append(list.Nodes, node(ref, host.String(), proc(label)))
			return ref
		}
		for rank := 8 * h; rank < 8*h+8; rank++ {
			worker, loader := add(fmt.Sprint("rank", rank)), add(fmt.Sprintf("rank%d-child0", rank))
			if h != 1 {
				stacks.Groups[0].Procs = append(stacks.Groups[0].Procs, worker)
				stacks.Groups[1].Procs = append(stacks.Groups[1].Procs, loader)
			}
		}
		service := host.Proc().String()
		list.Nodes = append(list.Nodes, node(service, host.String(), proc("service")),
			node(host.String(), "root", dto.NodeProperties{Host: &dto.HostProperties{Name: name}}, append(procs, service)...))
		if h == 1 {
			stacks.Errors = []dto.NodeError{{Reference: host.String(), Host: name, Message: "node1 is unreachable", Procs: procs}}
		}
	}
	var out strings.Builder
	printer := newStackPrinter(&out, false)
	printer.groups(newMesh(list), stacks)
	printer.Flush()
	expectOutput(t, out.String(), `
ranks 0-7,16-511 on 63 hosts (504 procs): no Python frames

children of ranks 0-7,16-511 on 63 hosts (504 procs): no Python frames

1008 of 1024 answered
    ranks 8-15, children of ranks 8-15 on node1 (16 procs): node1 is unreachable
`)
}

func TestNodeKeepsUnknownFieldsAndShowsItsRecorderAsALog(t *testing.T) {
	recorder, _ := json.Marshal(`[{"timestamp":"T1","level":"INFO","target":"rank0","fields":{"message":"hi\u001b","step":3}}]`)
	var out strings.Builder
	err := printNode(&out, json.RawMessage(`{"identity":"a","properties":{"Actor":{"newer":[{"x":18446744073709551615,"y":[]},"z"],
		"nothing":null,"flight_recorder":`+string(recorder)+`,"error":"one\ntwo\n"}},"children":[]}`))
	if err != nil {
		t.Fatal(err)
	}
	expectOutput(t, out.String(), `
identity: a
Actor:
  newer:
    - x: 18446744073709551615
    - z
  flight_recorder: T1 INFO rank0: hi\x1b step=3
  error:
    one
    two
`)
}
