package clientcmd

import (
	"cmp"
	"maps"
	"math"
	"regexp"
	"slices"

	"github.com/google/pprof/profile"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/pyspy"
)

// share is the part of a profile's samples whose innermost line of the user's own code is one place.
type share struct {
	dto.Location
	Percent     float64  `json:"percent"`
	BasePercent *float64 `json:"base_percent,omitempty"`
}

func (s share) String() string { return place(pyspy.Frame{Name: s.Function, Line: s.Line}, s.File) }

// extent counts the procs and the samples of a profile.
func extent(p *profile.Profile) (procs int, samples int64) {
	seen := map[string]bool{}
	for _, sample := range p.Sample {
		seen[label(sample, "reference")] = true
		samples += sample.Value[0]
	}
	return len(seen), samples
}

func label(sample *profile.Sample, key string) string { return cmp.Or(sample.Label[key]...) }

var wholeRank = regexp.MustCompile(`^rank\d+$`)

// split parts the samples of one proc from those of its peers. A rank's peers are ranks: its
// launcher and its loaders differ from it by nature.
func split(p *profile.Profile, reference string) (own, peers *profile.Profile) {
	isOwn := func(sample *profile.Sample) bool { return label(sample, "reference") == reference }
	isRank := func(sample *profile.Sample) bool { return wholeRank.MatchString(label(sample, "proc")) }
	own, peers = p.Copy(), p.Copy()
	own.Sample = slices.DeleteFunc(own.Sample, func(sample *profile.Sample) bool { return !isOwn(sample) })
	ranksOnly := slices.ContainsFunc(own.Sample, isRank)
	peers.Sample = slices.DeleteFunc(peers.Sample, func(sample *profile.Sample) bool { return isOwn(sample) || ranksOnly && !isRank(sample) })
	return own.Compact(), peers.Compact()
}

// topShares lists the largest shares or, with a base, those that differ most from it.
func topShares(p, base *profile.Profile) []share {
	const most = 10
	percents, basePercents := percentsOf(p), map[dto.Location]float64{}
	if base != nil {
		basePercents = percentsOf(base)
	}
	places := maps.Clone(basePercents)
	maps.Copy(places, percents)

	shares := []share{}
	for at := range places {
		entry := share{Location: at, Percent: percents[at]}
		if base != nil {
			entry.BasePercent = new(basePercents[at])
		}
		shares = append(shares, entry)
	}
	weight := func(s share) float64 { return math.Round(10 * math.Abs(s.Percent-basePercents[s.Location])) }
	slices.SortFunc(shares, func(a, b share) int {
		return cmp.Or(cmp.Compare(weight(b), weight(a)), cmp.Compare(b.Percent, a.Percent), cmp.Compare(a.String(), b.String()))
	})
	return shares[:min(len(shares), most)]
}

func percentsOf(p *profile.Profile) map[dto.Location]float64 {
	_, total := extent(p)
	percents := map[dto.Location]float64{}
	for _, sample := range p.Sample {
		var frames []pyspy.Frame
		for _, location := range sample.Location {
			for _, line := range location.Line {
				frames = append(frames, pyspy.Frame{Name: line.Function.Name, Filename: line.Function.Filename, Line: int(line.Line)})
			}
		}
		if len(frames) > 0 {
			lead := frames[max(slices.IndexFunc(frames, isOwn), 0)]
			percents[dto.Location{File: lead.Filename, Line: lead.Line, Function: lead.Name}] += 100 * float64(sample.Value[0]) / float64(total)
		}
	}
	return percents
}
