package agent

import (
	"context"
	"errors"
	"slices"

	"github.com/sourcegraph/conc/iter"

	"github.com/meshadmin/meshadmin/agent/internal/procs"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/introspect"
)

var evidenceCall = call[evidence.Request, evidence.Host]{"evidence", (*Agent).evidence}

// Evidence returns what a host's collectors have found. If the host does not answer, it returns what
// gossip remembers together with the error, which is [errors.ErrUnsupported] from an agent of the first release.
func (a *Agent) Evidence(ctx context.Context, ref introspect.Ref, request evidence.Request) (evidence.Host, error) {
	found, err := evidenceCall.ask(ctx, a, ref, request)
	if host, known := a.hostOf(ref); err != nil && known && !errors.Is(err, errors.ErrUnsupported) {
		if found = a.remembered(host).evidence(); host.Status == introspect.HostLeft {
			err = nil // it handed over all that there was to know
		}
	}
	return found, err
}

func (t tree) evidence() evidence.Host {
	host := evidence.Host{
		Name: t.host.Name, Reference: t.ref.String(), Status: string(t.host.Status), At: t.now.UTC(), DownAt: t.host.DownAt.UTC(), Settings: t.given,
	}
	host.StartedAt = timeOrZero(t.host.Boot).UTC()
	for _, node := range t.procs {
		host.Procs = append(host.Procs, node.Evidence())
	}
	return host
}

func (a *Agent) evidence(ctx context.Context, _ introspect.Ref, request evidence.Request) (evidence.Host, error) {
	list := a.table.All()
	// All at once, so that one stuck proc delays no other. Package pyspy bounds the processes.
	details := make([]*evidence.Activity, len(list))
	if request.WantsDetail() {
		details = iter.Mapper[*procs.Proc, *evidence.Activity]{MaxGoroutines: len(list)}.Map(list, func(p **procs.Proc) *evidence.Activity {
			return detailOf(ctx, *p, request)
		})
	}
	host := a.ownTree(list...).evidence()
	host.Gaps = a.table.Gaps()
	for i, detail := range details {
		if end := host.Procs[i].End; detail != nil && end.At.IsZero() && end.Exception == nil {
			host.Procs[i].Activity = detail
		}
	}
	if request.WantsDetail() {
		host.Sites = a.sites()
	}
	return host.Packed(), nil
}

// Check returns an error while the agent cannot do its work, and so should be restarted.
func (a *Agent) Check() error { return a.table.Stalled() }

func detailOf(ctx context.Context, p *procs.Proc, request evidence.Request) *evidence.Activity {
	record := p.Record()
	// A proc is found by its uid, so a reference from before it learnt its rank still works.
	named := func(references []string) bool {
		return slices.ContainsFunc(references, func(text string) bool {
			ref, err := introspect.ParseRef(text)
			return err == nil && ref.UID() == record.UID
		})
	}
	unwind, sample := named(request.Unwind), named(request.Sample) || request.SampleAll && record.Role != evidence.Launcher
	if !record.HasStacks() || !unwind && !sample && !named(request.Dump) && (!request.Stacks || p.AtWork()) {
		return nil
	}
	return p.Detail(ctx, unwind, sample)
}
