package admin

import (
	"context"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/admin/internal/fanout"
	"github.com/meshadmin/meshadmin/agent"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/introspect"
)

var allKinds = []introspect.Kind{introspect.KindRoot, introspect.KindHost, introspect.KindProc, introspect.KindActor}

func (g *Gateway) getRoot(call) (any, error) { return dto.FromNode(rootOf(g.mesh.Members())), nil }

// rootOf dates the mesh by its oldest agent, so that every gateway gives the same root.
func rootOf(hosts []agent.Member) introspect.NodePayload {
	view := introspect.RootView{NumHosts: len(hosts)}
	children := make([]introspect.Ref, len(hosts))
	for i, host := range hosts {
		children[i] = host.Ref
		if view.StartedAt.IsZero() || !host.StartedAt.IsZero() && host.StartedAt.Before(view.StartedAt) {
			view.StartedAt, view.StartedBy = host.StartedAt, host.StartedBy
		}
	}
	return introspect.NodePayload{
		Identity:   introspect.RootRef(),
		Children:   children,
		Properties: introspect.Properties{View: view},
		AsOf:       time.Now(),
	}
}

func (g *Gateway) resolve(c call) (any, error) {
	ref, err := introspect.ParseRef(c.parameter)
	if err != nil {
		if ref, err = g.lookUp(c.Context(), c.parameter, failure(dto.CodeNotFound, "%v", err)); err != nil {
			return nil, err
		}
	}
	if ref.Kind() == introspect.KindRoot {
		return g.getRoot(c)
	}
	result, err := g.fetch(c.Context(), ref)
	if err != nil {
		return nil, err
	}
	return dto.FromNode(result.Payload()), nil
}

func (g *Gateway) fetch(ctx context.Context, ref introspect.Ref) (introspect.Result, error) {
	allowed := settings.SingleHostTimeout.Get(g.settings)
	ctx, cancel := context.WithTimeout(ctx, allowed)
	defer cancel()
	result, err := g.mesh.Resolve(ctx, ref)
	if err != nil {
		return result, g.agentFailure(err, ref, allowed, dto.CodeGatewayTimeout)
	}
	return result, nil
}

// walk fetches the nodes of the given kinds from each host. No kinds means all.
func (g *Gateway) walk(ctx context.Context, hosts []agent.Member, kinds ...introspect.Kind) []fanout.Answer[[]introspect.NodePayload] {
	return g.walkWith(ctx, hosts, func(ctx context.Context, host introspect.Ref) ([]introspect.NodePayload, error) {
		results, err := g.mesh.Nodes(ctx, host, kinds...)
		nodes := make([]introspect.NodePayload, len(results))
		for i, result := range results {
			nodes[i] = result.Payload()
		}
		return nodes, err
	})
}

// listing fetches nodes from one host.
type listing func(ctx context.Context, host introspect.Ref) ([]introspect.NodePayload, error)

func (g *Gateway) walkWith(ctx context.Context, hosts []agent.Member, list listing) []fanout.Answer[[]introspect.NodePayload] {
	ctx, cancel := context.WithTimeout(ctx, settings.TreeTimeout.Get(g.settings))
	defer cancel()
	return fanout.Ask(ctx, hosts, func(ctx context.Context, host agent.Member) ([]introspect.NodePayload, error) {
		ctx, cancel := context.WithTimeout(ctx, settings.SingleHostTimeout.Get(g.settings))
		defer cancel()
		return list(ctx, host.Ref)
	})
}

func (g *Gateway) getNodes(c call) (any, error) {
	if slices.Contains(c.query["kind"], "") {
		return nil, failure(dto.CodeBadRequest, "kind is empty: name one, or leave it out for all")
	}
	kinds, err := readKinds(c.list("kind"))
	if err != nil {
		return nil, err
	}
	scope, err := g.scopeOf(c.Context(), c.query.Get("job"))
	if err != nil {
		return nil, err
	}
	members, names := scope.hosts(g.mesh.Members()), c.list("host")
	hosts, err := pickHosts(members, names)
	if err != nil {
		return nil, err
	}

	list := dto.NodeList{Nodes: []dto.NodePayload{}, Errors: []dto.NodeError{}}
	if len(names) == 0 && slices.Contains(kinds, introspect.KindRoot) {
		list.Nodes = append(list.Nodes, dto.FromNode(rootOf(members)))
	}
	kinds = slices.DeleteFunc(kinds, func(kind introspect.Kind) bool { return kind == introspect.KindRoot })
	if len(kinds) == 0 {
		return list, nil
	}
	answers := scope.prune(g.walk(c.Context(), hosts, kinds...))
	for _, answer := range answers {
		for _, node := range answer.Value {
			list.Nodes = append(list.Nodes, dto.FromNode(node))
		}
	}
	list.Errors = hostErrors(answers)
	return list, nil
}

func readKinds(names []string) ([]introspect.Kind, error) {
	if len(names) == 0 {
		return slices.Clone(allKinds), nil
	}
	kinds := make([]introspect.Kind, len(names))
	for i, name := range names {
		if kinds[i] = introspect.Kind(name); !slices.Contains(allKinds, kinds[i]) {
			return nil, failure(dto.CodeBadRequest, "kind must be root, host, proc or actor, not %.40q", name)
		}
	}
	return kinds, nil
}

// pickHosts keeps the order of members, and takes each once. No names means all.
func pickHosts(members []agent.Member, names []string) ([]agent.Member, error) {
	if len(names) == 0 {
		return members, nil
	}
	picked, byText := map[string]bool{}, make(map[string]agent.Member, 2*len(members))
	for _, host := range slices.Backward(members) {
		byText[host.Name], byText[host.Ref.String()] = host, host
	}
	for _, name := range names {
		host, found := byText[name]
		if !found { // a reference has other spellings
			host, found = findHost(members, name)
		}
		if !found {
			return nil, failure(dto.CodeNotFound, "there is no host %.200q: /v1/tree lists what there is", name)
		}
		picked[host.Name] = true
	}
	return slices.DeleteFunc(slices.Clone(members), func(host agent.Member) bool { return !picked[host.Name] }), nil
}
