package admin

import (
	"net/http"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/agent"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/openapi"
)

// saved is a [Mesh] that is the evidence of a snapshot, such as [*agent.Saved]. Its gateway changes nothing,
// and has the incidents that --data-dir holds or else those that the snapshot shows.
type saved interface{ Whole() evidence.Mesh }

func (g *Gateway) isSaved() bool {
	_, is := g.mesh.(saved)
	return is
}

// savedAt returns zero for a live mesh.
func (g *Gateway) savedAt() time.Time {
	if mesh, is := g.mesh.(saved); is {
		return mesh.Whole().At
	}
	return time.Time{}
}

// refuseWhatNeedsLife replaces the handlers that would change something or sample a proc.
func refuseWhatNeedsLife(handlers map[string]handler) {
	for _, operation := range openapi.Operations() {
		reads := operation.Method == http.MethodGet || slices.Contains([]string{"diagnose", "queryProxy"}, operation.ID)
		if !reads || slices.Contains([]string{"getProfile", "getConfig"}, operation.ID) {
			handlers[operation.ID] = func(call) (any, error) { return nil, failure(dto.CodeBadRequest, "%v", agent.ErrSaved) }
		}
	}
}
