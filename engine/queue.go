package engine

import (
	"cmp"
	"container/heap"
	"slices"
	"strings"
)

// none stands for no component.
const none = -1

// candidate is a hypothesis: that a component fails, and so explains the dependent by which it was reached.
type candidate struct {
	name      string
	chains    float64 // live chains through the component, when last counted
	component int32
	dependent int32 // or none
	length    int32 // of the chain from the symptom
	suspicion int8
}

// compare puts first the shorter chain, then the suspect, then the probe that bears on more chains.
func (a candidate) compare(b candidate) int {
	switch {
	case a.length != b.length:
		return cmp.Compare(a.length, b.length)
	case a.suspicion != b.suspicion:
		return cmp.Compare(b.suspicion, a.suspicion)
	case a.chains != b.chains:
		return cmp.Compare(b.chains, a.chains)
	}
	return strings.Compare(a.name, b.name)
}

// queue hands out candidates, the best first.
//
// Those that arrive extend the chains being examined, so they wait until these are done, and are then ranked together.
// That counts a shared dependency once, not once for each dependent. Later facts can only lower a rank, so it is enough
// to rank the one in front again.
type queue struct {
	arrived []candidate
	sorted  []candidate
	demoted candidateHeap
}

func (q *queue) add(h candidate) { q.arrived = append(room(q.arrived), h) }

// pop returns the best candidate. The function updates a candidate's rank, or returns false to drop it.
func (q *queue) pop(rank func(*candidate) bool) (candidate, bool) {
	for {
		if len(q.sorted)+len(q.demoted) == 0 && !q.admit(rank) {
			return candidate{}, false
		}
		if len(q.demoted) > 0 && (len(q.sorted) == 0 || q.demoted[0].compare(q.sorted[0]) < 0) {
			front := heap.Pop(&q.demoted).(candidate)
			if q.stands(&front, rank) {
				return front, true
			}
			continue
		}
		front := &q.sorted[0]
		if q.sorted = q.sorted[1:]; q.stands(front, rank) {
			return *front, true
		}
	}
}

func (q *queue) admit(rank func(*candidate) bool) bool {
	q.sorted = q.arrived[:0]
	for i := range q.arrived {
		if rank(&q.arrived[i]) {
			q.sorted = append(q.sorted, q.arrived[i])
		}
	}
	q.arrived = nil
	slices.SortFunc(q.sorted, candidate.compare)
	return len(q.sorted) > 0
}

// stands reports whether a candidate has kept its rank. If it has only fallen, it goes back into the queue.
func (q *queue) stands(h *candidate, rank func(*candidate) bool) bool {
	before := *h
	if !rank(h) {
		return false
	}
	if *h != before {
		heap.Push(&q.demoted, *h)
	}
	return *h == before
}

type candidateHeap []candidate

func (h candidateHeap) Len() int           { return len(h) }
func (h candidateHeap) Less(i, j int) bool { return h[i].compare(h[j]) < 0 }
func (h candidateHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *candidateHeap) Push(item any)     { *h = append(*h, item.(candidate)) }

func (h *candidateHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
