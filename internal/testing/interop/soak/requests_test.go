//go:build interop

package soak

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
	"github.com/meshadmin/meshadmin/openapi"
)

// caller makes a connection for each request, as curl does.
var caller = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: testenv.Patience}

func (h *host) call(ctx context.Context, method, path, body string) (status int, answer []byte, err error) {
	request, err := http.NewRequestWithContext(ctx, method, h.url+path, strings.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	request.Header.Set("Authorization", "Bearer "+h.token)
	response, err := caller.Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	answer, err = io.ReadAll(response.Body)
	return response.StatusCode, answer, err
}

var bodies = map[string]string{
	"pyspyProfileSvg":     `{"duration_s": 1, "rate_hz": 20}`,
	"queryProxy":          `{"sql": "SELECT name, count(*) FROM pyspy_frames GROUP BY name"}`,
	"acknowledgeIncident": `{}`,
	"silenceIncident":     `{"until": "1h", "reason": "known"}`,
	"resolveIncident":     `{}`,
}

// callers go through the table of operations, so a new route is soaked without further ado.
type callers struct {
	t  testing.TB
	mu sync.Mutex
	// successes and refusals are by operation. A refusal is the last answer that was no success.
	successes map[string]int
	refusals  map[string]string
}

func (c *callers) call(h *host, operation openapi.Operation, path, body string) []byte {
	status, answer, err := h.call(c.t.Context(), operation.Method, path, body)
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case err != nil || status == http.StatusInternalServerError:
		c.t.Errorf("%s of %s gave %d %.500s, %v", path, h.name, status, answer, err)
	case status == operation.Status():
		c.successes[operation.ID]++
	default: // a loaded machine can make any call run out of time
		c.refusals[operation.ID] = fmt.Sprintf("%d %.300s", status, answer)
	}
	return answer
}

// everyRoute asks one gateway about the other host's steady job, and takes a new alert through its life.
func (c *callers) everyRoute(gateway, other *host, round int) {
	alert := fmt.Sprintf(`{"alerts": [{"labels": {"alertname": "GPUIdle", "severity": "critical", "gpu": "%d"}}]}`, round)
	proc, kept, incident := url.PathEscape(other.steadyRef), dto.KeptProfile{}, "0"
	var recordings sync.WaitGroup
	defer recordings.Wait()
	for _, operation := range openapi.Operations() {
		path := strings.NewReplacer("{reference}", proc, "{proc_reference}", proc, "{profile}", "goroutine", "{file}", "index.html",
			"{profile_id}", kept.ID, "{id}", incident, "{job}", "steady-"+other.name).Replace(operation.Path)
		switch operation.ID {
		case "receiveAlerts":
			var receipt dto.AlertReceipt
			if json.Unmarshal(c.call(gateway, operation, path, alert), &receipt) == nil && len(receipt.IncidentIDs) > 0 {
				incident = fmt.Sprint(receipt.IncidentIDs[0])
			}
		case "keepProfile":
			_ = json.Unmarshal(c.call(gateway, operation, path+"?seconds=1&rate=20&proc="+url.QueryEscape(other.steadyRef), ""), &kept)
		case "getProfile":
			recordings.Go(func() {
				c.call(gateway, operation, path+"?seconds=1&rate=20&proc="+url.QueryEscape(gateway.steadyRef), "")
			})
		case "pyspyProfileSvg", "diagnose", "correlateIncident":
			recordings.Go(func() { c.call(gateway, operation, path, bodies[operation.ID]) })
		default:
			c.call(gateway, operation, path, bodies[operation.ID])
		}
	}

	impatient, leave := context.WithTimeout(c.t.Context(), 200*time.Millisecond)
	defer leave()
	_, _, _ = gateway.call(impatient, "GET", "/v1/profile?seconds=60&rate=20&proc="+url.QueryEscape(other.steadyRef), "")
	_, _, _ = gateway.call(c.t.Context(), "GET", fmt.Sprint("/v1/absent", round), "")
}

// poll keeps up requests over kept connections, as an open page does, until ctx ends.
func (c *callers) poll(ctx context.Context, hosts []*host) {
	for n := 0; ; n++ {
		select {
		case <-ctx.Done():
			return
		case <-time.After(100 * time.Millisecond):
		}
		if _, err := hosts[n%2].api.Resolve(ctx, hosts[n/2%2].steadyRef); err != nil && ctx.Err() == nil {
			c.t.Errorf("resolving a steady job: %v", err)
			return
		}
	}
}

func (c *callers) report() {
	total := 0
	for _, operation := range openapi.Operations() {
		total += c.successes[operation.ID]
		if refusal := c.refusals[operation.ID]; c.successes[operation.ID] == 0 {
			c.t.Errorf("%s never succeeded: %s", operation.ID, refusal)
		} else if refusal != "" {
			c.t.Logf("%s succeeded %d times, and also gave %s", operation.ID, c.successes[operation.ID], refusal)
		}
	}
	c.t.Logf("%d successful calls of %d operations, beside ten a second of one", total, len(c.successes))
}
