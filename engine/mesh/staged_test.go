package mesh

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/source"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/introspect"
)

// stage builds the evidence of a mesh that cannot be had on one machine: with clocks that disagree,
// old kernels, GPUs, or deaths in one exact order.
type stage struct {
	world int
	kind  evidence.Kind
	skew  map[string]time.Duration
	procs []*staged
}

type staged struct {
	evidence.Proc
	host string
	skew time.Duration
}

var now = time.Date(2030, 1, 1, 3, 0, 0, 0, time.UTC)

func (s *stage) proc(name, role, host string) *staged {
	p := &staged{host: host, skew: s.skew[host], Proc: evidence.Proc{Name: name, Role: role, PID: 100 + len(s.procs), Hooked: true}}
	p.Reference = introspect.ProcRef(name, uint64(p.PID), "tcp://"+host+":7947").String()
	s.procs = append(s.procs, p)
	return p.started(3600)
}

func (s *stage) rank(rank int, host string) *staged {
	p := s.proc(fmt.Sprint("rank", rank), evidence.Rank, host)
	p.Rank, p.World, p.Job = rank, s.world, "port-29500"
	return p
}

func (s *stage) script() *staged { return s.proc("script", "other", "a") }

func (s *stage) childOf(parent *staged) *staged {
	child := s.proc(parent.Name+"-child0", "child", parent.host)
	child.Parent = parent.Reference
	return child
}

func (s *stage) launcher(of ...*staged) *staged {
	l := s.proc("launcher", evidence.Launcher, "a")
	for _, p := range of {
		p.Parent = l.Reference
	}
	return l
}

func (p *staged) ago(seconds float64) time.Time {
	return now.Add(p.skew - time.Duration(seconds*float64(time.Second)))
}

func (p *staged) started(ago float64) *staged {
	p.StartedAt = p.ago(ago)
	return p
}

const c10d = "/site-packages/torch/distributed/distributed_c10d.py"

var frames = map[string]introspect.SourceLine{
	"backward":    {Function: "_engine_run_backward", File: "/site-packages/torch/autograd/graph.py", Line: 1},
	"all_reduce":  {Function: "all_reduce", File: c10d, Line: 1},
	"barrier":     {Function: "barrier", File: c10d, Line: 2},
	"broadcast":   {Function: "broadcast", File: c10d, Line: 3},
	"send":        {Function: "send", File: c10d, Line: 4},
	"recv":        {Function: "recv", File: c10d, Line: 5},
	"init":        {Function: "init_process_group", File: c10d, Line: 6},
	"synchronize": {Function: "synchronize", File: "/site-packages/torch/cuda/__init__.py", Line: 1},
	"join":        {Function: "join", File: "/lib/python3.11/threading.py", Line: 1},
	"_shutdown":   {Function: "_shutdown", File: "/lib/python3.11/threading.py", Line: 2},
	"get":         {Function: "get", File: "/lib/python3.11/queue.py", Line: 1},
}

// in adds a thread, the first being the main one, that has been in a known wait or a function of the user's for some seconds.
func (p *staged) in(function string, seconds int64) *staged {
	frame, known := frames[function]
	if !known {
		frame = introspect.SourceLine{Function: function, File: "/job/" + function + ".py", Line: 5}
	}
	if p.Activity == nil {
		p.Activity = &evidence.Activity{At: p.ago(0), Detailed: true}
	}
	still, n := time.Duration(seconds)*time.Second, len(p.Activity.Threads)
	p.Activity.Threads = append(p.Activity.Threads, evidence.Thread{
		ID: int64(p.PID + 1000*n), State: "sleeping", Work: evidence.Data, Still: still, Unwoken: still, Quiet: still, Asleep: still,
		Stack: evidence.Stack{frame, {Function: []string{"main", "side"}[min(n, 1)], File: "/job/train.py", Line: 9}},
	})
	if function == "serve" {
		p.thread().Serving = true
	}
	return p
}

// thread returns the one that was added last.
func (p *staged) thread() *evidence.Thread { return &p.Activity.Threads[len(p.Activity.Threads)-1] }

func (p *staged) where(set func(*evidence.Thread)) *staged {
	set(p.thread())
	return p
}

func polls(t *evidence.Thread) {
	t.Call, t.Polls, t.Timeout, t.Asleep = "sleep", true, time.Second/10, 0
}
func spins(t *evidence.Thread)  { t.State, t.Call, t.Spinning = "running", "running", true }
func sleeps(t *evidence.Thread) { t.Call, t.Timeout = "sleep", time.Minute }
func asks(t *evidence.Thread) {
	t.Call, t.Channels = "recv", []evidence.Channel{{Kind: evidence.TCP, Name: "10.0.0.9:80", Owed: evidence.Owed}}
}

// reads puts the thread on its connections to others, and on a listener too if it is serving.
func (p *staged) reads(serving bool, peers ...*staged) *staged {
	t := p.thread()
	t.Call, t.Serving = "poll", serving
	for _, peer := range peers {
		t.Channels = append(t.Channels, evidence.Channel{Kind: evidence.TCP, Holders: []string{peer.Reference}})
	}
	return p
}

// joins says what a rank passed to the rendezvous.
func (p *staged) joins(port, rank, world int) *staged {
	p.Rendezvous = &evidence.Rendezvous{Address: "master", Port: port, Rank: rank, World: world}
	return p.in("init", 60)
}

// ended takes an exit status, a signal, or nil for a status that is unknown.
func (p *staged) ended(ago float64, how any) *staged {
	p.End.At, p.End.FailedAt = p.ago(ago), p.ago(ago)
	p.End.Signal, _ = how.(string)
	if code, ok := how.(int); ok {
		p.End.ExitCode, p.End.Quit = &code, code == 0
	}
	if p.Activity != nil {
		p.Activity.At = p.ago(ago)
	}
	return p
}

func (p *staged) raised(ago float64, text string) *staged {
	kind, message, _ := strings.Cut(text, ": ")
	p.End.FailedAt = p.ago(ago)
	p.End.Exception = &introspect.Exception{Type: kind, Message: message, Frames: evidence.Stack{{File: "/job/train.py", Line: 7, Function: "step"}}}
	if p.Activity != nil {
		p.End.Exception.Frames, p.Activity.At = p.thread().Stack, p.ago(ago)
	}
	return p
}

func (p *staged) with(set func(*evidence.Proc)) *staged {
	set(&p.Proc)
	return p
}

func (s *stage) evidence() evidence.Mesh {
	mesh := evidence.Mesh{Version: evidence.Version, At: now}
	for _, p := range s.procs {
		i := slices.IndexFunc(mesh.Hosts, func(host evidence.Host) bool { return host.Name == p.host })
		if i < 0 {
			i, mesh.Hosts = len(mesh.Hosts), append(mesh.Hosts, evidence.Host{
				Name: p.host, Reference: introspect.HostRef("tcp://" + p.host + ":7947").String(), Status: "alive", At: p.ago(0), Skew: p.skew,
			})
		}
		mesh.Hosts[i].Procs = append(mesh.Hosts[i].Procs, p.Proc)
	}
	return mesh
}

func (s *stage) snapshot(t testing.TB) []byte {
	t.Helper()
	data, err := source.Gathered{Given: evidence.Settings{Kind: s.kind}, Defaults: evidence.Settings{HangAfter: 30 * time.Second}, Mesh: s.evidence()}.Encode()
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func (s *stage) diagnose(t testing.TB) *engine.Report {
	t.Helper()
	return replayBothWays(t, s.snapshot(t))
}
