package pyspy

import (
	"maps"
	"strconv"
	"time"

	"github.com/google/pprof/profile"
)

// ProcSamples is the recording of one proc.
type ProcSamples struct {
	// Labels go on each of its samples.
	Labels  map[string]string
	Samples []Sample
}

// Profile converts recordings that were made at the same time and rate. A sample's first value
// is its count, and its second the time which that stands for. Beside the labels of its proc it
// has thread, tid if that is known, and main on the main thread.
func Profile(rate int, procs ...ProcSamples) *profile.Profile {
	wall := &profile.ValueType{Type: "wall", Unit: "nanoseconds"}
	b := profileBuilder{
		Profile: &profile.Profile{
			SampleType: []*profile.ValueType{{Type: "samples", Unit: "count"}, wall},
			PeriodType: wall,
			Period:     int64(time.Second) / int64(max(rate, 1)),
			// Without a mapping that claims to have everything, pprof goes looking for symbols.
			Mapping: []*profile.Mapping{{ID: 1, HasFunctions: true, HasFilenames: true, HasLineNumbers: true, HasInlineFrames: true}},
		},
		functions: map[place]*profile.Function{},
		locations: map[place]*profile.Location{},
	}
	for _, proc := range procs {
		for _, sample := range proc.Samples {
			b.add(sample, proc.Labels)
		}
	}
	return b.Profile
}

type place struct {
	function, file string
	line           int
}

type profileBuilder struct {
	*profile.Profile
	functions map[place]*profile.Function
	locations map[place]*profile.Location
}

func (b *profileBuilder) add(sample Sample, procLabels map[string]string) {
	converted := &profile.Sample{Value: []int64{sample.Count, sample.Count * b.Period}, Label: map[string][]string{}}
	labels := sample.Thread.labels()
	maps.Copy(labels, procLabels)
	for key, value := range labels {
		converted.Label[key] = []string{value}
	}
	for _, frame := range sample.Frames {
		converted.Location = append(converted.Location, b.location(frame))
	}
	b.Sample = append(b.Sample, converted)
}

func (t Thread) labels() map[string]string {
	labels := map[string]string{}
	switch {
	case t.Name != "":
		labels["thread"] = t.Name
	case t.Main:
		labels["thread"] = "MainThread"
	case t.OSID != 0:
		labels["thread"] = strconv.FormatUint(t.OSID, 10)
	default:
		labels["thread"] = "0x" + strconv.FormatUint(t.ID, 16)
	}
	if t.OSID != 0 {
		labels["tid"] = strconv.FormatUint(t.OSID, 10)
	}
	if t.Main {
		labels["main"] = "true"
	}
	return labels
}

func (b *profileBuilder) location(frame Frame) *profile.Location {
	at := place{frame.function(), frame.Filename, frame.Line}
	if b.locations[at] == nil {
		b.locations[at] = &profile.Location{
			ID:      uint64(len(b.Location) + 1),
			Mapping: b.Mapping[0],
			Line:    []profile.Line{{Function: b.function(place{function: at.function, file: at.file}), Line: int64(at.line)}},
		}
		b.Location = append(b.Location, b.locations[at])
	}
	return b.locations[at]
}

func (b *profileBuilder) function(at place) *profile.Function {
	if b.functions[at] == nil {
		// With a SystemName, pprof would take <module> for a C++ template and strip it.
		b.functions[at] = &profile.Function{ID: uint64(len(b.Function) + 1), Name: at.function, Filename: at.file}
		b.Function = append(b.Function, b.functions[at])
	}
	return b.functions[at]
}
