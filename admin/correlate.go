package admin

import (
	"errors"
	"slices"

	"github.com/meshadmin/meshadmin/admin/internal/store"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/incident"
)

const maxRelated = 10

func (g *Gateway) correlate(c incidentCall) (any, error) {
	var alert incident.Incident
	known, err := view(c, func(tx *store.Tx, i incident.Incident) (dto.Correlation, error) {
		alert = i
		known := dto.Correlation{Incident: dto.FromIncident(i)}
		if err := tx.Diagnosis(i.ID, &known.Diagnosis); err != nil && !errors.Is(err, store.ErrNotFound) {
			return known, err
		}
		others, err := tx.Related(i, maxRelated)
		others = slices.DeleteFunc(others, func(other incident.Incident) bool { return isAnotherTeams(i, other) })
		related := make([]incident.Related, len(others))
		for n, other := range others {
			related[n] = other.AsRelated()
		}
		known.RelatedAlerts = dto.FromRelated(related)
		return known, err
	})
	if err != nil || known.Diagnosis != nil {
		return known, err
	}
	if known.Diagnosis, known.OtherFaults, err = g.incidents.Diagnoser.ForAlert(c.Context(), alert); err != nil {
		known.DiagnosisError = err.Error()
	}
	return known, nil
}

// isAnotherTeams reports whether two incidents are of different jobs.
func isAnotherTeams(i, other incident.Incident) bool {
	return i.Job != "" && other.Job != "" && !slices.Contains(other.JobNames, i.Job) && !slices.Contains(i.JobNames, other.Job)
}
