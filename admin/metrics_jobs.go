package admin

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/meshadmin/meshadmin/admin/internal/watch"
	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/nic"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// samples collects values that are read at a scrape. Of two with the same labels the first stands, since a job may give
// two procs one rank.
type samples struct {
	metrics []prometheus.Metric
	taken   map[string]bool
}

// add takes a name and a value for each label. A name that ends in _total is a counter's.
func (s *samples) add(name, help string, value float64, labels ...string) {
	var names, values []string
	for pair := range slices.Chunk(labels, 2) {
		names, values = append(names, pair[0]), append(values, strings.ToValidUTF8(pair[1], "?"))
	}
	kind, key := prometheus.GaugeValue, name+"\x00"+strings.Join(values, "\x00")
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	if !s.taken[key] {
		s.taken[key], s.metrics = true, append(s.metrics, prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, names, nil), kind, value, values...))
	}
}

func (s *samples) collect(out chan<- prometheus.Metric) {
	for _, metric := range s.metrics {
		out <- metric
	}
}

func oneIf(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

// jobSamples has the jobs of the mesh, and this host's own ranks and devices.
func (g *Gateway) jobSamples(ctx context.Context) prometheus.Collector {
	s := &samples{taken: map[string]bool{}}
	jobs, err := g.incidents.Jobs(ctx)
	if s.add("jobs_up", "Whether the jobs of the mesh could be listed.", oneIf(err == nil)); err != nil {
		jobs = nil
	}
	for _, job := range jobs {
		s.addJob(job)
	}
	self := g.mesh.Self()
	ctx, cancel := context.WithTimeout(ctx, settings.SingleHostTimeout.Get(g.settings))
	defer cancel()
	if own, err := mesh.ReadSignsOn(ctx, g.Client(), mesh.Options{}, self.Ref.String()); err == nil {
		for _, part := range own.Summaries {
			s.addRanks(self.Name, part, jobs)
		}
	}
	if mesh, collects := g.mesh.(collecting); collects {
		// nvidia-smi takes a good part of a second.
		own, _ := mesh.Evidence(ctx, self.Ref, evidence.Request{Brief: true, KeptDevices: time.Minute})
		for _, device := range own.Devices {
			s.addDevice(self.Name, device)
		}
	}
	return prometheus.CollectorFunc(s.collect)
}

var jobStates = []engine.JobState{engine.JobRunning, engine.JobFinished, engine.JobSlow, engine.JobStalled, engine.JobFailed, engine.JobUnclear}

// Prometheus gives the label job a meaning of its own.
const jobLabel = "job_name"

func (s *samples) addJob(job watch.Job) {
	for _, state := range jobStates {
		s.add("job_state", "1 for the state that a job is in.", oneIf(state == job.State), jobLabel, job.Name, "owner", job.Owner, "state", string(state))
	}
	add := func(name, help string, value float64) {
		s.add(name, help, value, jobLabel, job.Name, "owner", job.Owner)
	}
	add("job_ranks", "The ranks that a job has, or claims.", float64(job.Ranks))
	add("job_unseen_ranks", "Those of which nothing current is known.", float64(job.Unseen))
	if job.Rate > 0 || job.Timed {
		add("job_collectives_per_second", "Those of a job's typical rank, over the last hang-after.", job.Rate)
	}
	if job.Timed {
		add("job_wait_share", "The share of its time that a job's typical rank lately spent in collectives.", job.Waiting)
		add("job_delay_share", "The share of a job's time that was lately lost to its slowest rank.", job.DelayShare)
		add("job_slowest_rank", "The number of that rank.", float64(job.Slowest))
	}
}

// addRanks takes a job as this host alone sees it, which may know it by a shorter name than the mesh does.
func (s *samples) addRanks(host string, part mesh.JobSummary, jobs []watch.Job) {
	whole := watch.Job{JobSummary: mesh.JobSummary{Name: part.Name}}
	fitting := slices.DeleteFunc(slices.Clone(jobs), func(job watch.Job) bool {
		return job.FormerName != part.FormerName || job.Owner != part.Owner || !slices.Contains(job.Aliases, part.Name)
	})
	if len(fitting) == 1 {
		whole = fitting[0]
	}
	for _, rank := range part.Members {
		add := func(name, help string, value float64) {
			s.add(name, help, value, jobLabel, whole.Name, "host", host, "rank", strconv.Itoa(rank.Rank))
		}
		add("rank_still_seconds", "The time since the main thread of one of this host's ranks last worked.", rank.StillFor.Seconds())
		if rank.Counted {
			add("rank_collectives_per_second", "Those of one of this host's ranks, over the last hang-after.", rank.Rate)
		}
		if rank.Timed {
			add("rank_wait_share", "The share of its time that it lately spent in collectives.", rank.Waiting)
		}
		if rank.Timed && whole.Timed {
			delay := max(whole.Waiting-rank.Waiting, 0)
			add("rank_delay_share", "The share of its job's time that was lately lost to it.", delay)
		}
	}
}

func (s *samples) addDevice(host string, d evidence.Device) {
	add := func(name, help string, value float64, labels ...string) {
		s.add(name, help, value, append(labels, "host", host, "device", d.Name)...)
	}
	addKnown := func(name, help string, value *int64, scale float64) {
		if value != nil {
			add(name, help, float64(*value)*scale)
		}
	}
	if port := d.Port; port != nil {
		add("port_up", "Whether a port of this host can carry traffic.", oneIf(port.State == nic.Active))
		for counter, count := range port.Errors {
			add("port_errors_total", "Its error counters, by their names in sysfs.", float64(count), "counter", counter)
		}
	}
	if gpu := d.GPU; gpu != nil {
		add("gpu_up", "Whether a GPU of this host can be reached, and needs no reset.", oneIf(!gpu.Lost && !gpu.ResetRequired && !gpu.RemapFailed))
		add("gpu_throttled", "Whether anything but its power cap holds its clocks down.", oneIf(gpu.IsSlowed()))
		addKnown("gpu_utilization_ratio", "The share of the time in which it ran a kernel.", gpu.Utilization, 0.01)
		addKnown("gpu_memory_used_bytes", "Its memory in use.", gpu.MemoryUsed, 1<<20)
		addKnown("gpu_temperature_celsius", "Its temperature.", gpu.Temperature, 1)
		addKnown("gpu_uncorrected_errors_total", "Its uncorrectable memory errors since the driver was loaded.", gpu.UncorrectedErrors, 1)
	}
}
