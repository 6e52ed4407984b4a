package dto

import (
	"encoding/json"
	"maps"
	"math"
	"time"

	"github.com/meshadmin/meshadmin/engine"
)

// FromReport gives the wire form of a diagnosis.
func FromReport(report *engine.Report) Diagnosis {
	states := maps.Clone(report.States)
	if states == nil {
		states = map[string]string{}
	}
	return Diagnosis{
		Verdict:    string(report.Verdict),
		Summary:    report.Summary,
		Reason:     report.Reason,
		RootCauses: toWire(report.RootCauses, fromFinding),
		Open:       toWire(report.Open, fromFinding),
		Strategy:   string(report.Strategy),
		ProbesRun:  report.ProbesRun,
		MaxProbes:  report.MaxProbes,
		ElapsedMS:  milliseconds(report.Elapsed),
		DeadlineMS: milliseconds(report.Deadline),
		BlindSpots: toWire(report.BlindSpots, fromBlindSpot),
		Hints:      toWire(report.Hints, func(hint engine.Hint) Hint { return Hint(hint) }),
		Trail:      toWire(report.Trail, fromTrailEntry),
		Unexamined: listed(report.Unexamined),
		States:     states,
		Jobs:       FromJobs(report.Jobs).Jobs,
		Snapshot:   report.Snapshot,
	}
}

// Typed gives the diagnosis as the engine has it. A number in the trail comes back as a float64.
func (d Diagnosis) Typed() *engine.Report {
	return &engine.Report{
		Verdict:    engine.Verdict(d.Verdict),
		Summary:    d.Summary,
		Reason:     d.Reason,
		RootCauses: fromWire(d.RootCauses, Finding.typed),
		Open:       fromWire(d.Open, Finding.typed),
		Strategy:   engine.Strategy(d.Strategy),
		ProbesRun:  d.ProbesRun,
		MaxProbes:  d.MaxProbes,
		Elapsed:    duration(d.ElapsedMS),
		Deadline:   duration(d.DeadlineMS),
		BlindSpots: fromWire(d.BlindSpots, BlindSpot.typed),
		Hints:      fromWire(d.Hints, func(hint Hint) engine.Hint { return engine.Hint(hint) }),
		Trail:      fromWire(d.Trail, TrailEntry.typed),
		Unexamined: d.Unexamined,
		States:     d.States,
		Jobs:       fromWire(d.Jobs, Job.typed),
		Snapshot:   d.Snapshot,
	}
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

func duration(ms float64) time.Duration {
	return time.Duration(math.Round(ms*1000)) * time.Microsecond
}

func fromFinding(finding engine.Finding) Finding {
	return Finding{
		Component: finding.Component,
		State:     finding.State,
		Resource:  finding.Resource,
		Reference: finding.Reference,
		Host:      finding.Host,
		PID:       finding.PID,
		Location:  (*Location)(finding.Location),
		Chain:     toWire(finding.Chain, func(step engine.Step) ChainStep { return ChainStep(step) }),
		Advice:    finding.Advice,
		Job:       finding.Job,
		Thread:    finding.Thread,
		Certainty: finding.Certainty,
		Evidence:  finding.Evidence,
		Fault:     finding.Fault,
		Since:     finding.Since.UTC().Truncate(time.Millisecond),
		Until:     finding.Until.UTC().Truncate(time.Millisecond),
	}
}

func (f Finding) typed() engine.Finding {
	return engine.Finding{
		Component: f.Component,
		State:     f.State,
		Resource:  f.Resource,
		Reference: f.Reference,
		Host:      f.Host,
		PID:       f.PID,
		Location:  (*engine.Location)(f.Location),
		Chain:     fromWire(f.Chain, func(step ChainStep) engine.Step { return engine.Step(step) }),
		Advice:    f.Advice,
		Job:       f.Job,
		Thread:    f.Thread,
		Certainty: f.Certainty,
		Evidence:  f.Evidence,
		Fault:     f.Fault,
		Since:     f.Since,
		Until:     f.Until,
	}
}

func fromBlindSpot(spot engine.BlindSpot) BlindSpot {
	return BlindSpot{Component: spot.Component, Fact: spot.Fact, Status: string(spot.Status), Note: spot.Note}
}

func (s BlindSpot) typed() engine.BlindSpot {
	return engine.BlindSpot{Component: s.Component, Fact: s.Fact, Status: engine.Status(s.Status), Note: s.Note}
}

func fromTrailEntry(entry engine.TrailEntry) TrailEntry {
	return TrailEntry{
		Component: entry.Component,
		Resource:  entry.Resource,
		Fact:      entry.Fact,
		Value:     entry.Value,
		Status:    string(entry.Status),
		Note:      entry.Note,
		More:      entry.More,
		ElapsedMS: milliseconds(entry.Elapsed),
	}
}

func (e TrailEntry) typed() engine.TrailEntry {
	value := e.Value
	if number, ok := value.(json.Number); ok {
		value, _ = number.Float64()
	}
	return engine.TrailEntry{
		Component: e.Component,
		Resource:  e.Resource,
		Fact:      e.Fact,
		Value:     value,
		Status:    engine.Status(e.Status),
		Note:      e.Note,
		More:      e.More,
		Elapsed:   duration(e.ElapsedMS),
	}
}
