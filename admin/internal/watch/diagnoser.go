package watch

import (
	"context"
	"sync"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/openapi/client"
)

const (
	// DiagnosisDeadline bounds the diagnoses that nobody asked for.
	DiagnosisDeadline = 30 * time.Second
	// diagnosisLasts is how long one diagnosis serves the alerts of a storm. Each samples the job.
	diagnosisLasts = 5 * time.Second
)

// DiagnoseFunc is [mesh.Diagnose], or what a gateway was given in its place.
type DiagnoseFunc = func(context.Context, *client.Client, mesh.Options) (*engine.Report, error)

// Diagnoser examines the mesh with the gateway's own settings, for the watch and for alerts.
type Diagnoser struct {
	api      *client.Client
	diagnose DiagnoseFunc
	settings *settings.Values
	seen     lastSeen

	// The rest is the last diagnosis for an alert.
	mu           sync.Mutex
	began, ended time.Time
	report       *engine.Report
	err          error
}

// NewDiagnoser returns a Diagnoser that is safe for concurrent use.
func NewDiagnoser(api *client.Client, diagnose DiagnoseFunc, values *settings.Values) *Diagnoser {
	return &Diagnoser{api: api, diagnose: diagnose, settings: values}
}

// Poll reads the signs of a fault, without sampling the job.
func (d *Diagnoser) Poll(ctx context.Context) (mesh.Signs, error) {
	options, err := d.options()
	if err != nil {
		return mesh.Signs{}, err
	}
	began := time.Now()
	signs, err := mesh.ReadSigns(ctx, d.api, options)
	if err == nil {
		d.seen.notePoll(signs, time.Since(began))
	}
	return signs, err
}

// options are the same for a poll and a diagnosis, so that the two agree.
func (d *Diagnoser) options() (mesh.Options, error) {
	places, err := mesh.ReadPlaces(settings.Places.Get(d.settings))
	return mesh.Options{DefaultHangAfter: d.settings.DefaultHangAfter(), Deadline: DiagnosisDeadline, Places: places}, err
}

// Diagnose runs a new diagnosis.
func (d *Diagnoser) Diagnose(ctx context.Context) (*engine.Report, error) { return d.run(ctx, false) }

// run takes a snapshot for the watch, unless all jobs here are those of runs, which save their own.
func (d *Diagnoser) run(ctx context.Context, forWatch bool) (*engine.Report, error) {
	options, err := d.options()
	if err != nil {
		return nil, err
	}
	options.SnapshotOfFault = forWatch && !d.settings.OfRuns()
	options.SampleLaggards = forWatch && settings.SampleEvery.Get(d.settings) > 0
	report, err := d.diagnose(ctx, d.api, options)
	if err == nil && forWatch {
		d.seen.noteDiagnosis(report)
	}
	return report, err
}

// ForAlert diagnoses the mesh for an incident. The faults that do not overlap it are left out, and
// returned as others.
func (d *Diagnoser) ForAlert(ctx context.Context, i incident.Incident) (_ *dto.Diagnosis, others []dto.Finding, _ error) {
	report, at, err := d.recent(ctx, i.LastFiredAt)
	if err != nil {
		return nil, nil, err
	}
	report, rest := overlapping(report, at, i)
	return new(dto.FromReport(Abridge(report))), dto.FromReport(&engine.Report{RootCauses: rest}).RootCauses, nil
}

// recent returns a diagnosis that began no more than a moment before an alert fired, and when it did.
// So alerts that come together share one.
func (d *Diagnoser) recent(ctx context.Context, firedAt time.Time) (*engine.Report, time.Time, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if time.Since(d.ended) < diagnosisLasts && firedAt.Sub(d.began) < time.Second {
		return d.report, d.began, d.err
	}
	began := time.Now()
	report, err := d.Diagnose(ctx)
	if ctx.Err() != nil {
		return nil, began, ctx.Err() // this caller left, which says nothing of the mesh
	}
	d.began, d.ended, d.report, d.err = began, time.Now(), nil, err
	if err == nil {
		// All findings stay, or those of an old fault could crowd out the one that overlaps an alert.
		d.report = Abridge(report)
		d.report.RootCauses, d.report.Open = report.RootCauses, report.Open
	}
	return d.report, d.began, d.err
}
