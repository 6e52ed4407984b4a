package admin_test

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/admin"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/internal/settings"
	alerts "github.com/meshadmin/meshadmin/internal/testing/testalerts"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// withFaults is a gateway whose mesh always shows these root causes.
func withFaults(t *testing.T, values *settings.Values, roots ...engine.Finding) client.Incidents {
	settings.DataDir.Set(values, t.TempDir())
	settings.Watch.Set(values, false)
	report := &engine.Report{Verdict: engine.RootCause, RootCauses: roots}
	for _, root := range roots {
		report.Summary += root.Component + " is at fault; "
	}
	diagnose := func(context.Context, *client.Client, mesh.Options) (*engine.Report, error) { return report, nil }
	gateway := admin.New(admin.Config{Mesh: script("a"), Settings: values, Diagnose: diagnose})
	t.Cleanup(func() { _ = gateway.Close() })
	return gateway.Client().Incidents()
}

// minutesAgo takes 0 for no time at all.
func minutesAgo(minutes float64) time.Time {
	if minutes == 0 {
		return time.Time{}
	}
	return time.Now().Add(-time.Duration(minutes * float64(time.Minute)))
}

func fault(proc, state string, since, until float64) engine.Finding {
	return engine.Finding{Component: proc, State: state, Host: "a", PID: 7, Since: minutesAgo(since), Until: minutesAgo(until)}
}

// askAgain sends an alert and its end, if it has one, and returns the report that is asked for after that.
func askAgain(t *testing.T, api client.Incidents, starts, ends float64, labels ...string) dto.Investigation {
	alert := alerts.Alert("GPUIdle", "warning", labels...)
	alert.StartsAt = minutesAgo(starts).Format(time.RFC3339)
	id := alerts.Send(t, api, alert)
	alerts.AwaitReport(t, api, id, 1, "ready")
	if ends != 0 {
		alert.EndsAt = minutesAgo(ends).Format(time.RFC3339)
		alerts.Send(t, api, alerts.Ended(alert))
	}
	alerts.Must(api.Investigate(t.Context(), id, ""))(t)
	return alerts.AwaitReport(t, api, id, 2, "ready")
}

func TestAReportBlamesOnlyAFaultThatOverlapsItsAlert(t *testing.T) {
	for name, c := range map[string]struct {
		starts, ends float64
		host         string
		faults       []engine.Finding
		blamed, says string
	}{
		"a hang after its end":       {60, 50, "", []engine.Finding{fault("rank1", "blocked", 10, 0)}, "", "after the alert ended"},
		"a kill before its start":    {1, 0, "", []engine.Finding{fault("rank1", "killed", 6, 6)}, "", "before the alert began"},
		"such a kill elsewhere":      {1, 0, "db", []engine.Finding{fault("rank1", "killed", 6, 6)}, "", "before the alert began"},
		"slow now, long after it":    {60, 50, "", []engine.Finding{fault("rank1", "slow", 0, 0)}, "", "not known to be that old"},
		"slow while it fires":        {60, 0, "", []engine.Finding{fault("rank1", "slow", 0, 0)}, "rank1", "rank1 is at fault"},
		"a hang that outlasts it":    {60, 50, "", []engine.Finding{fault("rank1", "blocked", 70, 0)}, "rank1", "rank1 is at fault"},
		"a hang that ended in it":    {60, 50, "", []engine.Finding{fault("rank1", "blocked", 70, 55)}, "rank1", "rank1 is at fault"},
		"a kill one scrape before":   {10, 0, "", []engine.Finding{fault("rank1", "killed", 11, 11)}, "rank1", "rank1 is at fault"},
		"an old kill and a new hang": {1, 0, "", []engine.Finding{fault("rank1", "killed", 30, 30), fault("rank2", "blocked", 2, 0)}, "rank2", "rank2 on a is in state blocked"},
	} {
		t.Run(name, func(t *testing.T) {
			report := askAgain(t, withFaults(t, settings.Defaults(), c.faults...), c.starts, c.ends, "host", c.host)
			if report.PinpointedTarget.Proc != c.blamed || report.ConfidenceFactors.Confirmed != (c.blamed != "") || (*report.Confidence > 0.5) != (c.blamed != "") {
				t.Errorf("%q is blamed at %v, want %q: %s", report.PinpointedTarget.Proc, *report.Confidence, c.blamed, report.RootCause)
			}
			if !strings.Contains(report.FindingsMD, c.says) || strings.Contains(report.FindingsMD, "at the same time") ||
				c.blamed != "rank1" && (strings.Contains(report.RootCause, "rank1") || strings.Contains(report.FindingsMD, "rank1 is at fault")) {
				t.Errorf("the findings are %s", report.FindingsMD)
			}
		})
	}
}

func TestAModelIsNotToldToBlameAFaultOfAnotherTimeAndCannot(t *testing.T) {
	model := alerts.NewModel(t, func(r alerts.ModelRequest) http.HandlerFunc {
		switch {
		case r.Model == alerts.SummaryModel:
			return alerts.Say(`{"root_cause": "It is rank1.", "pinpoint_target": {"host": "a", "proc": "rank1"}}`)
		case len(r.Results()) == 0:
			return alerts.Call("correlate_incident", "{}")
		}
		return alerts.Say("It is rank1.")
	})
	values := settings.Defaults()
	model.Configure(values)
	report := askAgain(t, withFaults(t, values, fault("rank1", "blocked", 10, 0)), 60, 50)

	requests := model.Requests()
	if told := requests[len(requests)-2].Results()[0]; !strings.Contains(told, "root causes: []") || !strings.Contains(told, "after the alert ended") {
		t.Errorf("the model is told %s", told)
	}
	if strings.Contains(report.RootCause, "rank1") || *report.PinpointedTarget != (dto.PinpointedTarget{}) {
		t.Errorf("got %q at %+v", report.RootCause, *report.PinpointedTarget)
	}
}
