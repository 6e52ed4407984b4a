package agent

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/meshadmin/meshadmin/agent/internal/changes"
	"github.com/meshadmin/meshadmin/agent/internal/gossip"
	"github.com/meshadmin/meshadmin/agent/internal/procs"
	"github.com/meshadmin/meshadmin/agent/internal/rpc"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/pyspy"
)

// request asks about a node.
type request[Options any] struct {
	Ref     introspect.Ref `json:"ref"`
	Options Options        `json:"options"`
}

// call is a question that the agent of a node answers, whether that is this one or another.
type call[Options, Reply any] struct {
	name  string
	local func(*Agent, context.Context, introspect.Ref, Options) (Reply, error)
}

var (
	resolveCall = call[struct{}, introspect.Result]{"resolve", (*Agent).resolve}
	procsCall   = call[[]introspect.Ref, []introspect.Result]{"procs", (*Agent).resolveProcs}
	nodesCall   = call[[]introspect.Kind, []introspect.Result]{"nodes", (*Agent).nodes}
	outlineCall = call[struct{}, []procs.Outline]{"outline", (*Agent).outline}
	dumpCall    = call[pyspy.Options, pyspy.Result]{"dump", (*Agent).dump}
	flameCall   = call[pyspy.RecordOptions, flame]{"flame", (*Agent).flameGraph}
	configCall  = call[struct{}, []settings.Entry]{"config", (*Agent).config}
	stacksCall  = call[StacksOptions, HostStacks]{"stacks", (*Agent).stacks}
	ownersCall  = call[[]string, map[string][]introspect.Ref]{"owners", (*Agent).owners}
)

func (a *Agent) routes() http.Handler {
	mux := http.NewServeMux()
	for _, c := range []interface{ serve(*Agent, *http.ServeMux) }{
		resolveCall, procsCall, nodesCall, outlineCall, dumpCall, flameCall, configCall, stacksCall, ownersCall, profileCall, relayCall, evidenceCall,
	} {
		c.serve(a, mux)
	}
	changes.Handle(mux, a.answerChanges)
	return mux
}

// errorCodes carry our errors from one agent to another.
var errorCodes = map[string]error{"not_found": ErrNotFound, "locals_off": ErrLocalsOff}

// revive makes another agent's refusal into the error that it was there.
func revive(refusal *rpc.Error) error {
	if sentinel := errorCodes[refusal.Code]; sentinel != nil {
		before, after, _ := strings.Cut(refusal.Message, sentinel.Error())
		return fmt.Errorf("%s%w%s", before, sentinel, after)
	}
	return refusal
}

func (c call[Options, Reply]) serve(a *Agent, mux *http.ServeMux) {
	rpc.Method[request[Options], Reply](c.name).Handle(mux, func(ctx context.Context, r request[Options]) (Reply, error) {
		reply, err := c.answer(ctx, a, r.Ref, r.Options)
		for code, sentinel := range errorCodes {
			if errors.Is(err, sentinel) {
				return reply, &rpc.Error{Code: code, Message: err.Error()}
			}
		}
		return reply, err
	})
}

// ask puts the question to the agent of ref.
func (c call[Options, Reply]) ask(ctx context.Context, a *Agent, ref introspect.Ref, options Options) (reply Reply, err error) {
	if ref.Location() == a.location {
		return c.answer(ctx, a, ref, options)
	}
	return askMember(ctx, a, ref, func(ctx context.Context, addr string) (Reply, error) { return c.send(ctx, a, addr, ref, options) })
}

func (c call[Options, Reply]) send(ctx context.Context, a *Agent, addr string, ref introspect.Ref, options Options) (Reply, error) {
	return rpc.Method[request[Options], Reply](c.name).Call(ctx, a.client, addr, request[Options]{ref, options})
}

// askMember runs a call to the agent of ref. Only members are dialled, whatever a reference names.
func askMember[Reply any](ctx context.Context, a *Agent, ref introspect.Ref, send func(ctx context.Context, addr string) (Reply, error)) (reply Reply, err error) {
	host, known := a.hostOf(ref)
	switch {
	case !known:
		return reply, fmt.Errorf("%w: no host of this mesh is at %s", ErrNotFound, ref.Location())
	case host.Status == introspect.HostLeft:
		return reply, fmt.Errorf("%w: %s has left the mesh", ErrUnreachable, host.Name)
	case host.Status == introspect.HostUnreachable:
		return reply, stoppedAnswering(host)
	}
	reachable, release := a.mesh.WhileReachable(ctx, host.Identity)
	defer release()
	reply, err = send(reachable, host.RPC.String())
	var refused *rpc.Error
	switch {
	case err == nil:
	case errors.As(err, &refused):
		err = revive(refused)
	case errors.Is(err, errors.ErrUnsupported):
		err = fmt.Errorf("%s: %w", host.Name, err)
	case ctx.Err() != nil:
		err = fmt.Errorf("%s did not answer in time: %w", host.Name, ctx.Err())
	case reachable.Err() != nil:
		err = stoppedAnswering(host)
	default:
		err = fmt.Errorf("%w: %s does not answer at %s (%s); check the machine and its agent",
			ErrUnreachable, host.Name, host.RPC, reason(err))
	}
	return reply, err
}

func stoppedAnswering(host gossip.Host) error {
	return fmt.Errorf("%w: %s stopped answering; check the machine and its agent", ErrUnreachable, host.Name)
}

func (a *Agent) hostOf(ref introspect.Ref) (gossip.Host, bool) {
	return a.mesh.HostAt(strings.TrimPrefix(ref.Location(), "tcp://"))
}

// Resolve describes a host, proc or actor. For a host that is down, it says what gossip remembers.
// Callers at the same time may share one result, which they must not change.
func (a *Agent) Resolve(ctx context.Context, ref introspect.Ref) (introspect.Result, error) {
	result, err := a.resolveOne(ctx, ref)
	if host, known := a.hostOf(ref); err != nil && known && host.Status != introspect.HostAlive {
		return a.remembered(host).resolve(ref)
	}
	return result, err
}

// Nodes describes a host and all below it, or only the nodes of some kinds. If the host does not
// answer, it returns what gossip remembers together with the error.
func (a *Agent) Nodes(ctx context.Context, ref introspect.Ref, kinds ...introspect.Kind) ([]introspect.Result, error) {
	results, err := nodesCall.ask(ctx, a, ref, kinds)
	return a.orRemembered(ref, kinds, results, err)
}

func (a *Agent) orRemembered(ref introspect.Ref, kinds []introspect.Kind, results []introspect.Result, err error) ([]introspect.Result, error) {
	if host, known := a.hostOf(ref); err != nil && known {
		results = a.remembered(host).all(kinds)
		if host.Status == introspect.HostLeft {
			err = nil // it handed over all that there was to know
		}
	}
	return results, err
}

// Dump takes a proc's stacks. A failure of py-spy is a result, not an error.
func (a *Agent) Dump(ctx context.Context, proc introspect.Ref, options pyspy.Options) (pyspy.Result, error) {
	return dumpCall.ask(ctx, a, proc, options)
}

// FlameGraph samples a proc and returns an SVG. A failure of py-spy is one of that package's errors.
func (a *Agent) FlameGraph(ctx context.Context, proc introspect.Ref, options pyspy.RecordOptions) ([]byte, error) {
	graph, err := flameCall.ask(ctx, a, proc, options)
	if err == nil && graph.SVG == nil {
		err = graph.Failure.Err()
	}
	return graph.SVG, err
}

// Config returns the settings of the agent that watches a proc.
func (a *Agent) Config(ctx context.Context, proc introspect.Ref) ([]settings.Entry, error) {
	return configCall.ask(ctx, a, proc, struct{}{})
}

// Owners returns those of a host's procs that hold each of these channels.
func (a *Agent) Owners(ctx context.Context, host introspect.Ref, channels []string) (map[string][]introspect.Ref, error) {
	return ownersCall.ask(ctx, a, host, channels)
}
