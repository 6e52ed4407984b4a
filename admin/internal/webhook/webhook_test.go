package webhook

import (
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
)

func TestOtherLabelsGiveAnotherKey(t *testing.T) {
	long, seen := strings.Repeat("x", 5000), map[string]bool{}
	for _, labels := range []map[string]string{
		{"alertname": "A"}, {"alertname": "A", "a": "1", "b": "2"}, {"alertname": "A", "a": "1,b=2"}, {"alertname": "A:a=1"},
		{"a": long + "1"}, {"a": long + "2"}, {"token": "hush-1"}, {"token": "hush-2"}, {"a": "\x00"}, {"a": "\uFFFD"},
	} {
		got := key(labels)
		if seen[got] || len(got) > 600 || strings.Contains(got, "hush") || strings.Contains(got, "\x00") {
			t.Errorf("%.100v gives %q", labels, got)
		}
		seen[got] = true
	}
	if !seen["pipeline:A:_"] || !seen["pipeline:A:a=1,b=2"] {
		t.Errorf("got %v", seen)
	}
}

func TestWhatCannotBeShownIsLeftOut(t *testing.T) {
	now := time.Now()
	signal, err := read(dto.Alert{
		Labels: map[string]string{"instance": "[::1]:9100"}, StartsAt: "0001-01-01T00:00:00Z",
		Annotations: map[string]string{"value": "NaN", "threshold": "+Inf", "runbook_url": "javascript:alert(1)"},
	}, now)
	if err != nil || signal.Value != nil || signal.Threshold != nil || signal.RunbookURL != "" || signal.Host != "::1" || !signal.Since.Equal(now) || signal.Severity != "warning" {
		t.Errorf("got %+v, %v", signal, err)
	}
}
