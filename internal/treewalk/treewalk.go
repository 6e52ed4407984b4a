// Package treewalk reads a mesh one node at a time, which is the only way that Monarch's gateway offers,
// and within what that gateway can bear.
package treewalk

import (
	"context"
	"errors"
	"time"

	"github.com/sourcegraph/conc/iter"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// AtOnce is how many nodes Monarch resolves at a time; it refuses more with 503.
const AtOnce = 2

// Walk resolves the mesh level by level, going on to the references that below gives for each node.
// A node that is refused on each of its tries is an entry in the errors. If ctx ends, so is every node that was
// still to come at that level, and the list so far is returned with the error.
func Walk(ctx context.Context, c *client.Client, tries int, below func(dto.NodePayload) []string) (dto.NodeList, error) {
	root, err := Patiently(ctx, func() (dto.NodePayload, error) { return c.Root(ctx) })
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
		refs := unseen(level, below, seen)
		answers := iter.Mapper[string, answer]{MaxGoroutines: AtOnce}.Map(refs, func(ref *string) (a answer) {
			for range tries {
				if a.node, a.err = Patiently(ctx, func() (dto.NodePayload, error) { return c.Resolve(ctx, *ref) }); refusal(a.err) == nil {
					break
				}
			}
			return a
		})
		level = nil
		for i, answer := range answers {
			switch refused := refusal(answer.err); {
			case answer.err == nil:
				level = append(level, answer.node)
			case refused != nil:
				list.Errors = append(list.Errors, dto.NodeError{Reference: refs[i], Code: string(refused.Code), Message: refused.Message})
			case ctx.Err() != nil:
				err = answer.err
				list.Errors = append(list.Errors, dto.NodeError{Reference: refs[i], Code: string(dto.CodeGatewayTimeout), Message: "the time ran out"})
			default:
				return dto.NodeList{}, answer.err
			}
		}
		list.Nodes = append(list.Nodes, level...)
	}
	return list, err
}

func unseen(nodes []dto.NodePayload, below func(dto.NodePayload) []string, seen map[string]bool) []string {
	var refs []string
	for _, node := range nodes {
		for _, ref := range below(node) {
			if !seen[ref] {
				seen[ref] = true
				refs = append(refs, ref)
			}
		}
	}
	return refs
}

func refusal(err error) *dto.APIError {
	refused, _ := errors.AsType[*dto.APIError](err)
	return refused
}

// Patiently tries again, for a quarter of a minute, while other clients have the gateway's capacity.
// Monarch takes a route that it lacks for a reference, so it may refuse that too.
func Patiently[T any](ctx context.Context, call func() (T, error)) (T, error) {
	// The pause stays short, or a client that was refused once would lose every later race too.
	const longestPause, patience = 100 * time.Millisecond, 15 * time.Second
	for began, pause := time.Now(), 5*time.Millisecond; ; pause = min(2*pause, longestPause) {
		value, err := call()
		if refused := refusal(err); refused == nil || refused.Code != dto.CodeServiceUnavailable || time.Since(began) > patience {
			return value, err
		}
		select {
		case <-ctx.Done():
			return value, err
		case <-time.After(pause):
		}
	}
}
