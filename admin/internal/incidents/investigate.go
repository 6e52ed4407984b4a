package incidents

import (
	"context"
	"os"

	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/engine/investigate"
	"github.com/meshadmin/meshadmin/internal/settings"
)

type localKey struct{}

// IsLocal reports whether a request comes from one of this gateway's investigations, and so must be
// answered as with ?local=true.
func IsLocal(ctx context.Context) bool { return ctx.Value(localKey{}) != nil }

func (s *Service) investigate(ctx context.Context, request investigate.Request) (incident.Findings, error) {
	values := s.config.Settings
	investigator := investigate.Investigator{API: s.config.API, PrometheusURL: settings.PrometheusURL.Get(values)}
	if url := settings.LLMURL.Get(values); url != "" {
		investigator.Model = &investigate.Model{
			URL: url, Key: os.Getenv(settings.LLMKeyVariable),
			Name: settings.LLMModel.Get(values), SummaryName: settings.LLMSummaryModel.Get(values),
			Timeout: settings.LLMTimeout.Get(values), SummaryTimeout: settings.LLMSummaryTimeout.Get(values),
		}
	}
	// The ids are those of our own list, whoever leads by now.
	findings, err := investigator.Run(context.WithValue(ctx, localKey{}, true), request)
	if at := s.config.SavedAt; !at.IsZero() && findings.To.After(at) {
		findings.To = at
	}
	return findings, err
}
