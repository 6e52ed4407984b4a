package gossip

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"
)

func identity(name string, port uint16, boot int64) Identity {
	at := func(port uint16) netip.AddrPort { return netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), port) }
	return Identity{Name: name, Boot: boot, Gossip: at(port), RPC: at(port + 1)}
}

func rosterOf(ids ...Identity) *roster {
	r := newRoster(ids[0])
	for _, id := range ids {
		r.joined(id)
	}
	return r
}

func (r *roster) pass(rounds int) {
	for range rounds {
		r.nextRound()
	}
}

// want takes the hosts as NAME+BOOT:STATUS.
func (r *roster) want(t *testing.T, want string) {
	t.Helper()
	var hosts []string
	for _, host := range r.view().hosts {
		hosts = append(hosts, fmt.Sprint(host.Name, host.Boot, ":", host.Status))
	}
	if got := strings.Join(hosts, " "); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestAHostThatAnswersOutlivesTheRumourOfItsDeath(t *testing.T) {
	a, b := identity("a", 10, 1), identity("b", 20, 1)
	r := rosterOf(a, b)
	r.dropped(b.key())
	r.pass(fewestRounds)
	for range 5 {
		r.want(t, "a1:alive b1:alive")
		r.heard(b)
		r.pass(silentRounds)
	}
	r.pass(1)
	r.want(t, "a1:alive b1:unreachable")
}

func TestOnlyItsOwnAnswerBringsAHostBack(t *testing.T) {
	a, b := identity("a", 10, 1), identity("b", 20, 1)
	r := rosterOf(a, b)
	r.dropped(b.key())
	r.pass(silentRounds)
	r.joined(b) // from a peer whose list is stale
	r.pass(silentRounds)
	r.want(t, "a1:alive b1:unreachable")
	r.heard(b)
	r.want(t, "a1:alive b1:alive")
	if open, _ := r.nextRound(); len(open) > 0 {
		t.Errorf("still disputed: %v", open)
	}
}

func TestAFormerLifeIsHiddenAndATwinIsNot(t *testing.T) {
	a, elder, younger := identity("a", 10, 1), identity("b", 20, 1), identity("b", 30, 2)
	for _, r := range []*roster{rosterOf(a, elder, younger), rosterOf(a, younger, elder)} {
		r.want(t, "a1:alive b2:alive")
		r.heard(elder)
		r.want(t, "a1:alive b1:alive b2:alive")
		r.merge(report{Host: Host{Identity: younger, Status: "left", DownAt: time.Now()}})
		r.want(t, "a1:alive b1:alive")
		r.dropped(elder.key())
		r.pass(silentRounds)
		r.want(t, "a1:alive b1:unreachable b2:left")
	}
}

func TestTheDigestDependsOnTheMembersAlone(t *testing.T) {
	a, b, c := identity("a", 10, 1), identity("b", 20, 1), identity("c", 30, 1)
	digest := func(r *roster) uint64 { digest, _ := r.membership(); return digest }
	roundabout := rosterOf(c, identity("b", 20, 0), a, b)
	roundabout.dropped(c.key())
	if digest(roundabout) != digest(rosterOf(a, b)) || digest(rosterOf(a, b)) == digest(rosterOf(a, identity("b", 20, 2))) {
		t.Error("the digest shows the way there, or not a restart")
	}
}

func TestOnlyDiscordCausesASync(t *testing.T) {
	s := syncs{agreedAt: time.Now(), lastAt: time.Now().Add(-time.Hour)}
	due := func(size int) bool { _, isDue := s.due(size); return isDue }
	if due(1000) {
		t.Error("a host that agrees with its peers syncs")
	}
	s.agreedAt = s.lastAt
	if due(1) || !due(1000) || due(1000) {
		t.Error("want one sync, and only with a peer")
	}
}

func TestOnlyTheSameAgentsAreRejoined(t *testing.T) {
	t.Parallel()
	friend, stranger, restarted := start(t, "friend"), start(t, "stranger"), start(t, "a")
	former := stranger.cfg.Self
	former.Boot--
	restarted.Rejoin([]Identity{former, friend.cfg.Self})
	friend.await("a:alive friend:alive")
	restarted.await("a:alive friend:alive")
}
