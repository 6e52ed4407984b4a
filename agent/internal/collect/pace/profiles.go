package pace

import (
	"slices"
	"time"
	"unique"

	"github.com/meshadmin/meshadmin/internal/evidence"
)

// Bounds on the samples that are kept of one rank.
const (
	maxProfiles = 32
	maxStacks   = 16
)

// Keep takes the samples of the thread that takes the rank's steps, which have just ended.
func (h *History) Keep(began time.Time, samples evidence.Recording) {
	profile := evidence.Profile{At: began, Lasted: time.Since(began), Samples: abridge(samples)}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.window = 0
	h.profiles = append(slices.DeleteFunc(h.profiles, func(old evidence.Profile) bool { return began.Sub(old.At) > evidence.PaceKept }), profile)
	if len(h.profiles) <= maxProfiles {
		return
	}
	// A burst of questions must not push out the rest of the hour.
	closest := 1
	for i := 2; i < maxProfiles; i++ {
		if h.profiles[i].At.Sub(h.profiles[i-1].At) < h.profiles[closest].At.Sub(h.profiles[closest-1].At) {
			closest = i
		}
	}
	h.profiles = slices.Delete(h.profiles, closest, closest+1)
}

// abridge keeps the commonest stacks. A sample with no stack counts the rest.
func abridge(samples evidence.Recording) (kept evidence.Recording) {
	index := map[string]int{}
	for _, sample := range samples {
		sample.Stack = shared(sample.Stack.Abridged())
		if i, known := index[sample.Stack.Key()]; known {
			kept[i].Count, kept[i].Statement = kept[i].Count+sample.Count, max(kept[i].Statement, sample.Statement)
		} else {
			index[sample.Stack.Key()], kept = len(kept), append(kept, sample)
		}
	}
	slices.SortStableFunc(kept, func(a, b evidence.Sample) int { return b.Count - a.Count })
	if len(kept) > maxStacks {
		kept = slices.Concat(kept[:maxStacks], evidence.Recording{{Count: kept[maxStacks:].Total()}})
	}
	return kept
}

// shared returns a copy whose texts are not kept a second time.
func shared(stack evidence.Stack) evidence.Stack {
	kept := slices.Clone(stack)
	for i, frame := range kept {
		kept[i].File, kept[i].Function = unique.Make(frame.File).Value(), unique.Make(frame.Function).Value()
	}
	return kept
}
