package incident

import (
	"testing"
	"time"
)

func TestTheFirstCauseStaysUnlessMoreAreFound(t *testing.T) {
	var i Incident
	for n, c := range []struct {
		culprits []string
		summary  string
		event    EventType
		want     string
	}{
		{nil, "stuck", Fired, "stuck"},
		{[]string{"a"}, "a is blocked", Revised, "a is blocked"},
		{[]string{"a"}, "a was killed", Fired, "a is blocked"},
		{[]string{"b", "c"}, "b and c timed out", Fired, "a is blocked"},
		{[]string{"a", "b"}, "a and b are blocked", Revised, "a and b are blocked"},
	} {
		if event := i.Fire(Alert{Source: FromWatch, Culprits: c.culprits, Summary: c.summary}, time.Now()); event != c.event || i.Summary != c.want {
			t.Errorf("firing %d is %q, and leaves %q", n, event, i.Summary)
		}
	}
}

func TestTheWatchDoesNotReopenWhatAnOperatorResolved(t *testing.T) {
	var i Incident
	now := time.Now()
	crash := Alert{Source: FromWatch, Since: now}
	i.Fire(crash, now)
	i.Resolve(User, now.Add(time.Minute))
	if i.Fire(crash, now.Add(time.Hour)) != "" || i.Status != Resolved {
		t.Errorf("the same crash left %+v", i)
	}
	if crash.Since = now.Add(time.Hour); i.Fire(crash, crash.Since) != Reopened {
		t.Errorf("a later crash left %+v", i)
	}
}
