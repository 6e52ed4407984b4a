package agent

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/meshadmin/meshadmin/agent/internal/procs"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/pyspy"
)

// procOf returns the proc that a reference names, or nil for the service proc, which is ourselves.
func (a *Agent) procOf(ref introspect.Ref) (*procs.Proc, error) {
	if p := a.table.Get(ref.UID()); ref.Kind() == introspect.KindProc && (p != nil || ref == ref.Host().Proc()) {
		return p, nil
	}
	return nil, notFound(a.self.Name, ref)
}

func (a *Agent) config(_ context.Context, ref introspect.Ref, _ struct{}) ([]settings.Entry, error) {
	if _, err := a.procOf(ref); err != nil {
		return nil, err
	}
	return a.values.Entries(), nil
}

func (a *Agent) dump(ctx context.Context, ref introspect.Ref, options pyspy.Options) (pyspy.Result, error) {
	switch p, err := a.procOf(ref); {
	case err != nil:
		return pyspy.Result{}, err
	case options.Locals && !settings.AllowLocals.Get(a.values):
		return pyspy.Result{}, ErrLocalsOff
	case p == nil:
		return pyspy.Goroutines(), nil
	default:
		return p.Dump(ctx, options), nil
	}
}

// flame is a flame graph, or py-spy's failure in a form that keeps its type between agents.
type flame struct {
	SVG     []byte       `json:"svg,omitempty"`
	Failure pyspy.Result `json:"failure"`
}

func (a *Agent) flameGraph(ctx context.Context, ref introspect.Ref, options pyspy.RecordOptions) (graph flame, err error) {
	p, err := a.procOf(ref)
	if err != nil {
		return graph, err
	}
	if limit := settings.PySpyMaxProfileDuration.Get(a.values); options.Duration > limit {
		return graph, fmt.Errorf("%s allows profiles of %v at most: see --pyspy-max-profile-duration", a.self.Name, limit)
	}
	if p == nil {
		graph.Failure.Failed = &pyspy.Failed{
			PID: os.Getpid(), Obstacle: pyspy.ObstacleNotPython, Stderr: "the agent is a Go program: profile it at /debug/pprof/",
		}
		return graph, nil
	}
	if graph.SVG, err = p.FlameGraph(ctx, options); err == nil {
		graph.SVG = cleanSVG(graph.SVG)
	}
	if errors.As(err, &graph.Failure.Failed) || errors.As(err, &graph.Failure.BinaryNotFound) {
		err = nil
	}
	return graph, err
}

func (a *Agent) owners(_ context.Context, _ introspect.Ref, channels []string) (map[string][]introspect.Ref, error) {
	return a.table.Owners(channels), nil
}
