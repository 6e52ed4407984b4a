package procs

import (
	"strconv"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/roles"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/introspect"
)

// Saved describes a proc by the evidence in a snapshot, which has neither its command line nor its output.
func Saved(p evidence.Proc) (Node, error) {
	ref, err := introspect.ParseRef(p.Reference)
	if err != nil {
		return Node{}, err
	}
	parent, _ := introspect.ParseRef(p.Parent)
	launch, _ := strconv.ParseUint(p.Launch, 36, 64)
	record := Record{
		UID: ref.UID(), Name: p.Name, PID: p.PID, StartedAt: p.StartedAt, Launch: launch, Parent: parent.UID(), Hooked: p.Hooked, NotPython: p.NotPython,
		HangAfter: p.HangAfter, Kind: p.Kind, Naming: p.Naming, Role: roles.Kind(p.Role), Rank: p.Rank, World: p.World, Job: p.Job, Rendezvous: p.Master,
		FormerName: p.FormerName, Framework: p.Framework, Exception: p.End.Exception, FailedAt: p.End.FailedAt, OOMKilled: p.End.OOMKilled,
		FullDisks: p.FullDisks, GPUs: p.GPUs, GPUsGuessed: p.GPUsGuessed,
	}
	if !p.End.At.IsZero() {
		record.End = &End{At: p.End.At, Code: p.End.ExitCode, Signal: p.End.Signal}
	}
	return Node{Record: record, Ref: ref, Parent: parent, saved: &p}, nil
}

// SavedEvidence returns what Saved was given.
func (n Node) SavedEvidence() *evidence.Proc { return n.saved }

func (n Node) savedState() string {
	if n.saved == nil || n.saved.Activity == nil || len(n.saved.Activity.Threads) == 0 || n.saved.Activity.Threads[0].State == "" {
		return "unknown"
	}
	return n.saved.Activity.Threads[0].State
}

// savedActors returns those that the workload had published.
func (n Node) savedActors(now time.Time) (results []introspect.Result) {
	if n.saved == nil {
		return nil
	}
	for _, actor := range n.saved.Actors {
		view := introspect.ActorView{Status: introspect.StatusIdle, Type: "unknown", InstanceID: actor.Name, CreatedAt: n.StartedAt}
		if actor.Failure != "" {
			view.Status, view.StatusReason = introspect.StatusFailed, actor.Failure
			view.Failure = &introspect.Failure{Message: actor.Failure, RootCauseName: actor.Name, OccurredAt: actor.FailedAt}
		} else if len(actor.Handlers) > 0 {
			view.Status = introspect.StatusProcessing
		}
		if ref, err := introspect.ParseRef(actor.Reference); err == nil {
			results = append(results, introspect.NewResult(ref, view.ToAttrs(), nil, now))
		}
	}
	return results
}
