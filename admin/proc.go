package admin

import (
	"context"
	"errors"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/pyspy"
)

const (
	maxRate = 1000
	// A flame graph has a script for zooming, and the job's own text. It may reach nothing else.
	svgPolicy = "sandbox allow-scripts; default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'"
)

// procOf reads the proc that a route is about. A host's name stands for its service proc.
func (g *Gateway) procOf(c call) (introspect.Ref, error) {
	ref, err := introspect.ParseRef(c.parameter)
	if err != nil {
		if ref, err = g.lookUp(c.Context(), c.parameter, failure(dto.CodeBadRequest, "%v", err)); err != nil {
			return ref, err
		}
		if ref.Kind() == introspect.KindHost {
			ref = ref.Proc()
		}
	}
	if ref.Kind() != introspect.KindProc {
		return ref, failure(dto.CodeBadRequest, "this route takes a proc, and %s is of the kind %s", ref, ref.Kind())
	}
	return ref, nil
}

// reachableProc is procOf, followed by the probe of PS-13.
func (g *Gateway) reachableProc(c call) (introspect.Ref, error) {
	proc, err := g.procOf(c)
	if err != nil {
		return proc, err
	}
	allowed := settings.QueryChildTimeout.Get(g.settings)
	ctx, cancel := context.WithTimeout(c.Context(), allowed)
	defer cancel()
	_, err = g.mesh.Resolve(ctx, proc)
	switch {
	case err == nil:
		return proc, nil
	case errors.Is(err, context.DeadlineExceeded):
		return proc, failure(dto.CodeNotFound, "the agent of %s did not answer within %v: if it is merely slow, try again or raise --query-child-timeout", g.hostName(proc), allowed)
	default:
		return proc, g.agentFailure(err, proc, allowed, dto.CodeNotFound)
	}
}

func (g *Gateway) getDump(c call) (any, error) {
	_, result, err := g.dump(c)
	if err != nil {
		return nil, err
	}
	return dto.FromDump(result), nil
}

func (g *Gateway) dump(c call) (proc introspect.Ref, result pyspy.Result, err error) {
	var options pyspy.Options
	if err := errors.Join(
		c.readFlag("native", &options.Native),
		c.readFlag("native_all", &options.NativeAll),
		c.readFlag("nonblocking", &options.Nonblocking),
		c.readFlag("locals", &options.Locals),
	); err != nil {
		return proc, result, err
	}
	if proc, err = g.reachableProc(c); err != nil {
		return proc, result, err
	}
	allowed := settings.PySpyBridgeTimeout.Get(g.settings)
	ctx, cancel := context.WithTimeout(c.Context(), allowed)
	defer cancel()
	if result, err = g.mesh.Dump(ctx, proc, options); err != nil {
		return proc, result, g.agentFailure(err, proc, allowed, dto.CodeNotFound)
	}
	return proc, result, nil
}

func (g *Gateway) flameGraph(c call) (any, error) {
	options, err := g.recordOptions(c)
	if err != nil {
		return nil, err
	}
	proc, err := g.reachableProc(c)
	if err != nil {
		return nil, err
	}
	if proc == proc.Host().Proc() {
		return nil, failure(dto.CodeBadRequest, "%s is the agent itself, which runs no Python: profile it at /debug/pprof/", proc)
	}
	allowed := options.Duration + settings.PySpyBridgeTimeout.Get(g.settings)
	ctx, cancel := context.WithTimeout(c.Context(), allowed)
	defer cancel()
	svg, err := g.mesh.FlameGraph(ctx, proc, options)
	if known := captureFailure(err); known != nil {
		return nil, known
	}
	if err != nil {
		return nil, g.agentFailure(err, proc, allowed, dto.CodeNotFound)
	}
	c.writer.Header().Set("Content-Security-Policy", svgPolicy)
	return svg, nil
}

func (g *Gateway) recordOptions(c call) (options pyspy.RecordOptions, err error) {
	var body dto.PySpyProfileOpts
	if err := c.readBody(&body); err != nil {
		return options, err
	}
	if most := g.maxProfileSeconds(); body.DurationS < 1 || body.DurationS > most {
		return options, failure(dto.CodeBadRequest, `duration_s must be from 1 to %d, as in {"duration_s": 5, "rate_hz": 100}`, most)
	}
	if body.RateHz < 1 || body.RateHz > maxRate {
		return options, failure(dto.CodeBadRequest, `rate_hz must be from 1 to %d, as in {"duration_s": 5, "rate_hz": 100}`, maxRate)
	}
	return pyspy.RecordOptions{
		Duration:    time.Duration(body.DurationS) * time.Second,
		Rate:        body.RateHz,
		Native:      body.Native,
		Threads:     body.Threads,
		Nonblocking: body.Nonblocking,
	}, nil
}

func (g *Gateway) maxProfileSeconds() int {
	return int(settings.PySpyMaxProfileDuration.Get(g.settings) / time.Second)
}

// captureFailure classifies an error of py-spy, for the routes on which that is no result.
// It returns nil for any other error.
func captureFailure(err error) error {
	if missing, ok := errors.AsType[*pyspy.BinaryNotFound](err); ok {
		return failure(dto.CodeServiceUnavailable, "%v", missing)
	}
	failed, ok := errors.AsType[*pyspy.Failed](err)
	if !ok {
		return nil
	}
	code := dto.CodeInternalError
	switch failed.Obstacle {
	case pyspy.ObstacleTimeout:
		code = dto.CodeGatewayTimeout
	case pyspy.ObstacleBusy:
		code = dto.CodeServiceUnavailable
	case pyspy.ObstacleGone:
		code = dto.CodeNotFound
	}
	return &dto.APIError{Code: code, Message: failed.Error(), Details: dto.FromDump(pyspy.Result{Failed: failed})}
}

func (g *Gateway) getConfig(c call) (any, error) {
	proc, err := g.procOf(c)
	if err != nil {
		return nil, err
	}
	allowed := settings.ConfigDumpBridgeTimeout.Get(g.settings)
	ctx, cancel := context.WithTimeout(c.Context(), allowed)
	defer cancel()
	entries, err := g.mesh.Config(ctx, proc)
	if err != nil {
		return nil, g.agentFailure(err, proc, allowed, dto.CodeNotFound)
	}
	config := dto.ConfigDump{Entries: make([]dto.ConfigEntry, len(entries))}
	for i, entry := range entries {
		config.Entries[i] = dto.ConfigEntry{
			Name:               entry.Name,
			Value:              entry.Value,
			DefaultValue:       entry.Default,
			Source:             string(entry.Source),
			ChangedFromDefault: entry.ChangedFromDefault,
			EnvVar:             entry.Variable,
		}
	}
	return config, nil
}
