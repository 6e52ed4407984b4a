package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/gossip"
	"github.com/meshadmin/meshadmin/agent/internal/procs"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/pyspy"
)

// Saved stands in for an [Agent] behind a gateway, and answers from the evidence of a snapshot.
type Saved struct {
	evidence evidence.Mesh
	members  []Member
	trees    map[introspect.Ref]tree
}

// NewSaved takes evidence with its stacks in place. It may have no hosts.
func NewSaved(mesh evidence.Mesh) (*Saved, error) {
	s := &Saved{evidence: mesh, trees: map[introspect.Ref]tree{}}
	for _, host := range mesh.Hosts {
		ref, err := introspect.ParseRef(host.Reference)
		if err != nil {
			return nil, fmt.Errorf("the snapshot is damaged: %w", err)
		}
		status, started := introspect.HostStatus(host.Status), cmp.Or(host.StartedAt, host.At)
		t := tree{ref: ref, devices: host.Devices, now: host.At, given: host.Settings}
		t.host = gossip.Host{Identity: gossip.Identity{Name: host.Name, Boot: started.UnixNano()}, Status: status, DownAt: host.DownAt}
		for _, p := range host.Procs {
			node, err := procs.Saved(p)
			if err != nil {
				return nil, fmt.Errorf("the snapshot is damaged: %w", err)
			}
			t.procs = append(t.procs, node)
		}
		s.trees[ref], s.members = t, append(s.members, Member{Name: host.Name, Ref: ref, Status: status, StartedAt: started})
	}
	return s, nil
}

// Whole returns the evidence as it was saved.
func (s *Saved) Whole() evidence.Mesh { return s.evidence }

// Self returns a member that is none of the hosts.
func (s *Saved) Self() Member {
	return Member{Name: "saved", Ref: introspect.HostRef("tcp://127.0.0.1:0"), Status: introspect.HostAlive}
}

// Members lists the hosts.
func (s *Saved) Members() []Member { return slices.Clone(s.members) }

// Resolve describes a host, proc or actor.
func (s *Saved) Resolve(_ context.Context, ref introspect.Ref) (introspect.Result, error) {
	t, known := s.trees[ref.Host()]
	if !known {
		return introspect.Result{}, notFound("the snapshot", ref)
	}
	t.procs = slices.Clone(t.procs) // resolve notes the detail that it wants
	return t.resolve(ref)
}

// Nodes describes a host and all below it, or only the nodes of some kinds.
func (s *Saved) Nodes(_ context.Context, host introspect.Ref, kinds ...introspect.Kind) ([]introspect.Result, error) {
	return s.trees[host].all(kinds), nil
}

// Dump returns the stacks that a proc had or, if it had ended, had last.
func (s *Saved) Dump(_ context.Context, proc introspect.Ref, _ pyspy.Options) (pyspy.Result, error) {
	for _, node := range s.trees[proc.Host()].procs {
		if node.UID == proc.UID() {
			return savedDump(node.SavedEvidence()), nil
		}
	}
	return pyspy.Result{}, notFound("the snapshot", proc)
}

const noStack = "the snapshot has no stack of it: one is kept only of a proc that stood still or raised"

func savedDump(p *evidence.Proc) pyspy.Result {
	var threads []evidence.Thread
	if p.Activity != nil {
		threads = slices.Clone(p.Activity.Threads)
	}
	if p.End.Exception != nil {
		threads = []evidence.Thread{{Stack: p.End.Exception.Frames}}
	} else if p.End.LastStack != nil {
		threads = []evidence.Thread{{Stack: p.End.LastStack}}
	}
	if len(threads) == 0 || len(threads[0].Stack) == 0 {
		return pyspy.Result{Failed: &pyspy.Failed{PID: p.PID, Stderr: noStack, Obstacle: pyspy.ObstacleUnknown}}
	}
	threads[0].ID, threads[0].Name = int64(p.PID), cmp.Or(threads[0].Name, "MainThread")
	dump := &pyspy.Ok{PID: p.PID, CaptureMode: pyspy.PythonOnly, Warnings: []string{}}
	for _, t := range threads {
		trace := pyspy.StackTrace{PID: p.PID, ThreadID: uint64(t.ID), OSThreadID: uint64(t.ID), ThreadName: t.Name, Active: t.State == "running"}
		for _, line := range t.Stack {
			trace.Frames = append(trace.Frames, pyspy.Frame{Name: line.Function, Filename: line.File, Line: line.Line})
		}
		if len(trace.Frames) > 0 {
			dump.StackTraces = append(dump.StackTraces, trace)
		}
	}
	return pyspy.Result{Ok: dump}
}

// Stacks groups what Dump returns for the procs of a host.
func (s *Saved) Stacks(_ context.Context, ref introspect.Ref, options StacksOptions) (HostStacks, error) {
	t := s.trees[ref]
	picker := options.picker(t.host.Name)
	picker.matched[t.host.Name], picker.matched[ref.String()] = true, true
	var host HostStacks
	var dumps []procDump
	for _, node := range t.procs {
		if !picker.picks(node) || node.NotPython {
			continue
		}
		p := node.SavedEvidence()
		if dump := savedDump(p).Ok; dump != nil {
			dumps = append(dumps, procDump{node.Ref, node.Record, dump, p.Tasks != nil && len(p.Tasks.Running) > 0, func(thread uint64) time.Duration {
				return stillFor(p, thread)
			}})
		} else if node.End == nil && p.Role != evidence.Launcher {
			host.Failures = append(host.Failures, Failure{node.Ref, string(pyspy.ObstacleUnknown), noStack})
		}
	}
	host.group(dumps, options.Threads)
	host.Matched = picker.matchedNames()
	return host, nil
}

func stillFor(p *evidence.Proc, thread uint64) time.Duration {
	for i := 0; p.Activity != nil && i < len(p.Activity.Threads); i++ {
		if t := p.Activity.Threads[i]; uint64(t.ID) == thread {
			return t.Still
		}
	}
	return 0
}

// ErrSaved refuses what only a live mesh can do.
var ErrSaved = errors.New("this is what was saved of a mesh, and that needs the live one")

// FlameGraph returns [ErrSaved].
func (*Saved) FlameGraph(context.Context, introspect.Ref, pyspy.RecordOptions) ([]byte, error) {
	return nil, ErrSaved
}

// Profile returns [ErrSaved].
func (*Saved) Profile(context.Context, introspect.Ref, ProfileOptions) (HostProfile, error) {
	return HostProfile{}, ErrSaved
}

// Config returns [ErrSaved].
func (*Saved) Config(context.Context, introspect.Ref) ([]settings.Entry, error) { return nil, ErrSaved }

// Owners knows of none.
func (*Saved) Owners(context.Context, introspect.Ref, []string) (map[string][]introspect.Ref, error) {
	return nil, nil
}
