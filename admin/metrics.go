package admin

import (
	"bytes"
	"context"
	"strconv"
	"sync"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/common/expfmt"
	"github.com/sourcegraph/conc"

	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/internal/captures"
	"github.com/meshadmin/meshadmin/introspect"
)

const (
	metricsPrefix = "meshadmin_"
	// noOperation labels the requests that were refused before their route, or have none.
	noOperation = "none"
)

// operationKey is where a route leaves its id in the request's gin context.
type operationKey struct{}

// metrics is what a gateway counts as it goes. The rest is read at each scrape.
type metrics struct {
	requests  *prometheus.CounterVec
	durations *prometheus.HistogramVec
	// registry is built at the first scrape, to keep start-up short.
	registry func() *prometheus.Registry
}

func newMetrics() *metrics {
	m := &metrics{
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "http_requests_total", Help: "Requests that this gateway has answered.",
		}, []string{"operation", "code"}),
		durations: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "http_request_duration_seconds", Help: "How long this gateway took to answer.",
			Buckets: []float64{0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60},
		}, []string{"operation"}),
	}
	m.registry = sync.OnceValue(func() *prometheus.Registry {
		return registryOf(m.requests, m.durations, prometheus.CollectorFunc(collectCaptures),
			collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	})
	return m
}

func registryOf(all ...prometheus.Collector) *prometheus.Registry {
	registry := prometheus.NewRegistry()
	prometheus.WrapRegistererWithPrefix(metricsPrefix, registry).MustRegister(all...)
	return registry
}

// count runs around every route. No label comes from the request, so no caller can add series.
// The watch's own calls are left out, since they would drown those of the users.
func (m *metrics) count(c *gin.Context) {
	if c.Request.Context().Value(ownCall{}) != nil {
		return
	}
	began := time.Now()
	c.Next()
	operation := c.GetString(operationKey{})
	if operation == "" {
		operation = noOperation
	}
	m.requests.WithLabelValues(operation, strconv.Itoa(c.Writer.Status())).Inc()
	m.durations.WithLabelValues(operation).Observe(time.Since(began).Seconds())
}

func collectCaptures(out chan<- prometheus.Metric) {
	byEnding := []string{"kind", "outcome"}
	count := prometheus.NewDesc("captures_total", "Captures of this host's procs that have ended, asked for or not.", byEnding, nil)
	seconds := prometheus.NewDesc("capture_seconds_total", "The time that those captures took, waiting included.", byEnding, nil)
	running := prometheus.NewDesc("captures_in_flight", "Captures of this host's procs that run or wait for their turn.", []string{"kind"}, nil)
	ended, inFlight := captures.Read()
	for ending, total := range ended {
		out <- prometheus.MustNewConstMetric(count, prometheus.CounterValue, float64(total.Count), ending.Kind, ending.Outcome)
		out <- prometheus.MustNewConstMetric(seconds, prometheus.CounterValue, total.Time.Seconds(), ending.Kind, ending.Outcome)
	}
	for kind, n := range inFlight {
		out <- prometheus.MustNewConstMetric(running, prometheus.GaugeValue, float64(n), kind)
	}
}

func gauge(name, help string, value int) prometheus.Collector {
	return prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return float64(value) })
}

func gaugeByStatus[Status ~string](name, help string, counts map[Status]int) prometheus.Collector {
	gauges := prometheus.NewGaugeVec(prometheus.GaugeOpts{Name: name, Help: help}, []string{"status"})
	for status, n := range counts {
		gauges.WithLabelValues(string(status)).Set(float64(n))
	}
	return gauges
}

func (g *Gateway) memberGauge() prometheus.Collector {
	counts := map[introspect.HostStatus]int{introspect.HostAlive: 0, introspect.HostUnreachable: 0, introspect.HostLeft: 0}
	for _, member := range g.mesh.Members() {
		counts[member.Status]++
	}
	return gaugeByStatus("members", "Hosts of the mesh, as this agent sees them.", counts)
}

// incidentGauges leaves the counts out if they are unknown, since 0 would say that all is well.
func (g *Gateway) incidentGauges(ctx context.Context) []prometheus.Collector {
	const name, help = "incident_store_up", "Whether the incidents could be counted."
	counts, err := g.incidents.Counts(ctx)
	if err != nil {
		return []prometheus.Collector{gauge(name, help, 0)}
	}
	return []prometheus.Collector{
		gauge(name, help, 1),
		gauge("incidents_open", "Incidents that nobody has acknowledged, silenced or resolved.", counts.Incidents[incident.Open]),
		gaugeByStatus("incidents", "Incidents in the store.", counts.Incidents),
		gaugeByStatus("investigations", "Investigations in the store.", counts.Investigations),
	}
}

func (g *Gateway) getMetrics(c call) (any, error) {
	var jobs prometheus.Collector
	var reading conc.WaitGroup // either may wait for a leader that is silent
	reading.Go(func() { jobs = g.jobSamples(c.Context()) })
	incidents := g.incidentGauges(c.Context())
	reading.Wait()
	ofMesh := registryOf(append(incidents, g.memberGauge(), jobs)...)
	families, err := prometheus.Gatherers{g.metrics.registry(), ofMesh}.Gather()
	if err != nil {
		return nil, err
	}
	var text bytes.Buffer
	for _, family := range families {
		if _, err := expfmt.MetricFamilyToText(&text, family); err != nil {
			return nil, err
		}
	}
	return text.Bytes(), nil
}
