package admin

import (
	"context"
	"errors"
	"slices"

	"github.com/meshadmin/meshadmin/admin/internal/fanout"
	"github.com/meshadmin/meshadmin/agent"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/openapi/client"
)

func (g *Gateway) getJobs(c call) (any, error) {
	report, err := g.runDiagnosis(c.Context(), mesh.Options{})
	if err != nil {
		return nil, err
	}
	return dto.FromJobs(report.Jobs), nil
}

func (g *Gateway) getCollectives(c call) (any, error) {
	found, err := mesh.Collectives(c.Context(), mesh.Origin{API: g.Client()}, c.parameter)
	if errors.Is(err, mesh.ErrNoSuchJob) || err != nil && c.parameter == "" {
		return nil, failure(dto.CodeNotFound, "%v", err)
	} else if err != nil {
		return nil, failure(dto.CodeInternalError, "reading the collectives: %v", err)
	}
	return found, nil
}

// maxColumns gives each second of the hour that is kept a column.
const maxColumns = 3600

func (g *Gateway) getPace(c call) (any, error) {
	columns, err := c.number("columns", 1, maxColumns)
	options := client.PaceOptions{Since: c.query.Get("since"), Until: c.query.Get("until"), Columns: columns}
	if err := errors.Join(err, c.readFlag("kept_only", &options.KeptOnly)); err != nil {
		return nil, err
	}
	places, err := mesh.ReadPlaces(settings.Places.Get(g.settings))
	if err != nil {
		return nil, err
	}
	job := c.parameter
	if options.KeptOnly = options.KeptOnly || g.isSaved(); job == "-" {
		job = ""
	}
	switch found, err := mesh.Pace(c.Context(), g.Client(), job, options, places); {
	case errors.Is(err, mesh.ErrNoSuchJob):
		return nil, failure(dto.CodeNotFound, "%v", err)
	case errors.Is(err, mesh.ErrBadStretch):
		return nil, failure(dto.CodeBadRequest, "%v", err)
	case err != nil:
		return nil, failure(dto.CodeInternalError, "reading the pace: %v", err)
	default:
		return found, nil
	}
}

// jobScope is the part of the mesh that one job has. A nil one is the whole mesh.
type jobScope struct {
	mesh.Roster
	// procs are by their references with no label, which changes when a proc learns its rank.
	procs map[procKey]bool
}

type procKey struct {
	location string
	uid      uint64
}

func keyOf(ref introspect.Ref) procKey { return procKey{ref.Location(), ref.Proc().UID()} }

// scopeOf returns nil for no name.
func (g *Gateway) scopeOf(ctx context.Context, job string) (*jobScope, error) {
	if job == "" {
		return nil, nil
	}
	rosters, err := mesh.Rosters(ctx, g.Client(), job)
	if errors.Is(err, mesh.ErrNoSuchJob) {
		return nil, failure(dto.CodeNotFound, "%v", err)
	} else if err != nil {
		return nil, failure(dto.CodeInternalError, "finding the job: %v", err)
	}
	return newScope(rosters[0]), nil
}

func newScope(roster mesh.Roster) *jobScope {
	scope := &jobScope{Roster: roster, procs: map[procKey]bool{}}
	for _, references := range scope.Procs {
		for _, reference := range references {
			if ref, err := introspect.ParseRef(reference); err == nil {
				scope.procs[keyOf(ref)] = true
			}
		}
	}
	return scope
}

// hosts keeps those on which the job has procs.
func (s *jobScope) hosts(all []agent.Member) []agent.Member {
	if s == nil {
		return all
	}
	return slices.DeleteFunc(slices.Clone(all), func(host agent.Member) bool { return s.Procs[host.Name] == nil })
}

// has holds for the job's procs and their actors, and for what belongs to a host itself.
func (s *jobScope) has(ref introspect.Ref) bool {
	return s == nil || ref.Kind() == introspect.KindHost || ref.Proc() == ref.Host().Proc() || s.procs[keyOf(ref)]
}

// prune takes the nodes of other jobs out of the answers of hosts.
func (s *jobScope) prune(answers []fanout.Answer[[]introspect.NodePayload]) []fanout.Answer[[]introspect.NodePayload] {
	for i := 0; s != nil && i < len(answers); i++ {
		var kept []introspect.NodePayload
		for _, node := range answers[i].Value {
			if node.Identity.Kind() == introspect.KindHost {
				node.Children = slices.DeleteFunc(slices.Clone(node.Children), func(child introspect.Ref) bool { return !s.has(child) })
			}
			if s.has(node.Identity) {
				kept = append(kept, node)
			}
		}
		answers[i].Value = kept
	}
	return answers
}
