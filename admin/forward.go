package admin

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"

	"github.com/meshadmin/meshadmin/admin/internal/incidents"
	"github.com/meshadmin/meshadmin/admin/internal/peers"
	"github.com/meshadmin/meshadmin/admin/internal/watch"
	"github.com/meshadmin/meshadmin/agent"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// addIncidentHandlers adds the incident routes, and starts to answer those that others forward.
func (g *Gateway) addIncidentHandlers(handlers map[string]handler) {
	g.incidents.ServePeers(g.answerForwarded)
	for operation, handle := range g.incidentHandlers() {
		handlers[operation] = func(c call) (any, error) {
			var local bool
			if err := c.readFlag("local", &local); err != nil {
				return nil, err
			}
			if !local && !incidents.IsLocal(c.Context()) {
				if leader, remote := g.incidents.Peers.RemoteLeader(); remote {
					return g.forward(c, operation, leader)
				}
			}
			return g.answerLocally(c, handle)
		}
	}
}

func (g *Gateway) forward(c call, operation string, leader agent.Member) (any, error) {
	body, done, err := c.alertsBody()
	defer done()
	if err != nil {
		return nil, err
	}
	limit := settings.TreeTimeout.Get(g.settings)
	if operation == "correlateIncident" {
		limit += watch.DiagnosisDeadline
	}
	ctx, cancel := context.WithTimeout(c.Context(), limit)
	defer cancel()
	request := peers.Request{
		Operation: operation, Path: c.URL.Path, Parameter: c.parameter, Query: c.query, Languages: c.Header.Get("Accept-Language"), Body: body,
	}
	reply, err := withWatchdog(ctx, g, leader, func(ctx context.Context) (peers.Reply, error) {
		return g.incidents.Peers.Forward(ctx, leader, request)
	})
	if err != nil {
		return nil, failure(dto.CodeServiceUnavailable,
			"%s keeps the incidents and gave no answer (%v): if it is down, another gateway takes over within seconds", leader.Name, err)
	}
	if reply.Error != nil {
		return nil, reply.Error
	}
	return reply.Answer, nil
}

func (g *Gateway) answerForwarded(ctx context.Context, r peers.Request) (any, error) {
	handle := g.incidentHandlers()[r.Operation]
	if handle == nil {
		return nil, fmt.Errorf("it does not know the operation %.40q: run one version on all hosts", r.Operation)
	}
	request := &http.Request{
		URL: &url.URL{Path: r.Path}, Header: http.Header{"Accept-Language": {r.Languages}}, Body: io.NopCloser(bytes.NewReader(r.Body)),
		ContentLength: int64(len(r.Body)),
	}
	return g.answerLocally(call{Request: request.WithContext(ctx), bodies: g.bodies, parameter: r.Parameter, query: r.Query}, handle)
}
