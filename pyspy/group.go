package pyspy

import (
	"cmp"
	"hash/maphash"
	"math"
	"slices"
	"strconv"
	"strings"
)

// ProcStack is the stack of one proc, usually of its main thread.
type ProcStack struct {
	Proc string
	// Rank is nil for a proc that is no rank.
	Rank   *int
	Frames []Frame
	// Thread names the thread, unless it is the main one.
	Thread string
}

// Group is a stack and the procs that share it.
type Group struct {
	// Procs are in natural order: rank2 before rank10.
	Procs []string `json:"procs"`
	// Ranks are those of the procs that have one, ascending, each once.
	Ranks []int `json:"ranks,omitempty"`
	// Threads are the names of its threads, in order and each once. Main threads have none.
	Threads []string `json:"threads,omitempty"`
	// Frames come innermost first, without local variables.
	Frames []Frame `json:"frames"`
}

// GroupStacks folds equal stacks: those with the same functions, files and lines. The groups
// come in the order of MergeGroups.
func GroupStacks(stacks []ProcStack) []Group {
	var f folder
	for _, stack := range stacks {
		group := Group{Procs: []string{stack.Proc}, Frames: stack.Frames}
		if stack.Rank != nil {
			group.Ranks = []int{*stack.Rank}
		}
		if stack.Thread != "" {
			group.Threads = []string{stack.Thread}
		}
		f.add(group)
	}
	return f.sorted()
}

// MergeGroups folds the groups of many hosts. The smallest group comes first, since the odd
// one out is what the reader looks for; among equals, the one with the lowest rank. The result
// does not depend on the order of the input, which is left unchanged but may share its frames.
func MergeGroups(hosts ...[]Group) []Group {
	var f folder
	for _, groups := range hosts {
		for _, group := range groups {
			if len(group.Procs) > 0 {
				f.add(group)
			}
		}
	}
	return f.sorted()
}

type folder struct {
	byHash map[uint64][]*fold
	folds  []*fold
}

type fold struct {
	Group
	// speaker is the proc whose frames stand for all. Equal frames may differ in detail, so
	// the choice must not depend on who came first.
	speaker string
}

func (f *folder) add(group Group) {
	into := f.find(group.Frames)
	if speaker := slices.Min(group.Procs); len(into.Procs) == 0 || speaker < into.speaker {
		into.speaker, into.Frames = speaker, group.Frames
	}
	into.Procs = append(into.Procs, group.Procs...)
	into.Ranks = append(into.Ranks, group.Ranks...)
	into.Threads = append(into.Threads, group.Threads...)
}

func (f *folder) find(frames []Frame) *fold {
	sum := hashPlaces(frames)
	for _, candidate := range f.byHash[sum] {
		if samePlaces(candidate.Frames, frames) {
			return candidate
		}
	}
	if f.byHash == nil {
		f.byHash = map[uint64][]*fold{}
	}
	made := &fold{}
	f.byHash[sum] = append(f.byHash[sum], made)
	f.folds = append(f.folds, made)
	return made
}

// function is the frame's name, unless that is an address, which differs in every process.
func (f *Frame) function() string {
	if isAddress(f.Name) {
		return ""
	}
	return f.Name
}

var hashSeed = maphash.MakeSeed()

func hashPlaces(frames []Frame) (sum uint64) {
	const prime = 1099511628211
	for i := range frames {
		frame := &frames[i]
		sum = sum*prime + maphash.String(hashSeed, frame.function())
		sum = sum*prime + maphash.String(hashSeed, frame.Filename)
		sum = sum*prime + uint64(frame.Line)
	}
	return sum
}

// samePlaces avoids slices.EqualFunc, which would copy every frame.
func samePlaces(a, b []Frame) bool {
	if len(a) != len(b) {
		return false
	}
	for i := range a {
		if a[i].Line != b[i].Line || a[i].function() != b[i].function() || a[i].Filename != b[i].Filename {
			return false
		}
	}
	return true
}

func (f *folder) sorted() []Group {
	groups := make([]Group, len(f.folds))
	for i, fold := range f.folds {
		slices.SortFunc(fold.Procs, compareNatural)
		slices.Sort(fold.Ranks)
		slices.SortFunc(fold.Threads, compareNatural)
		groups[i] = Group{
			Procs: slices.Compact(fold.Procs), Ranks: slices.Compact(fold.Ranks), Threads: slices.Compact(fold.Threads),
			Frames: withoutLocals(fold.Frames),
		}
	}
	slices.SortFunc(groups, func(a, b Group) int {
		if order := cmp.Or(len(a.Procs)-len(b.Procs), cmp.Compare(lowestRank(a), lowestRank(b))); order != 0 {
			return order
		}
		if order := compareNatural(a.Procs[0], b.Procs[0]); order != 0 {
			return order
		}
		_, order := compareFromOutside(a.Frames, b.Frames) // threads of one proc
		return order
	})
	return groups
}

func lowestRank(g Group) int {
	if len(g.Ranks) == 0 {
		return math.MaxInt
	}
	return g.Ranks[0]
}

func withoutLocals(frames []Frame) []Frame {
	hasLocals := func(f Frame) bool { return f.Locals != nil }
	if frames != nil && !slices.ContainsFunc(frames, hasLocals) {
		return frames
	}
	bare := append([]Frame{}, frames...)
	for i := range bare {
		bare[i].Locals = nil
	}
	return bare
}

// compareNatural orders text by its bytes, except that the shorter run of digits goes first.
func compareNatural(a, b string) int {
	common := 0
	for common < len(a) && common < len(b) && a[common] == b[common] {
		common++
	}
	a, b = a[common:], b[common:]
	return cmp.Or(leadingDigits(a)-leadingDigits(b), strings.Compare(a, b))
}

func leadingDigits(text string) int {
	n := 0
	for n < len(text) && '0' <= text[n] && text[n] <= '9' {
		n++
	}
	return n
}

// FormatRanks writes ranks, in any order, as ranges: "0-2,4-63".
func FormatRanks(ranks []int) string {
	ranks = slices.Compact(slices.Sorted(slices.Values(ranks)))
	var ranges []string
	for len(ranks) > 0 {
		last := 0
		for last+1 < len(ranks) && ranks[last+1] == ranks[last]+1 {
			last++
		}
		text := strconv.Itoa(ranks[0])
		if last > 0 {
			text += "-" + strconv.Itoa(ranks[last])
		}
		ranges = append(ranges, text)
		ranks = ranks[last+1:]
	}
	return strings.Join(ranges, ",")
}
