package agent

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sourcegraph/conc"

	"github.com/meshadmin/meshadmin/agent/internal/procs"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/mask"
	"github.com/meshadmin/meshadmin/introspect"
)

// evidenceCall is for a gateway of another version, whose evidence has other fields. JSON bridges that.
var evidenceCall = call[evidence.Request, evidence.Host]{"evidence", func(a *Agent, ctx context.Context, _ introspect.Ref, request evidence.Request) (evidence.Host, error) {
	return a.evidence(ctx, request, nil).Packed(), nil
}}

func (a *Agent) answerChanges(ctx context.Context, request []byte) ([]byte, error) {
	return a.told.Answer(request, func(request evidence.Request, room []evidence.Proc) evidence.Host {
		return a.evidence(ctx, request, room)
	})
}

// Evidence returns what a host's collectors have found, which the caller must not change. If the host does not answer,
// it returns what gossip remembers together with the error, which is [errors.ErrUnsupported] from an agent of the first release.
func (a *Agent) Evidence(ctx context.Context, ref introspect.Ref, request evidence.Request) (evidence.Host, error) {
	if ref.Location() == a.location {
		return a.evidence(ctx, request, nil), nil
	}
	found, err := askMember(ctx, a, ref, func(ctx context.Context, addr string) (evidence.Host, error) {
		found, err := a.heard.Ask(ctx, a.client, addr, request)
		if errors.Is(err, errors.ErrUnsupported) {
			found, err = evidenceCall.send(ctx, a, addr, ref, request)
		}
		return found.Unpacked(), err
	})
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
	host.StartedAt, host.Devices = timeOrZero(t.host.Boot).UTC(), withEvents(t.devices)
	for _, node := range t.procs {
		host.Procs = append(host.Procs, node.Evidence())
	}
	return host
}

// evidence masks its answer itself, since that takes other ways out than a call does.
func (a *Agent) evidence(ctx context.Context, request evidence.Request, room []evidence.Proc) evidence.Host {
	list := a.table.All()
	if request.Suspects && slices.ContainsFunc(list, (*procs.Proc).IsSuspect) {
		request.Stacks, request.Collectives = true, true
	}
	// All at once, so that one stuck proc or device delays no other. Package pyspy bounds the processes.
	details, reports := make([]*evidence.Activity, len(list)), make([]*evidence.RAS, len(list))
	if request.WantsDetail() {
		var readers conc.WaitGroup
		for i, p := range list {
			if readers.Go(func() { details[i] = detailOf(ctx, p, request) }); isAmong(p.Record().UID, request.RAS) {
				readers.Go(func() { reports[i] = p.RAS(ctx, true) })
			}
			if request.Retime {
				readers.Go(func() { p.Retime(ctx) })
			}
		}
		if request.Devices && a.devices != nil {
			a.devices.Refresh(ctx)
		}
		readers.Wait()
	}
	t := a.ownTree()
	t.devices = a.ownDevices()
	host := t.evidence()
	host.OfRuns, host.Detailed, host.Procs = a.values.OfRuns(), request.Stacks && request.Collectives, slices.Grow(room, len(list))[:len(list)]
	if host.Gaps = a.table.Gaps(); a.devices != nil {
		host.DeviceGaps, host.HasDevices = a.devices.Gaps(), a.devices.Expected()
	}
	if request.Devices || request.KeptDevices > 0 {
		host.Devices = t.devices
	}
	if request.KeptDevices > 0 && a.devices != nil {
		a.devices.QueryIfOlder(request.KeptDevices)
	}
	for i, p := range list {
		found := &host.Procs[i]
		*found = p.Evidence(details[i], request.Collectives)
		if found.RAS = reports[i]; request.WantsDetail() && found.End.At.IsZero() {
			found.Tasks = p.Tasks()
		}
		if request.History > 0 && found.Role == evidence.Rank {
			found.History = p.History(request.History, request.HistoryStep)
		}
		if request.Collectives && found.End.At.IsZero() && (found.Collectives == nil || found.Collectives.Unread != nil) {
			addRAS(found, p)
		}
	}
	if request.WantsDetail() {
		host.Sites = a.sites()
	} else if request.Brief {
		abridge(host.Procs, func(i int) time.Duration { return list[i].HangAfter() })
	}
	if slices.ContainsFunc(host.Procs, func(p evidence.Proc) bool { return p.HasRAS || p.Framework.Name != "" && request.WantsDetail() }) {
		host.Addresses = addresses()
	}
	return mask.All(host)
}

// addRAS gives what it takes to use NCCL's report on a live proc.
func addRAS(found *evidence.Proc, p *procs.Proc) {
	if found.HasRAS = p.HasRAS(); p.OwnPID() != found.PID {
		found.OwnPID = p.OwnPID()
	}
}

// Check returns an error while the agent cannot do its work, and so should be restarted.
func (a *Agent) Check() error { return a.table.Stalled() }

// isAmong goes by the proc's uid, so a reference from before it learnt its rank still works.
func isAmong(uid uint64, references []string) bool {
	return slices.ContainsFunc(references, func(text string) bool {
		ref, err := introspect.ParseRef(text)
		return err == nil && ref.UID() == uid
	})
}

func detailOf(ctx context.Context, p *procs.Proc, request evidence.Request) *evidence.Activity {
	record := p.Record()
	unwind, sample := isAmong(record.UID, request.Unwind), isAmong(record.UID, request.Sample) || request.SampleAll && record.Role != evidence.Launcher
	if !record.HasStacks() || !unwind && !sample && !isAmong(record.UID, request.Dump) && (!request.Stacks || p.AtWork()) {
		return nil
	}
	if !sample {
		return p.Detail(ctx, unwind, 0)
	}
	return p.Detail(ctx, unwind, min(max(request.SampleFor, time.Second), evidence.LongestSample))
}
