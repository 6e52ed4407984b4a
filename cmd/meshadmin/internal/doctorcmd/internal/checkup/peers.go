package checkup

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sourcegraph/conc/iter"

	"github.com/meshadmin/meshadmin/internal/reach"
	"github.com/meshadmin/meshadmin/internal/secret"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// atOnce lets a whole allocation be given as --join, within the usual limit on descriptors.
const atOnce = 256

// visitor calls on peers, as an agent with these settings would be able to.
type visitor struct {
	values   *settings.Values
	ring     *secret.Ring // nil without a secret
	own      netip.Addr   // what peers are told to call
	patience time.Duration
	idle     bool // no agent has our --bind yet
	slots    chan struct{}
}

func checkPeers(ctx context.Context, values *settings.Values, own netip.Addr, gossip port) (findings []Finding) {
	entries := settings.Join.Get(values)
	ring, err := values.Secrets()
	if err != nil && len(entries) > 0 {
		return []Finding{ofPeers.warning("none was tried, since the secret cannot be used", "mend the secret first")}
	}
	v := visitor{values, ring, own, settings.SingleHostTimeout.Get(values), gossip.err == nil, make(chan struct{}, atOnce)}

	// A run that shares an agent gets that agent's secret, and not its own.
	if bind := settings.Bind.Get(values); ring != nil && gossip.holder.bind == bind {
		if shared := v.knock(ctx, fromHere(bind)); shared.Status != OK {
			findings = append(findings, ofPorts.problem("the agent that a run would share "+shared.Detail, "give another --bind, or end that agent"))
		}
	}
	visits := iter.Mapper[string, []Finding]{MaxGoroutines: atOnce}.Map(entries, func(entry *string) []Finding {
		return v.visitAll(ctx, *entry)
	})
	return append(findings, foldHealthy(slices.Concat(visits...))...)
}

// foldHealthy keeps the one peer that matters from being lost among a thousand that answer.
func foldHealthy(findings []Finding) []Finding {
	rest := slices.DeleteFunc(slices.Clone(findings), func(f Finding) bool { return f.Status == OK })
	if healthy := len(findings) - len(rest); healthy > mostNamed {
		return slices.Insert(rest, 0, ofPeers.ok(fmt.Sprintf("%d addresses have passed every check", healthy)))
	}
	return findings
}

// visitAll calls on each address of an entry of --join.
func (v visitor) visitAll(ctx context.Context, entry string) []Finding {
	lookUp, cancel := context.WithTimeout(ctx, settings.TreeTimeout.Get(v.values))
	defer cancel()
	addrs, err := reach.Peer(lookUp, entry, v.own)
	if err != nil {
		return []Finding{ofPeers.problem(fmt.Sprintf("%s has no address that %s can reach (%s)", entry, v.own, cause(err)),
			"correct --join, or give an address; a Kubernetes pod has a name only under a headless Service, "+
				"and with publishNotReadyAddresses until it is ready")}
	}
	findings := iter.Mapper[netip.AddrPort, Finding]{MaxGoroutines: atOnce}.Map(addrs, func(addr *netip.AddrPort) Finding {
		v.slots <- struct{}{}
		defer func() { <-v.slots }()
		finding := v.visit(ctx, *addr)
		if entry == addr.String() {
			finding.Detail = entry + " " + finding.Detail
		} else {
			finding.Detail = fmt.Sprintf("%s (%s) %s", entry, addr, finding.Detail)
		}
		return finding
	})
	// One address that answers is enough to join by.
	if slices.ContainsFunc(findings, func(f Finding) bool { return f.Status == OK }) {
		for i := range findings {
			if findings[i].Status == Problem {
				findings[i].Status = Warning
			}
		}
	}
	return findings
}

// visit returns a finding whose detail lacks its subject.
func (v visitor) visit(ctx context.Context, addr netip.AddrPort) Finding {
	bind := settings.Bind.Get(v.values)
	local := isLocal(addr.Addr())
	switch {
	case v.idle && (addr == bind || local && addr.Port() == bind.Port() && bind.Addr().IsUnspecified()):
		return ofPeers.ok("is this agent itself")
	case !addr.Addr().IsLoopback() && !v.values.MayLeaveLoopback():
		return ofPeers.problem("is not on loopback", "give every agent the same --secret-file, and --bind 0.0.0.0")
	case !local && v.own.IsLoopback():
		return ofPeers.problem(fmt.Sprintf("could not call back to %s", v.own), "give --bind 0.0.0.0")
	}
	return v.knock(ctx, addr)
}
