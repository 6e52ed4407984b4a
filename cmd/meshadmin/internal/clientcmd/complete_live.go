package clientcmd

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/dto"
	live "github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// completionTimeout is how long a key press may hold up a shell.
const completionTimeout = time.Second

// suggester asks a gateway what could follow. Where that fails it has nothing to suggest.
type suggester func(ctx context.Context, c *client.Client, typed string) []suggestion

// fromGateway never reports an error, which would land in the middle of the user's line.
func (f *Flags) fromGateway(suggest suggester) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
		c, err := f.Client()
		if err != nil {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
		defer cancel()
		return matching(suggest(ctx, c, typed), typed, args), cobra.ShellCompDirectiveNoFileComp
	}
}

// nodeNames suggests the shortest name of each node of some kinds. It spells a name out from its
// host where that is needed, or has been begun. An actor waits for the slash after its proc.
func nodeNames(kinds ...introspect.Kind) suggester {
	return func(ctx context.Context, c *client.Client, typed string) []suggestion {
		filter := client.Filter{Kinds: []introspect.Kind{introspect.KindHost, introspect.KindProc}}
		if slices.Contains(kinds, introspect.KindActor) && strings.Contains(typed, "/") {
			filter.Kinds = append(filter.Kinds, introspect.KindActor)
		}
		list, err := c.Nodes(ctx, filter)
		if err != nil {
			return nil
		}
		m := newMesh(list)
		shared := m.sharedNames()
		var short, long []suggestion
		if slices.Contains(kinds, introspect.KindRoot) {
			short = append(short, suggestion{introspect.RootRef().String(), "the mesh"})
		}
		for _, node := range list.Nodes {
			kind, about := describe(node)
			if !slices.Contains(kinds, kind) {
				continue
			}
			path := strings.TrimPrefix(m.path(node.Identity), "/")
			long = append(long, suggestion{path, about})
			host, rest, _ := strings.Cut(path, "/")
			switch proc, _, _ := strings.Cut(rest, "/"); {
			case kind == introspect.KindHost, shared[proc] && !isAgent(node):
				short = append(short, suggestion{path, about})
			case !isAgent(node):
				short = append(short, suggestion{rest, about + " on " + host})
			}
		}
		if strings.Contains(typed, "/") || len(matching(short, typed, nil)) == 0 {
			return append(short, long...)
		}
		return short
	}
}

func isAgent(node dto.NodePayload) bool {
	ref, err := introspect.ParseRef(node.Identity)
	return err == nil && ref.Kind() == introspect.KindProc && ref == ref.Host().Proc()
}

func describe(node dto.NodePayload) (kind introspect.Kind, about string) {
	switch p := node.Properties; {
	case p.Host != nil:
		return introspect.KindHost, p.Host.Status + " host"
	case p.Proc != nil:
		return introspect.KindProc, strings.TrimSpace(p.Proc.State + " proc")
	case p.Actor != nil:
		return introspect.KindActor, "actor"
	}
	return "", ""
}

// sharedNames finds the names of procs that are ambiguous without their host, or that a host hides.
func (m mesh) sharedNames() map[string]bool {
	shared, hostOf := map[string]bool{}, map[string]string{}
	for ref, node := range m.nodes {
		name := m.name(ref)
		if node.Properties.Host != nil {
			shared[name] = true
		} else if node.Properties.Proc != nil {
			if other, seen := hostOf[name]; seen && other != m.parent(ref) {
				shared[name] = true
			}
			hostOf[name] = m.parent(ref)
		}
	}
	return shared
}

func jobNames(ctx context.Context, c *client.Client, _ string) (jobs []suggestion) {
	rosters, _ := live.Rosters(ctx, c, "")
	for _, roster := range rosters {
		jobs = append(jobs, suggestion{roster.Name, "job"})
	}
	return jobs
}

func (f *incidentFlags) ids(ctx context.Context, c *client.Client, _ string) (ids []suggestion) {
	api := c.Incidents()
	api.Local = f.local
	list, _ := api.List(ctx, client.IncidentFilter{PageSize: 200})
	for _, i := range list.Items {
		ids = append(ids, suggestion{strconv.FormatInt(i.ID, 10), i.Status + ": " + i.Summary})
	}
	return ids
}
