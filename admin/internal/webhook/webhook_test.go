package webhook

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/admin/internal/lifecycle"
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
	signal := read(dto.Alert{
		Labels: map[string]string{"instance": "[::1]:9100"}, StartsAt: "0001-01-01T00:00:00Z",
		Annotations: map[string]string{"value": "NaN", "threshold": "+Inf", "runbook_url": "javascript:alert(1)"},
	}, now)
	if signal.Value != nil || signal.Threshold != nil || signal.RunbookURL != "" || signal.Host != "::1" || !signal.Since.Equal(now) || signal.Severity != "warning" {
		t.Errorf("got %+v", signal)
	}
}

func body(alerts int, alert string) []byte {
	return []byte(`{"alerts": [` + strings.Repeat(alert+",", alerts-1) + alert + `]}`)
}

func withLabels(n int) string {
	var labels []string
	for i := range n {
		labels = append(labels, fmt.Sprintf(`"l%d": ""`, i))
	}
	return `{"labels": {` + strings.Join(labels, ",") + `}}`
}

func TestABodyIsRefusedAtItsLimits(t *testing.T) {
	if signals, err := Read(body(maxAlerts, withLabels(1)), time.Now()); err != nil || len(slices.Collect(signals)) != maxAlerts {
		t.Errorf("a body at the limit gives %v, or lacks signals", err)
	}
	for want, text := range map[string][]byte{
		"alerts[0]: it has no labels":                           body(1_000_000, "{}"),
		"the limit of 20000 alerts":                             body(maxAlerts+1, withLabels(1)),
		"alerts[0]: it has more than the limit of 2000 labels,": body(1, withLabels(maxAlertFields)),
	} {
		if _, err := Read(text, time.Now()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func BenchmarkRead(b *testing.B) {
	for name, text := range map[string][]byte{"refused": body(1_700_000, "{}"), "16000-alerts": body(16_000, withLabels(8))} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if signals, err := Read(text, time.Now()); err == nil {
					signals(func(lifecycle.Signal) bool { return true })
				}
			}
		})
	}
}
