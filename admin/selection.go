package admin

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/agent"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/internal/watchdog"
	"github.com/meshadmin/meshadmin/introspect"
)

// selection picks procs, on any host.
type selection struct {
	agent.Selection
	scope *jobScope
}

// readSelection reads the parameters that pick procs. A job that is not known by a name of its own is left to the
// hosts, which pick the ranks whose attr job is that text.
func (g *Gateway) readSelection(c call) selection {
	s := selection{Selection: agent.Selection{Procs: c.names("proc"), Except: c.names("except"), Job: c.query.Get("job")}}
	if scope, err := g.scopeOf(c.Context(), s.Job); err == nil && scope != nil && (scope.FormerName != s.Job || scope.Name == s.Job || !scope.Ranked) {
		s.scope, s.Job = scope, scope.FormerName // which is all that an agent of the first release goes by
	}
	members := g.mesh.Members()
	for _, names := range [][]string{s.Procs, s.Except} {
		for i, name := range names {
			first, _, qualified := strings.Cut(name, "/")
			if _, isHost := findHost(members, first); qualified && !isHost && !strings.Contains(name, "://") {
				if ref, err := g.lookUp(c.Context(), name, errors.ErrUnsupported); err == nil && ref.Kind() == introspect.KindProc {
					names[i] = ref.String()
				}
			}
		}
	}
	return s
}

// on returns what one host is asked for.
func (s selection) on(host agent.Member) agent.Selection {
	if s.scope != nil {
		s.Within = s.scope.Procs[host.Name]
	}
	return s.Selection
}

// names reads a parameter that may be repeated. Commas part names, but a reference stays whole.
func (c call) names(parameter string) []string {
	var names []string
	for _, text := range c.query[parameter] {
		if ref, err := introspect.ParseRef(text); err == nil {
			names = append(names, ref.String())
		} else {
			names = append(names, strings.FieldsFunc(text, func(r rune) bool { return r == ',' })...)
		}
	}
	return names
}

// hostsOf leaves out the hosts on which a selection can pick nothing, so that their trouble
// neither delays the answer nor shows in it.
func (g *Gateway) hostsOf(selection selection) []agent.Member {
	members := selection.scope.hosts(g.mesh.Members())
	wanted := map[string]bool{}
	for _, name := range selection.Procs {
		place, _, _ := strings.Cut(name, "/")
		if ref, err := introspect.ParseRef(name); err == nil {
			place = ref.Host().String()
		} else if _, found := findHost(members, place); !found {
			return members // a proc's short name may be anywhere
		}
		wanted[place] = true
	}
	if len(wanted) == 0 {
		return members
	}
	return slices.DeleteFunc(slices.Clone(members), func(host agent.Member) bool {
		return !wanted[host.Name] && !wanted[host.Ref.String()]
	})
}

// unmatched returns the names that are not among matched.
func unmatched(names, matched []string) []string {
	matched = slices.Sorted(slices.Values(matched))
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		_, found := slices.BinarySearch(matched, name)
		return found
	})
}

// withWatchdog waits as long as py-spy may take, but only for a host that still answers a small
// call meanwhile. A frozen host so costs the single-host timeout, not the bridge timeout.
func withWatchdog[T any](ctx context.Context, g *Gateway, host agent.Member, ask func(context.Context) (T, error)) (T, error) {
	return withWatchdogAfter(ctx, g, host, settings.QueryChildTimeout.Get(g.settings), ask)
}

func withWatchdogAfter[T any](ctx context.Context, g *Gateway, host agent.Member, delay time.Duration, ask func(context.Context) (T, error)) (answer T, err error) {
	ping := func(ctx context.Context) error {
		_, err := g.mesh.Nodes(ctx, host.Ref, introspect.KindHost)
		return err
	}
	ctx, stop := watchdog.Watch(ctx, delay, settings.SingleHostTimeout.Get(g.settings), ping)
	defer stop()
	answer, err = ask(ctx)
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return answer, err
}
