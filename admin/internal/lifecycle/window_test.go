package lifecycle_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	. "github.com/meshadmin/meshadmin/internal/testing/testalerts"
)

var anHourAgo = time.Now().Add(-time.Hour)

// minute is a time within the last hour, as the API writes it.
func minute(n int) string {
	return anHourAgo.Add(time.Duration(n) * time.Minute).UTC().Format("2006-01-02T15:04:05.000Z")
}

func firing(severity, startsAt string) dto.Alert {
	alert := Alert("GPUIdle", severity)
	alert.StartsAt = startsAt
	return alert
}

func resolved(severity, startsAt, endsAt string) dto.Alert {
	alert := Ended(firing(severity, startsAt))
	alert.EndsAt = endsAt
	return alert
}

func TestAnAlertsOwnTimesAreItsWindow(t *testing.T) {
	const none, future = "0001-01-01T00:00:00Z", "2999-01-01T00:00:00Z"
	// These stand for times of the incident itself.
	const arrival, resolution, lasts = "fired_at", "resolved_at", ""
	expiring := firing("warning", minute(1))
	expiring.EndsAt = minute(5)
	for name, c := range map[string]struct {
		alerts       []dto.Alert
		began, ended string
	}{
		"firing":                   {[]dto.Alert{expiring}, minute(1), lasts},
		"resolved":                 {[]dto.Alert{firing("warning", minute(1)), resolved("warning", minute(1), minute(9))}, minute(1), minute(9)},
		"resolved twice":           {[]dto.Alert{firing("warning", minute(1)), resolved("warning", minute(1), minute(9)), resolved("warning", "", "")}, minute(1), minute(9)},
		"escalated":                {[]dto.Alert{firing("warning", minute(1)), firing("critical", minute(5))}, minute(1), lasts},
		"the slighter comes later": {[]dto.Alert{firing("critical", minute(5)), firing("warning", minute(1))}, minute(1), lasts},
		"one of two has ended":     {[]dto.Alert{firing("warning", minute(1)), firing("critical", minute(5)), resolved("critical", minute(5), minute(7))}, minute(1), lasts},
		"the later end comes first": {[]dto.Alert{
			firing("warning", minute(1)), firing("critical", minute(5)), resolved("warning", minute(1), minute(9)), resolved("critical", minute(5), minute(7)),
		}, minute(1), minute(9)},
		"reopened":                {[]dto.Alert{firing("warning", minute(1)), resolved("warning", minute(1), minute(9)), firing("warning", minute(20))}, minute(20), lasts},
		"a start that comes late": {[]dto.Alert{firing("warning", none), firing("warning", minute(1)), firing("warning", "")}, minute(1), lasts},
		"a start with the end":    {[]dto.Alert{firing("warning", ""), resolved("warning", minute(1), minute(9))}, minute(1), minute(9)},
		"an end before the start": {[]dto.Alert{firing("warning", minute(9)), resolved("warning", minute(9), minute(1))}, minute(9), minute(9)},
		"a clock that is ahead":   {[]dto.Alert{firing("warning", future), resolved("warning", future, future)}, arrival, resolution},
		"no times":                {[]dto.Alert{firing("warning", none), resolved("warning", none, "soon")}, arrival, resolution},
	} {
		t.Run(name, func(t *testing.T) {
			_, api := start(t)
			for _, alert := range c.alerts {
				AwaitReport(t, api, Send(t, api, alert), 0, "ready")
			}
			got, report := Must(api.Get(t.Context(), 1))(t), Must(api.Report(t.Context(), 1, 0))(t)
			if c.began == arrival && got.StartedAt > minute(60) && got.StartedAt <= got.FiredAt {
				c.began = got.StartedAt
			}
			if c.ended == resolution {
				c.ended = got.ResolvedAt
			}
			if got.StartedAt != c.began || got.EndedAt != c.ended {
				t.Errorf("it lasts from %q to %q, want %q to %q", got.StartedAt, got.EndedAt, c.began, c.ended)
			}
			if window := report.AffectedWindow; c.ended != lasts && window != c.began+"/"+c.ended || c.ended == lasts && window < c.began+"/"+got.LastFiredAt || window[:len(c.began)] != c.began {
				t.Errorf("the report says %s, want %q to %q", window, c.began, c.ended)
			}
		})
	}
}

func TestAReportKeepsTheWindowOfItsOwnEpisode(t *testing.T) {
	_, api := start(t)
	for episode := 1; episode <= 3; episode++ {
		AwaitReport(t, api, Send(t, api, firing("warning", minute(10*episode))), episode, "ready")
		Send(t, api, resolved("warning", minute(10*episode), minute(10*episode+2)))
	}
	for episode := 1; episode <= 3; episode++ {
		if got, want := Must(api.Report(t.Context(), 1, episode))(t).AffectedWindow, minute(10*episode)+"/"+minute(10*episode+2); got != want {
			t.Errorf("episode %d has %s, want %s", episode, got, want)
		}
	}
}

func TestAModelCanOnlyMoveTheStartBack(t *testing.T) {
	for claimed, want := range map[int]int{5: 5, 15: 10, -3000: 10} {
		t.Run(fmt.Sprint(claimed), func(t *testing.T) {
			model := NewModel(t, func(ModelRequest) http.HandlerFunc {
				return Say(fmt.Sprintf(`{"root_cause": "A full disk", "affected_window": "%s/%s"}`, minute(claimed), minute(16)))
			})
			_, api := start(t, model.Configure)
			AwaitReport(t, api, Send(t, api, firing("warning", minute(10))), 1, "ready")
			Send(t, api, resolved("warning", minute(10), minute(20)))
			if got := Must(api.Report(t.Context(), 1, 0))(t).AffectedWindow; got != minute(want)+"/"+minute(20) {
				t.Errorf("got %s, want %s/%s", got, minute(want), minute(20))
			}
		})
	}
}
