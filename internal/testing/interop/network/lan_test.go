//go:build interop

// Package network breaks the network between real agents. The tests run in a network namespace of
// their own, with a further one for each host, so they touch nothing of the machine's.
package network

import (
	"fmt"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/internal/testing/netns"
	"github.com/meshadmin/meshadmin/internal/testing/outage"
	"github.com/meshadmin/meshadmin/internal/testing/testbin"
)

func TestMain(m *testing.M) { netns.Main(m) }

// lan has an agent on each host. No rule cuts the test off from those.
type lan struct {
	t      testing.TB
	hosts  []*outage.Host
	spaces map[string]netns.Host
}

func startLAN(t testing.TB, hosts int, secret bool, env ...string) *lan {
	t.Helper()
	l, bridge := &lan{t: t, spaces: map[string]netns.Host{}}, netns.NewLAN(t)
	l.hosts = outage.Start(t, outage.Spec{Hosts: hosts, Secret: secret, Prepare: func(i int, p *testbin.Process) {
		host := bridge.Add()
		l.spaces[string(rune('a'+i))] = host
		host.Shell("nft 'add table inet faults; add chain inet faults arriving { type filter hook input priority 0; }'")
		host.Place(p).Env(fmt.Sprint("MESH_ADMIN_INSECURE=", !secret)).Env(env...)
	}})
	return l
}

// drop makes the hosts in to lose what comes from those in from, if it fits a further match of nftables.
// Each letter is a host.
func (l *lan) drop(from, to, match string) {
	l.t.Helper()
	var sources []string
	for _, name := range from {
		sources = append(sources, l.spaces[string(name)].IP)
	}
	for _, name := range to {
		l.spaces[string(name)].Shell("nft 'add rule inet faults arriving ip saddr { %s } %s drop'", strings.Join(sources, ", "), match)
	}
}

// split cuts each of these groups of hosts off from the others.
func (l *lan) split(groups ...string) {
	l.t.Helper()
	for _, group := range groups {
		l.drop(strings.Replace(strings.Join(groups, ""), group, "", 1), group, "")
	}
}

func (l *lan) heal() {
	l.t.Helper()
	for _, host := range l.spaces {
		host.Shell("nft flush chain inet faults arriving")
	}
}

func (l *lan) named(letters string) (hosts []*outage.Host) {
	for _, letter := range letters {
		hosts = append(hosts, l.hosts[letter-'a'])
	}
	return hosts
}
