package admin_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/admin"
	"github.com/meshadmin/meshadmin/agent"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/pyspy"
)

// scripted is a mesh whose hosts fail on cue. Under testing/synctest it shows to the nanosecond
// how long the gateway waits. Whatever real agents can show is tested against them instead.
type scripted struct {
	hosts  []*scriptedHost
	owners atomic.Int32 // calls of Owners
}

type scriptedHost struct {
	agent.Member
	procs []introspect.Result
	// latency delays every call, and capture delays py-spy besides.
	latency, capture time.Duration
	// fault runs in every call.
	fault  func() error
	dump   pyspy.Result
	waits  []agent.Wait
	owners map[string][]introspect.Ref
}

const never = 1000 * time.Hour

func script(names ...string) *scripted {
	mesh := &scripted{}
	for i, name := range names {
		mesh.hosts = append(mesh.hosts, &scriptedHost{
			Member: agent.Member{Name: name, Ref: introspect.HostRef(fmt.Sprintf("tcp://%s:%d", name, i)), Status: introspect.HostAlive},
			fault:  func() error { return nil },
			dump:   pyspy.Result{Ok: &pyspy.Ok{CaptureMode: pyspy.PythonOnly}},
		})
	}
	return mesh
}

// add starts a proc. Each is newer than the one before.
func (h *scriptedHost) add(view introspect.ProcView, job string, actors ...introspect.Ref) introspect.Ref {
	uid := procCount.Add(1)
	ref := introspect.ProcRef(view.Name, uid, h.Ref.Location())
	attrs := view.ToAttrs()
	introspect.KeyJob.Set(attrs, job)
	introspect.KeyProcessStartedAt.Set(attrs, time.Unix(int64(uid), 0))
	h.procs = append(h.procs, introspect.NewResult(ref, attrs, actors, time.Now()))
	return ref
}

var procCount atomic.Uint64

func (h *scriptedHost) addRank(name string) string {
	return h.add(introspect.ProcView{Name: name}, "job").String()
}

func (m *scripted) gateway(values *settings.Values) *admin.Gateway {
	return admin.New(admin.Config{Mesh: m, Settings: values, Logger: slog.New(slog.DiscardHandler)})
}

func (m *scripted) reach(ctx context.Context, ref introspect.Ref, captures bool) (*scriptedHost, error) {
	i := slices.IndexFunc(m.hosts, func(h *scriptedHost) bool { return h.Ref == ref.Host() })
	if i < 0 {
		return &scriptedHost{}, agent.ErrNotFound
	}
	host := m.hosts[i]
	if host.Status != introspect.HostAlive {
		return host, agent.ErrUnreachable
	}
	delay := host.latency
	if captures {
		delay += host.capture
	}
	if delay > 0 {
		select {
		case <-time.After(delay):
		case <-ctx.Done():
			return host, ctx.Err()
		}
	}
	return host, host.fault()
}

func (m *scripted) Self() agent.Member { return m.hosts[0].Member }

func (m *scripted) Members() (members []agent.Member) {
	for _, host := range m.hosts {
		members = append(members, host.Member)
	}
	return members
}

func (h *scriptedHost) nodes() []introspect.Result {
	var children []introspect.Ref
	for _, proc := range h.procs {
		children = append(children, proc.Identity)
	}
	view := introspect.HostView{Addr: h.Ref.Location(), Name: h.Name, Status: h.Status}
	return append([]introspect.Result{introspect.NewResult(h.Ref, view.ToAttrs(), children, time.Now())}, h.procs...)
}

func (m *scripted) Resolve(ctx context.Context, ref introspect.Ref) (introspect.Result, error) {
	host, err := m.reach(ctx, ref, false)
	if err != nil && (host.Status == introspect.HostAlive || host.Name == "") {
		return introspect.Result{}, err
	}
	for _, node := range host.nodes() {
		if node.Identity == ref {
			return node, nil
		}
	}
	return introspect.Result{}, agent.ErrNotFound
}

func (m *scripted) Nodes(ctx context.Context, ref introspect.Ref, kinds ...introspect.Kind) ([]introspect.Result, error) {
	host, err := m.reach(ctx, ref, false)
	return slices.DeleteFunc(host.nodes(), func(node introspect.Result) bool {
		return len(kinds) > 0 && !slices.Contains(kinds, node.Identity.Kind())
	}), err
}

func (m *scripted) Dump(ctx context.Context, proc introspect.Ref, _ pyspy.Options) (pyspy.Result, error) {
	host, err := m.reach(ctx, proc, true)
	return host.dump, err
}

func (m *scripted) FlameGraph(ctx context.Context, proc introspect.Ref, _ pyspy.RecordOptions) ([]byte, error) {
	host, err := m.reach(ctx, proc, true)
	return []byte("<svg/>"), errors.Join(err, host.dump.Err())
}

func (m *scripted) Config(ctx context.Context, proc introspect.Ref) ([]settings.Entry, error) {
	_, err := m.reach(ctx, proc, false)
	return nil, err
}

func (m *scripted) Stacks(ctx context.Context, ref introspect.Ref, _ agent.StacksOptions) (agent.HostStacks, error) {
	host, err := m.reach(ctx, ref, true)
	group := pyspy.Group{Frames: []pyspy.Frame{{Name: "step"}}}
	for _, proc := range host.procs {
		group.Procs = append(group.Procs, proc.Identity.String())
	}
	return agent.HostStacks{Groups: []pyspy.Group{group}, Waits: host.waits}, err
}

func (m *scripted) Profile(ctx context.Context, ref introspect.Ref, options agent.ProfileOptions) (agent.HostProfile, error) {
	_, err := m.reach(ctx, ref, true)
	var data bytes.Buffer
	err = errors.Join(err, pyspy.Profile(options.Rate).Write(&data))
	return agent.HostProfile{Data: data.Bytes()}, err
}

func (m *scripted) Owners(ctx context.Context, ref introspect.Ref, _ []string) (map[string][]introspect.Ref, error) {
	m.owners.Add(1)
	host, err := m.reach(ctx, ref, false)
	return host.owners, err
}

// wantError requires the envelope, with a code and words of its message.
func wantError(t *testing.T, err error, code dto.ErrorCode, words string) dto.APIError {
	t.Helper()
	sent, ok := errors.AsType[*dto.APIError](err)
	if !ok || sent.Code != code || !strings.Contains(sent.Message, words) {
		t.Fatalf("got %#v, want %s with %q", err, code, words)
	}
	return *sent
}

// takes requires a call to last exactly so long on the clock of testing/synctest.
func takes(t *testing.T, want time.Duration, call func()) {
	t.Helper()
	start := time.Now()
	call()
	if got := time.Since(start); got != want {
		t.Errorf("took %v, want %v", got, want)
	}
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}
