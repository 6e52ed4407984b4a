package client

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strconv"

	"github.com/meshadmin/meshadmin/dto"
)

// Incidents calls the incident routes.
type Incidents struct {
	// Local reads the gateway's own list, even while another gateway watches the mesh.
	Local bool

	client *Client
}

// Incidents returns the calls about incidents.
func (c *Client) Incidents() Incidents { return Incidents{client: c} }

// IncidentFilter picks a page of incidents. What is left out takes its default.
type IncidentFilter struct {
	Status, Severity string
	Job              string
	Page, PageSize   int
}

// List fetches a page of incidents, latest firing first.
func (i Incidents) List(ctx context.Context, filter IncidentFilter) (dto.IncidentList, error) {
	call := i.request(http.MethodGet, "/incidents", nil)
	setGiven(call.query, "status", filter.Status)
	setGiven(call.query, "severity", filter.Severity)
	setGiven(call.query, "job", filter.Job)
	setGiven(call.query, "page", filter.Page)
	setGiven(call.query, "page_size", filter.PageSize)
	return fetch(ctx, i.client, call, func(list dto.IncidentList) bool { return list.Items != nil })
}

// Get fetches one incident.
func (i Incidents) Get(ctx context.Context, id int64) (dto.Incident, error) {
	return fetch(ctx, i.client, i.about(id, http.MethodGet, "", nil), isIncident)
}

// Events fetches the last entries of a timeline. A limit of 0 is the default.
func (i Incidents) Events(ctx context.Context, id int64, limit int) (dto.IncidentEventList, error) {
	call := i.about(id, http.MethodGet, "/events", nil)
	setGiven(call.query, "limit", limit)
	return fetch(ctx, i.client, call, func(list dto.IncidentEventList) bool { return list.Items != nil })
}

// Correlate fetches an incident with its diagnosis and the incidents around it.
func (i Incidents) Correlate(ctx context.Context, id int64) (dto.Correlation, error) {
	return fetch(ctx, i.client, i.about(id, http.MethodGet, "/correlation", nil), func(c dto.Correlation) bool { return isIncident(c.Incident) })
}

// Acknowledge says that somebody is on it.
func (i Incidents) Acknowledge(ctx context.Context, id int64, note string) (dto.Incident, error) {
	return fetch(ctx, i.client, i.about(id, http.MethodPost, "/ack", dto.IncidentNote{Note: note}), isIncident)
}

// Resolve ends an incident's episode.
func (i Incidents) Resolve(ctx context.Context, id int64, note string) (dto.Incident, error) {
	return fetch(ctx, i.client, i.about(id, http.MethodPost, "/resolve", dto.IncidentNote{Note: note}), isIncident)
}

// Silence stops an incident's notifications for a time.
func (i Incidents) Silence(ctx context.Context, id int64, silence dto.SilenceRequest) (dto.Incident, error) {
	return fetch(ctx, i.client, i.about(id, http.MethodPost, "/silence", silence), isIncident)
}

// Report fetches one attempt at explaining an incident. Attempt 0 is the one that counts.
func (i Incidents) Report(ctx context.Context, id int64, attempt int) (dto.Investigation, error) {
	call := i.about(id, http.MethodGet, "/investigation", nil)
	setGiven(call.query, "attempt", attempt)
	return fetch(ctx, i.client, call, isReport)
}

// Investigate asks for a new report, without waiting for it. languages is an Accept-Language value, or "".
func (i Incidents) Investigate(ctx context.Context, id int64, languages string) (dto.Investigation, error) {
	call := i.about(id, http.MethodPost, "/investigation", nil)
	call.languages = languages
	return fetch(ctx, i.client, call, isReport)
}

// Send posts alerts as Alertmanager does.
func (i Incidents) Send(ctx context.Context, alerts ...dto.Alert) (dto.AlertReceipt, error) {
	call := i.request(http.MethodPost, "/webhook", dto.AlertGroup{Alerts: append([]dto.Alert{}, alerts...)})
	return fetch(ctx, i.client, call, func(receipt dto.AlertReceipt) bool { return receipt.IncidentIDs != nil })
}

func (i Incidents) about(id int64, method, path string, body any) request {
	return i.request(method, "/incidents/"+strconv.FormatInt(id, 10)+path, body)
}

func (i Incidents) request(method, path string, body any) request {
	call := request{method: method, path: "/v1/alerts" + path, query: url.Values{}, body: body}
	setGiven(call.query, "local", i.Local)
	return call
}

func setGiven[T comparable](query url.Values, name string, value T) {
	var zero T
	if value != zero {
		query.Set(name, fmt.Sprint(value))
	}
}

func isIncident(i dto.Incident) bool { return i.ID > 0 }

func isReport(r dto.Investigation) bool { return r.Status != "" }
