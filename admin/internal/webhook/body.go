package webhook

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/admin/internal/lifecycle"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/bounded"
)

// Limits on one request. They admit an alert on each of 16,000 hosts.
const (
	maxAlerts      = 20_000
	maxAlertFields = 2_000
)

// Read checks the body of a request, and returns its signals, with their text bounded and masked. They are
// made one at a time, so a storm takes little more memory than its body. Unlike in our own bodies, an unknown
// field is no mistake.
func Read(body []byte, now time.Time) (iter.Seq[lifecycle.Signal], error) {
	var group struct{ Alerts json.RawMessage }
	if err := json.Unmarshal(body, &group); err != nil {
		return nil, malformed(err)
	}
	if !bytes.HasPrefix(group.Alerts, []byte("[")) {
		return nil, errors.New(`alerts is missing, or is no list: send Alertmanager's body, such as {"alerts": [{"labels": {"alertname": "GPUIdle"}}]}`)
	}
	for n, text := range items(group.Alerts) {
		if n == maxAlerts {
			return nil, fmt.Errorf("the body has more than the limit of %d alerts: send fewer at once", maxAlerts)
		}
		if err := check(text); err != nil {
			return nil, fmt.Errorf("alerts[%d]: %w", n, err)
		}
	}
	return func(yield func(lifecycle.Signal) bool) {
		for _, text := range items(group.Alerts) {
			var alert dto.Alert
			_ = json.Unmarshal(text, &alert) // it has been checked
			if !yield(read(alert, now)) {
				return
			}
		}
	}, nil
}

// items goes through a list of valid JSON. Each text holds only until the next.
func items(list []byte) iter.Seq2[int, json.RawMessage] {
	return func(yield func(int, json.RawMessage) bool) {
		decoder := json.NewDecoder(bytes.NewReader(list))
		_, _ = decoder.Token()
		var text json.RawMessage
		for n := 0; decoder.More(); n++ {
			if decoder.Decode(&text) != nil || !yield(n, text) {
				return
			}
		}
	}
}

func malformed(err error) error {
	cause := strings.TrimPrefix(err.Error(), "json: ")
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		cause = strings.TrimSpace(wrong.Field + " cannot be a JSON " + wrong.Value)
	}
	return fmt.Errorf("the body is not that of Alertmanager's webhook: %.200s", cause)
}

// check reads an alert with pointers, since [dto.Alert] cannot tell null from an empty value, or an empty
// field from one that is left out.
func check(text []byte) error {
	if listed, members := bounded.Items(text); listed+members > maxAlertFields {
		return fmt.Errorf("it has more than the limit of %d labels, annotations and other fields", maxAlertFields)
	}
	var alert struct {
		Labels      map[string]*string `json:"labels"`
		Annotations map[string]*string `json:"annotations"`
		Status      *string            `json:"status"`
		StartsAt    *string            `json:"startsAt"`
	}
	if err := json.Unmarshal(text, &alert); err != nil {
		return malformed(err)
	}
	isEmpty := func(text *string) bool { return text != nil && *text == "" }
	hasNull := func(values map[string]*string) bool { return slices.Contains(slices.Collect(maps.Values(values)), nil) }
	switch {
	case hasNull(alert.Labels) || hasNull(alert.Annotations):
		return errors.New("the value of a label or an annotation must be a string, not null")
	case isEmpty(alert.Status) || isEmpty(alert.StartsAt):
		return errors.New("status and startsAt cannot be empty: leave them out instead")
	case len(alert.Labels) == 0:
		return errors.New("it has no labels: give at least alertname")
	case alert.Status != nil && *alert.Status != "firing" && *alert.Status != "resolved":
		return fmt.Errorf("status must be firing or resolved, not %.40q", *alert.Status)
	case alert.StartsAt != nil:
		if _, err := time.Parse(time.RFC3339, *alert.StartsAt); err != nil {
			return fmt.Errorf("startsAt must be an RFC 3339 time, not %.40q", *alert.StartsAt)
		}
	}
	return nil
}
