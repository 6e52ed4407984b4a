package clientcmd

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/sourcegraph/conc/iter"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// Monarch's gateway has neither /v1/nodes nor short names. This file makes up for both.

// monarchResolves is how many nodes it resolves at a time; it refuses more with 503.
const monarchResolves = 2

// listNodes fetches the whole mesh from either kind of gateway.
func listNodes(ctx context.Context, c *client.Client) (dto.NodeList, error) {
	list, err := patiently(ctx, func() (dto.NodeList, error) { return c.Nodes(ctx, client.Filter{}) })
	if hasCode(err, dto.CodeNotFound) {
		return walk(ctx, c)
	}
	return list, err
}

// walk resolves the mesh level by level. A node that fails is an entry in the errors.
func walk(ctx context.Context, c *client.Client) (dto.NodeList, error) {
	root, err := patiently(ctx, func() (dto.NodePayload, error) { return c.Root(ctx) })
	if err != nil {
		return dto.NodeList{}, err
	}
	type answer struct {
		node dto.NodePayload
		err  error
	}
	list := dto.NodeList{Nodes: []dto.NodePayload{root}, Errors: []dto.NodeError{}}
	seen := map[string]bool{root.Identity: true}
	for level := list.Nodes; len(level) > 0; {
		refs := unseenContents(level, seen)
		answers := iter.Mapper[string, answer]{MaxGoroutines: monarchResolves}.Map(refs, func(ref *string) answer {
			node, err := patiently(ctx, func() (dto.NodePayload, error) { return c.Resolve(ctx, *ref) })
			return answer{node, err}
		})
		level = nil
		for i, answer := range answers {
			if refusal, ok := errors.AsType[*dto.APIError](answer.err); ok {
				list.Errors = append(list.Errors, dto.NodeError{Reference: refs[i], Code: string(refusal.Code), Message: refusal.Message})
			} else if answer.err != nil {
				return dto.NodeList{}, answer.err
			} else {
				level = append(level, answer.node)
			}
		}
		list.Nodes = append(list.Nodes, level...)
	}
	return list, nil
}

func unseenContents(nodes []dto.NodePayload, seen map[string]bool) []string {
	var refs []string
	for _, node := range nodes {
		for _, ref := range contents(node) {
			if !seen[ref] {
				seen[ref] = true
				refs = append(refs, ref)
			}
		}
	}
	return refs
}

// patiently tries again, for about five seconds, while other clients have the gateway's capacity.
// Monarch takes a route that it lacks for a reference, so it may refuse that too.
func patiently[T any](ctx context.Context, call func() (T, error)) (T, error) {
	for pause := 5 * time.Millisecond; ; pause *= 2 {
		value, err := call()
		if !hasCode(err, dto.CodeServiceUnavailable) || pause > 3*time.Second {
			return value, err
		}
		select {
		case <-ctx.Done():
			return value, err
		case <-time.After(pause):
		}
	}
}

// byName makes a call with a reference or a short name. If the gateway knows no short names, it
// finds the reference and calls again.
func byName[T any](ctx context.Context, c *client.Client, name string, call func(ref string) (T, error)) (T, error) {
	value, err := patiently(ctx, func() (T, error) { return call(name) })
	if !hasCode(err, dto.CodeNotFound) || strings.Contains(name, "@") {
		return value, err
	}
	_, listErr := patiently(ctx, func() (dto.NodeList, error) {
		return c.Nodes(ctx, client.Filter{Kinds: []introspect.Kind{introspect.KindRoot}})
	})
	if !hasCode(listErr, dto.CodeNotFound) {
		return value, err
	}
	ref, err := findReference(ctx, c, name)
	if err != nil {
		return value, err
	}
	return patiently(ctx, func() (T, error) { return call(ref) })
}

// findReference matches a name against the end of each node's HOST/PROC/ACTOR.
func findReference(ctx context.Context, c *client.Client, name string) (string, error) {
	list, err := walk(ctx, c)
	if err != nil {
		return "", err
	}
	m := newMesh(list)
	var found []string
	for _, node := range list.Nodes {
		if strings.HasSuffix(m.path(node.Identity), "/"+name) {
			found = append(found, node.Identity)
		}
	}
	switch len(found) {
	case 0:
		return "", fmt.Errorf("no node is named %q: meshadmin tree lists what there is", name)
	case 1:
		return found[0], nil
	}
	return "", fmt.Errorf("%d nodes are named %s: write HOST/PROC or HOST/PROC/ACTOR, such as %s, or a reference from meshadmin tree --refs",
		len(found), name, m.path(found[0])[1:])
}

// path gives /HOST/PROC/ACTOR, or as much of it as the node has.
func (m mesh) path(ref string) string {
	path := ""
	for range 3 {
		if m.parent(ref) != "" {
			path, ref = "/"+m.name(ref)+path, m.parent(ref)
		}
	}
	return path
}
