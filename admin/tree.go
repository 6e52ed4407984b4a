package admin

import (
	"bytes"
	"cmp"
	"context"
	"net/url"
	"strconv"
	"strings"

	"github.com/meshadmin/meshadmin/admin/internal/fanout"
	"github.com/meshadmin/meshadmin/agent"
	"github.com/meshadmin/meshadmin/internal/quote"
	"github.com/meshadmin/meshadmin/introspect"
)

func (g *Gateway) getTree(c call) (any, error) {
	scope, err := g.scopeOf(c.Context(), c.query.Get("job"))
	if err != nil {
		return nil, err
	}
	hosts := scope.hosts(g.mesh.Members())
	root := rootOf(hosts)
	tree := tree{
		base:   origin(c.Request) + "/v1/",
		nodes:  map[introspect.Ref]*introspect.NodePayload{root.Identity: &root},
		titles: map[introspect.Ref]string{root.Identity: root.Identity.String()},
	}
	for _, answer := range scope.prune(g.outline(c.Context(), hosts)) {
		for i, node := range answer.Value {
			tree.nodes[node.Identity] = &answer.Value[i]
		}
		title := answer.Host.Name
		if answer.Err != nil || answer.Host.Status != introspect.HostAlive {
			title = withNotes(title, hostError(answer.Host, answer.Err).Code)
		}
		tree.titles[answer.Host.Ref] = title
	}
	const usualLine = 160
	tree.text.Grow(usualLine * len(tree.nodes))
	tree.draw(root.Identity, "", "")
	return tree.text.Bytes(), nil
}

// outliner is a [Mesh] that can leave out what a tree does not show, which is most of the work.
type outliner interface {
	Outline(ctx context.Context, host introspect.Ref) ([]introspect.NodePayload, error)
}

func (g *Gateway) outline(ctx context.Context, hosts []agent.Member) []fanout.Answer[[]introspect.NodePayload] {
	if mesh, ok := g.mesh.(outliner); ok {
		return g.walkWith(ctx, hosts, mesh.Outline)
	}
	return g.walk(ctx, hosts)
}

type tree struct {
	text  bytes.Buffer
	base  string
	nodes map[introspect.Ref]*introspect.NodePayload
	// titles has the root and the hosts, which have one even when nothing is known of them.
	titles map[introspect.Ref]string
}

var unknownNode introspect.NodePayload

func (t *tree) draw(ref introspect.Ref, branch, indent string) {
	node := cmp.Or(t.nodes[ref], &unknownNode)
	title := cmp.Or(t.titles[ref], describe(ref, node.Properties.View))
	for _, part := range [...]string{branch, quote.Line(title), "  ->  ", t.base, url.PathEscape(ref.String()), "\n"} {
		t.text.WriteString(part)
	}
	if ref.Kind() == introspect.KindActor {
		return // the actors that it supervises are drawn under their proc
	}
	delete(t.nodes, ref) // no answer, however odd, may make a loop
	for i, child := range node.Children {
		if i < len(node.Children)-1 {
			t.draw(child, indent+"├── ", indent+"│   ")
		} else {
			t.draw(child, indent+"└── ", indent+"    ")
		}
	}
}

func describe(ref introspect.Ref, view introspect.View) string {
	switch view := view.(type) {
	case introspect.ProcView:
		var notes []string
		if view.PID != 0 {
			notes = append(notes, "pid "+strconv.Itoa(view.PID))
		}
		switch {
		case view.Signal != "":
			notes = append(notes, "killed by "+view.Signal)
		case view.ExitCode != nil:
			notes = append(notes, "exit "+strconv.Itoa(*view.ExitCode))
		case view.State != "":
			notes = append(notes, view.State)
		}
		return withNotes(view.Name, notes...)
	case introspect.ActorView:
		return withNotes(ref.Label(), view.Status)
	case introspect.ErrorView:
		return withNotes(ref.Label(), view.Code)
	default:
		return ref.Label()
	}
}

func withNotes(name string, notes ...string) string {
	if len(notes) == 0 {
		return name
	}
	return name + " (" + strings.Join(notes, ", ") + ")"
}
