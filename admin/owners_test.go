package admin

import (
	"fmt"
	"slices"
	"testing"

	"github.com/meshadmin/meshadmin/agent"
	"github.com/meshadmin/meshadmin/introspect"
)

func TestAHostIsAskedOnlyAboutChannelsThatItMayHold(t *testing.T) {
	var hosts []agent.Member
	for i := range 4 {
		hosts = append(hosts, agent.Member{Ref: introspect.HostRef(fmt.Sprintf("tcp://10.0.0.%d:7947", i))})
	}
	sites := map[introspect.Ref][]string{
		hosts[0].Ref: {"boot-a", "10.0.0.0", "fd00::1"}, hosts[1].Ref: {"boot-a", "10.0.0.1"}, hosts[2].Ref: {"boot-b", "10.0.0.2"},
	}
	const (
		pipe    = "pipe-in:7@boot-a"
		toFirst = "tcp:[fd00::1]:29500>[fd00::2]:40000"
		toThird = "tcp:10.0.0.2:29500>10.0.0.1:40000"
		outside = "tcp:10.9.9.9:443>10.0.0.1:40001"
	)
	channels := []string{pipe, toFirst, toThird, outside}
	questions := questionsFor(hosts, sites, channels)
	for i, want := range [][]string{{pipe, toFirst, outside}, {pipe, outside}, {toThird, outside}, channels} {
		if got := questions[hosts[i].Ref]; !slices.Equal(got, want) {
			t.Errorf("host %d is asked about %q, want %q", i, got, want)
		}
	}

	for port := range maxStrays {
		channels = append(channels, fmt.Sprintf("tcp:10.9.9.9:443>10.0.0.1:%d", port))
	}
	if got := questionsFor(hosts, sites, channels)[hosts[2].Ref]; !slices.Equal(got, []string{toThird}) {
		t.Errorf("with a crowd at a server outside, a host is asked about %d channels", len(got))
	}
}
