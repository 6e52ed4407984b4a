package mesh

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/survey"
	"github.com/meshadmin/meshadmin/introspect"
)

// stage builds the survey of a mesh that cannot be had on one machine: with clocks that disagree,
// old kernels, GPUs, or deaths in one exact order.
type stage struct {
	world int
	skew  map[string]time.Duration
	ranks []*staged
}

type staged struct {
	rank  int
	host  string
	view  introspect.ProcView
	attrs introspect.Attrs
	stack []dto.PySpyFrame
	skew  time.Duration
	wait  *dto.Wait
	peers []*staged
}

var now = time.Date(2030, 1, 1, 3, 0, 0, 0, time.UTC)

func (s *stage) rank(rank int, host string) *staged {
	r := &staged{rank: rank, host: host, attrs: introspect.Attrs{}, skew: s.skew[host]}
	r.view = introspect.ProcView{Name: fmt.Sprint("rank", rank), Rank: &rank, PID: 100 + len(s.ranks), State: "sleeping"}
	introspect.KeyRole.Set(r.attrs, "rank")
	introspect.KeyJob.Set(r.attrs, "port-29500")
	introspect.KeyWorldSize.Set(r.attrs, s.world)
	introspect.KeyHooked.Set(r.attrs, true)
	introspect.KeyReadAt.Set(r.attrs, r.ago(0))
	s.ranks = append(s.ranks, r)
	return r.started(3600)
}

func (s *stage) childOf(parent *staged) *staged {
	child := s.rank(parent.rank, parent.host)
	child.view.Name, child.view.Rank = parent.view.Name+"-child0", nil
	introspect.KeyRole.Set(child.attrs, "child")
	introspect.KeyParentProc.Set(child.attrs, introspect.ProcRef(parent.view.Name, uint64(parent.view.PID), "tcp://"+parent.host+":7947"))
	return child
}

func (r *staged) ago(seconds float64) time.Time {
	return now.Add(r.skew - time.Duration(seconds*float64(time.Second)))
}

func (r *staged) started(ago float64) *staged {
	introspect.KeyProcessStartedAt.Set(r.attrs, r.ago(ago))
	return r
}

var frames = map[string]dto.PySpyFrame{
	"backward":   {Name: "_engine_run_backward", Filename: "/site-packages/torch/autograd/graph.py", Line: 1},
	"all_reduce": {Name: "all_reduce", Filename: "/site-packages/torch/distributed/distributed_c10d.py", Line: 1},
	"barrier":    {Name: "barrier", Filename: "/site-packages/torch/distributed/distributed_c10d.py", Line: 2},
}

// in puts the rank in a collective, or in a function of the user's, for some seconds.
func (r *staged) in(function string, seconds int64) *staged {
	frame, known := frames[function]
	if !known {
		frame = dto.PySpyFrame{Name: function, Filename: "/job/" + function + ".py", Line: 5}
	}
	r.stack = []dto.PySpyFrame{frame, {Name: "main", Filename: "/job/train.py", Line: 9}}
	introspect.KeyStillFor.Set(r.attrs, 1000*seconds)
	introspect.KeyWaitFor.Set(r.attrs, 1000*seconds)
	return r
}

// reads puts the rank on its connections to others, and on a listener too if it is serving.
func (r *staged) reads(serving bool, peers ...*staged) *staged {
	r.wait, r.peers = &dto.Wait{Call: "poll", Serving: serving}, peers
	return r
}

// launcher adds a proc that is no rank.
func (s *stage) launcher(of ...*staged) *staged {
	l := s.rank(0, "a")
	l.view.Name, l.view.Rank = "launcher", nil
	introspect.KeyRole.Set(l.attrs, "launcher")
	for _, r := range of {
		introspect.KeyParentProc.Set(r.attrs, l.ref())
	}
	return l
}

func (r *staged) ref() introspect.Ref {
	return introspect.ProcRef(r.view.Name, uint64(r.view.PID), "tcp://"+r.host+":7947")
}

// ended takes an exit status, a signal, or nil for a status that is unknown.
func (r *staged) ended(ago float64, how any) *staged {
	introspect.KeyEndedAt.Set(r.attrs, r.ago(ago))
	introspect.KeyFailedAt.Set(r.attrs, r.ago(ago))
	r.view.Signal, _ = how.(string)
	if code, ok := how.(int); ok {
		if r.view.ExitCode = &code; code == 0 {
			introspect.KeyQuit.Set(r.attrs, []introspect.SourceLine{})
		}
	}
	return r
}

func (r *staged) raised(ago float64, text string) *staged {
	kind, message, _ := strings.Cut(text, ": ")
	introspect.KeyException.Set(r.attrs, introspect.Exception{
		Type: kind, Message: message, Frames: []introspect.SourceLine{{File: "/job/train.py", Line: 7, Function: "step"}},
	})
	introspect.KeyFailedAt.Set(r.attrs, r.ago(ago))
	return r
}

func (r *staged) with(set func(introspect.Attrs)) *staged {
	set(r.attrs)
	return r
}

func (s *stage) snapshot(t testing.TB) []byte {
	t.Helper()
	saved := survey.Survey{Default: 30 * time.Second, Rounds: int(closerLook), AskedAt: now, AnsweredAt: now, StacksAt: now, Stacks: &dto.Stacks{}}
	add := func(ref introspect.Ref, attrs introspect.Attrs, skew time.Duration) {
		saved.Nodes.Nodes = append(saved.Nodes.Nodes, dto.FromNode(introspect.NewResult(ref, attrs, nil, now.Add(skew)).Payload()))
	}
	hosts := map[string]bool{}
	for _, r := range s.ranks {
		location := "tcp://" + r.host + ":7947"
		if !hosts[r.host] {
			hosts[r.host] = true
			add(introspect.HostRef(location), introspect.HostView{Addr: location, Name: r.host, Status: introspect.HostAlive}.ToAttrs(), r.skew)
		}
		ref := r.ref()
		attrs := r.view.ToAttrs()
		maps.Copy(attrs, r.attrs)
		add(ref, attrs, r.skew)
		if r.wait != nil {
			wait := *r.wait
			wait.Proc = ref.String()
			for _, peer := range r.peers {
				wait.Peers = append(wait.Peers, peer.ref().String())
			}
			saved.Stacks.Waits = append(saved.Stacks.Waits, wait)
		}
		if r.stack != nil {
			saved.Stacks.Groups = append(saved.Stacks.Groups, dto.StackGroup{Procs: []string{ref.String()}, Frames: r.stack})
		}
	}
	data, err := saved.Encode()
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func (s *stage) diagnose(t testing.TB) *engine.Report {
	t.Helper()
	report, err := Replay(t.Context(), s.snapshot(t), 0)
	if err != nil {
		t.Fatal(err)
	}
	return report
}
