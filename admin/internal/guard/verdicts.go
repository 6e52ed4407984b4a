package guard

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/admin/internal/watch"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/introspect"
)

const (
	// shareFor is how long one look at a job serves all its runs.
	shareFor = 500 * time.Millisecond
	// trustFor is how long a diagnosis of a fault holds while the signs stay the same.
	trustFor = time.Minute
	// trustHealthyFor is longer, since a job that is idle shows the same signs for days. It ends, since not all that can hang shows in them.
	trustHealthyFor = 5 * time.Minute
)

// question asks how a run's job is doing.
type question struct {
	Launch string `json:"launch"`
	Places []byte `json:"places,omitempty"`
	// Several is set if the run has more than one job, so that no other run's answer will do.
	Several bool `json:"several,omitempty"`
	// Fresh asks for a diagnosis that begins after the question.
	Fresh bool `json:"fresh,omitempty"`
	// Down has the hosts that the asker cannot reach.
	Down []string `json:"down,omitempty"`
}

// verdict is how the jobs of a run are doing. It is the zero value if they show no sign of a fault.
type verdict struct {
	Diagnosis *dto.Diagnosis `json:"diagnosis,omitempty"`
	// Job is the first that is at fault, or else the first.
	Job dto.Job `json:"job"`
	// Age is how long ago its fault began, and Still how long all that runs of the jobs has stood still.
	Age   time.Duration `json:"age,omitempty"`
	Still time.Duration `json:"still,omitempty"`
	// Blind is set if a part of them is out of the reach of the asker or of the one who answers.
	Blind bool `json:"blind,omitempty"`
	// Rewatched is how long ago an agent of the jobs began anew, while its clocks may yet hide a hang.
	Rewatched time.Duration `json:"rewatched,omitempty"`
	// Hosts counts those of Job, and Saves names the ones that keep the evidence.
	Hosts int      `json:"hosts,omitempty"`
	Saves []string `json:"saves,omitempty"`
}

// hung holds for a job that has failed too, while the rest of it waits.
func (v verdict) hung() bool { return v.Job.State == string(engine.JobStalled) || v.Job.StillForMS > 0 }

func (v verdict) died() bool {
	return v.Job.State == string(engine.JobFailed) && v.Job.Verdict != string(engine.Inconclusive)
}

func (v verdict) well() bool {
	return v.Diagnosis == nil || v.Job.Verdict == string(engine.Healthy) || v.Job.State == string(engine.JobSlow)
}

// mostSavers of a job's hosts each take a snapshot. Every one is a diagnosis of the whole job.
const mostSavers = 8

// verdictOf takes a diagnosis that began some time ago, and has held since.
func verdictOf(report *engine.Report, ago time.Duration, down []string) (v verdict) {
	if report == nil || len(report.Jobs) == 0 {
		return v
	}
	lead := slices.IndexFunc(report.Jobs, func(j engine.Job) bool { return j.State == engine.JobStalled || j.StillFor > 0 })
	if lead < 0 {
		lead = max(slices.IndexFunc(report.Jobs, func(j engine.Job) bool { return j.Verdict != engine.Healthy }), 0)
	}
	job := report.Jobs[lead]
	v.Diagnosis, v.Job = new(dto.FromReport(watch.Abridge(report))), dto.FromJobs(report.Jobs[lead : lead+1]).Jobs[0]
	v.Job.Hosts, v.Hosts, v.Saves = nil, len(job.Hosts), job.Hosts[:min(len(job.Hosts), mostSavers)]
	v.Still, v.Age = job.StillFor, claimsKept
	for _, other := range report.Jobs {
		v.Blind = v.Blind || other.Unseen > 0 || slices.ContainsFunc(down, func(host string) bool { return slices.Contains(other.Hosts, host) })
		if other.State != engine.JobFinished {
			v.Still = min(v.Still, other.StillFor)
		}
	}
	if v.Still > 0 {
		v.Still += ago
	}
	for _, finding := range slices.Concat(report.RootCauses, report.Open) {
		if finding.Fault == job.Fault && !finding.Since.IsZero() {
			v.Age = time.Since(finding.Since)
		}
	}
	return v
}

// verdicts are the last diagnoses that this gateway ran for guards.
type verdicts struct {
	// turn guards the rest. A thousand guards that ask at once so wait for one diagnosis.
	turn     chan struct{}
	byLaunch map[string]*judgement
}

type judgement struct {
	places []byte
	signs  mesh.Signs
	// report is nil if the signs gave no reason for one.
	report                  *engine.Report
	polled, began, finished time.Time
}

func (j *judgement) holdsWith(signs mesh.Signs) bool {
	switch {
	case j.report == nil || j.report.Verdict == engine.Inconclusive || j.signs.Key != signs.Key:
		return false
	case j.report.Verdict == engine.Healthy:
		return time.Since(j.began) < trustHealthyFor
	}
	return time.Since(j.began) < trustFor
}

// ask has the first gateway in line answer, and tells it which hosts we cannot reach.
func (g *Guards) ask(ctx context.Context, q question) (verdict, error) {
	for _, host := range g.Mesh.Members() {
		if host.Status == introspect.HostUnreachable {
			q.Down = append(q.Down, host.Name)
		}
	}
	if answer, answered := askFirst[verdict](ctx, g.Peers, watch.DiagnosisDeadline+claimTime, message{Question: &q}); answered {
		return answer, nil
	}
	return g.judge(ctx, q)
}

func (g *Guards) judge(ctx context.Context, q question) (verdict, error) {
	asked := time.Now()
	select {
	case g.verdicts.turn <- struct{}{}:
		defer func() { <-g.verdicts.turn }()
	case <-ctx.Done():
		return verdict{}, ctx.Err()
	}
	last := g.verdicts.byLaunch[q.Launch]
	if last == nil || !bytes.Equal(last.places, q.Places) || q.Several != (last.signs.Jobs > 1) {
		last = new(judgement)
	}
	if q.Fresh && last.began.Before(asked) || !q.Fresh && last.polled.Before(asked.Add(-shareFor)) {
		var err error
		if last, err = g.look(ctx, q, *last); err != nil {
			return verdict{}, err
		}
		g.verdicts.keep(last, q)
	}
	v := verdictOf(last.report, last.polled.Sub(last.finished), q.Down)
	for fault, gap := range last.signs.Breaks {
		if fault != "" && time.Now().Before(gap.Doubt) {
			v.Rewatched = max(time.Since(gap.End), 1)
		}
	}
	return v, nil
}

// look polls, and diagnoses if that gives a reason.
func (g *Guards) look(ctx context.Context, q question, last judgement) (_ *judgement, err error) {
	options, began := g.options(q.Launch, q.Places), time.Now()
	now := judgement{places: q.Places, began: began}
	if now.signs, err = mesh.ReadSigns(ctx, g.API, options); err != nil {
		return nil, err
	}
	switch now.polled = time.Now(); {
	case !q.Fresh && last.holdsWith(now.signs):
		now.report, now.began, now.finished = last.report, last.began, last.finished
	case now.signs.Suspect:
		if now.report, err = g.Diagnose(ctx, g.API, options); err != nil {
			return nil, err
		}
		now.polled, now.finished = time.Now(), time.Now()
	}
	return &now, nil
}

func (g *Guards) options(launch string, places []byte) mesh.Options {
	return mesh.Options{Launch: launch, Places: places, DefaultHangAfter: g.Settings.DefaultHangAfter(), Deadline: watch.DiagnosisDeadline, SkipPace: true}
}

func (v *verdicts) keep(j *judgement, q question) {
	if v.byLaunch == nil {
		v.byLaunch = map[string]*judgement{}
	}
	maps.DeleteFunc(v.byLaunch, func(_ string, old *judgement) bool { return time.Since(old.polled) > trustFor })
	if v.byLaunch[q.Launch] = j; j.signs.Jobs == 1 {
		for _, launch := range j.signs.Launches {
			v.byLaunch[launch] = j
		}
	}
}
