//go:build interop

package browser

import (
	"testing"

	"github.com/meshadmin/meshadmin/internal/testing/testalerts"
	"github.com/meshadmin/meshadmin/internal/testing/testbin"
)

func TestAnIncidentShowsItsAlertsOwnTimes(t *testing.T) {
	agent := testbin.Start(t, "agent")
	api, alert := agent.Client().Incidents(), testalerts.Alert("GPUIdle", "warning")
	// In the middle of a month, which is then the same in every time zone.
	alert.StartsAt, alert.EndsAt = "2020-03-15T12:00:00Z", "2020-04-15T12:00:00Z"
	testalerts.Send(t, api, alert)
	testalerts.Send(t, api, testalerts.Ended(alert))

	b := open(t, agent.URL())
	b.visit("incidents")
	b.see("table", "GPUIdle", " Mar ")
	b.press("td a", "GPUIdle")
	b.see("[data-key=Alert]", "Began", " Mar ", "Ended", " Apr ")
}
