package mesh

import (
	"testing"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/introspect"
)

func TestAWaitIsFollowedThroughACoordinator(t *testing.T) {
	// star has rank 0 serve rank 1, which waits for it, and rank 2, which is elsewhere.
	star := func(s *stage) (client, other *staged) {
		server, client, other := s.rank(0, "a").in("serve", 60), s.rank(1, "a").in("ask", 60), s.rank(2, "a").in("load", 60)
		server.reads(true, client, other)
		return client.reads(false, server), other
	}
	run(t, map[string]scenario{
		"that is no rank, to most of the job": {3, func(s *stage) {
			a, b, c := s.rank(0, "a").in("load", 60), s.rank(1, "a").in("load", 60), s.rank(2, "a").in("ask", 60)
			c.reads(false, s.launcher(a, b, c).in("gather", 60).reads(false, a, b, c))
		}, "root_cause rank0.blocked rank1.blocked", "1 rank waits for them in ask"},
		"that all wait for": {2, func(s *stage) {
			a, b := s.rank(0, "a").in("ask", 60), s.rank(1, "a").in("ask", 60)
			hub := s.launcher(a, b).in("gather", 60).reads(false, a, b)
			a.reads(false, hub)
			b.reads(false, hub)
		}, "healthy", ""},
		"whose ends a fork left with other ranks": {2, func(s *stage) {
			a, b := s.rank(0, "a").in("ask", 60), s.rank(1, "a").in("ask", 60)
			hub := s.launcher(a, b).in("idle", 60)
			a.reads(false, hub, b)
			b.reads(false, hub)
		}, "healthy", ""},
		"that also listens, to a fellow worker": {3, func(s *stage) {
			client, other := star(s)
			work := dto.PySpyFrame{Name: "work", Filename: "/job/train.py", Line: 3}
			client.stack, other.stack = append(client.stack, work), append(other.stack, work)
		}, "root_cause rank2.blocked", ""},
		"but not to an idle customer": {3, func(s *stage) { star(s) }, "healthy", ""},
	})
}

func TestAChildThatARankPollsForDoesItsWork(t *testing.T) {
	polls := func(childsAge float64) func(*stage) {
		return func(s *stage) {
			parent := s.rank(0, "a").in("save", 60)
			s.rank(1, "a").in("barrier", 60)
			child := s.launcher().in("write", 0).started(childsAge)
			introspect.KeyRole.Set(child.attrs, "child")
			introspect.KeyParentProc.Set(child.attrs, parent.ref())
		}
	}
	run(t, map[string]scenario{
		"started as it came to a stand": {2, polls(60), "healthy", "rank0 on a is working"},
		"a monitor from long before":    {2, polls(3000), "root_cause rank0.blocked", ""},
	})
}

func TestRanksThatTradeSmallMessagesAreNotCalledIdle(t *testing.T) {
	talking := func(attrs introspect.Attrs) {
		introspect.KeyWaitFor.Set(attrs, 0)
		introspect.KeyConnections.Set(attrs, []string{"token"})
	}
	run(t, map[string]scenario{"always caught between steps": {2, func(s *stage) {
		s.rank(0, "a").in("pause", 60).with(talking)
		s.rank(1, "a").in("pause", 60).with(talking)
	}, "healthy", "2 ranks are advancing"}})
}
