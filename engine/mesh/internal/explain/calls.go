package explain

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/analysis"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/collectives"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waits"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// GroupName gives "default_pg", "7" or "TENSOR_PARALLEL (7)": many groups share a description.
func GroupName(g *collectives.Group) string {
	if g.Description == "" || g.Description == evidence.DefaultGroup {
		return cmp.Or(g.Description, g.Name)
	}
	return g.Description + " (" + g.Name + ")"
}

// OpName gives "all_reduce #12" or "send #3 to rank2".
func OpName(op *collectives.Op) string {
	name := fmt.Sprintf("%s #%d", op.Name, op.Seq)
	switch {
	case !op.HasPeer() || op.Peer == evidence.Unknown:
		return name
	case op.Name == evidence.Send:
		return fmt.Sprint(name, " to rank", op.Peer)
	}
	return fmt.Sprint(name, " from rank", op.Peer)
}

func callName(op *collectives.Op) string { return OpName(op) + " of group " + GroupName(op.Group) }

// Size gives "Float[4, 8]", or nothing.
func Size(op *collectives.Op) string {
	size := op.Size()
	if size.Count == 0 {
		size = op.Input
	}
	size.Type = cmp.Or(size.Type, op.Input.Type)
	if size.Count == 0 || op.Name == "barrier" {
		return ""
	}
	return size.String()
}

func withSize(op *collectives.Op) string { return strings.TrimSuffix(" with "+Size(op), " with ") }

// members names those with these numbers.
func members(job *analysis.Job, numbers []int) string {
	if job.Ranked {
		return rankList(jobs.RanksOf(jobs.Those(numbers, func(n int) bool { return n != collectives.Stranger })...))
	}
	var procs []*jobs.Proc
	for _, number := range jobs.Those(numbers, func(n int) bool { return job.Member(n) != nil }) {
		procs = append(procs, job.Member(number))
	}
	return names(procs)
}

// lacking says who has entered a call, and who has not.
func lacking(job *analysis.Job, c *collectives.Call) string {
	text := fmt.Sprintf("%s %s entered %s%s%s", members(job, c.Entered), plural(len(c.Entered), "has", "have"), callName(c.Op), withSize(c.Op), line(stackOf(job, c.Op)))
	switch {
	case len(c.Missing) > 0 && c.HasPeer():
		text += fmt.Sprintf("; %s has not entered the other half", members(job, c.Missing))
	case len(c.Missing) > 0:
		text += fmt.Sprintf("; %s %s not", members(job, c.Missing), plural(len(c.Missing), "has", "have"))
	case len(c.Unknown) > 0:
		text += fmt.Sprintf("; no record shows that %s %s", members(job, c.Unknown), plural(len(c.Unknown), "has", "have"))
	case c.HasPeer():
		text += " and its other half, and neither has finished"
	default:
		text += ", and none has finished it"
	}
	return text
}

// awaitedCall returns the recorded call that a culprit holds up, or nil.
func (s Subject) awaitedCall() *collectives.Call {
	job := s.Part.Job
	for p := s.Proc; p != nil && job.Records != nil; p = p.Above {
		if c := job.Waits.Awaited[job.Number(p)]; c != nil && job.RecordsOf(p) != nil {
			return c
		}
	}
	if c := s.culprit(); c != nil {
		for _, e := range slices.Backward(c.Path) {
			if call := job.Waits.Nodes[e.From].Recorded; call != nil {
				return call
			}
		}
	}
	return nil
}

// whatRecordsShow gives the sentences that sequence numbers add about a culprit.
func (s Subject) whatRecordsShow() (sentences []string) {
	job, t := s.Part.Job, s.thread()
	if t != nil && t.Doing == waits.Device && t.Recorded != nil {
		if c := t.Recorded; len(c.Finished) > 0 {
			return []string{fmt.Sprintf("%s %s finished %s, which takes every member; on %s it is still pending",
				members(job, c.Finished), plural(len(c.Finished), "has", "have"), callName(c.Op), s.Name)}
		}
		return []string{fmt.Sprintf("its peers' GPUs have begun %s; that of %s has not, with nothing queued before it", callName(t.Recorded.Op), s.Name)}
	}
	if c := s.awaitedCall(); c != nil {
		sentences = append(sentences, s.once(c, func() string { return lacking(job, c) }))
	}
	switch r := job.RecordsOf(s.Proc); {
	case r == nil:
	case r.Stale && s.Proc.Live():
		sentences = append(sentences, s.Name+"'s records have stopped, as when a thread holds the GIL or the process is stopped")
	case r.Launches:
		sentences = append(sentences, "those are the counts of NCCL's RAS, which leave out sends and receives")
	case r.Idle():
		sentences = append(sentences, s.Name+" has no operation of its own pending")
	}
	return sentences
}

// once spares the thousands of culprits of one call from each listing its members.
func (e *Explainer) once(key any, say func() string) string {
	if _, said := e.sentences[key]; !said {
		e.sentences[key] = say()
	}
	return e.sentences[key]
}

// gloo gives the sizes of one message, which is a part of a tensor.
var messageSizes = regexp.MustCompile(`(\d+) vs (\d+)`)

// oddCall says what a mismatched rank entered.
func oddCall(c *waits.Culprit) string {
	if c.Op == nil {
		text := callName(c.Calls.Op) + " with a smaller size"
		if sizes := messageSizes.FindStringSubmatch(c.Proc.End.LastWords); sizes != nil {
			text += fmt.Sprintf(" (it had room for %s bytes of a message of %s)", sizes[2], sizes[1])
		}
		return text
	}
	return callName(c.Op) + withSize(c.Op) + onThread(c.Proc, c.Op)
}

// sideThread names the thread that entered an operation, or returns "" for the main one.
func sideThread(p *jobs.Proc, op *collectives.Op) string {
	if op.Thread == 0 {
		return ""
	}
	if p != nil && p.Activity != nil {
		if i := slices.IndexFunc(p.Activity.Threads, func(t evidence.Thread) bool { return t.Handle == op.Thread }); i >= 0 {
			return cmp.Or(p.Activity.Threads[i].Name, fmt.Sprint(p.Activity.Threads[i].ID))
		}
	}
	return fmt.Sprint(op.Thread)
}

func onThread(p *jobs.Proc, op *collectives.Op) string {
	if name := sideThread(p, op); name != "" {
		return fmt.Sprintf(" on thread %q", name)
	}
	return ""
}

// stackOf returns where an operation was entered. Where the records have no frames, a call that blocks is
// where its thread stands, or raised.
func stackOf(job *analysis.Job, op *collectives.Op) evidence.Stack {
	p := job.Member(op.Rank.Number)
	if len(op.Stack) > 0 || p == nil || op.Group.OnDevice() {
		return op.Stack
	}
	if op.Thread == 0 && (p.Error == framework.LostPeer || p.Error == framework.Timeout) && p.RaisedAt() != nil {
		return p.RaisedAt()
	}
	threads := job.Waits.All
	if op.Thread == 0 {
		threads = []*waits.Thread{job.Waits.Leads.Of(p)}
	}
	if i := slices.IndexFunc(threads, func(t *waits.Thread) bool { return t != nil && t.Op == op && !t.Place.Async }); i >= 0 {
		return threads[i].Stack
	}
	return nil
}

// variant gives "ranks 0-2 in all_reduce #12 of group default_pg with Float[4] (train.py:9)".
func variant(job *analysis.Job, m *collectives.Mismatch, v *collectives.Variant, verb string) string {
	who := members(job, v.Ranks()) + " " + verb + " "
	if len(v.Ops) == 0 {
		return who + oddCall(&waits.Culprit{Proc: cmp.Or(job.Member(v.Aborted[0]), new(jobs.Proc)), Calls: m})
	}
	return who + callName(v.Ops[0]) + withSize(v.Ops[0]) + onThread(job.Member(v.Ops[0].Rank.Number), v.Ops[0]) + line(stackOf(job, v.Ops[0]))
}

// mismatch lists what each member entered, and who only suffered from that.
func mismatch(job *analysis.Job, m *collectives.Mismatch) (sentences []string) {
	for _, v := range head(m.Variants) {
		if sentences = append(sentences, variant(job, m, v, "entered")); len(v.Aborted) > 0 {
			sentences = append(sentences, fmt.Sprintf("%s aborted on a peer's larger message, and left no record of the call", members(job, v.Aborted)))
		}
	}
	return sentences
}

// describeCalls is for a job that its records show to be stuck, and returns "" for any other.
func describeCalls(job *analysis.Job) string {
	w := job.Waits
	switch d := w.Disagreement; {
	case d != nil:
		made := func(i int) string {
			return fmt.Sprintf("%s made ranks %s its group %s", members(job, d.Ranks[i:i+1]), clip(string(d.Calls[i].Members)), d.Calls[i].Name)
		}
		var where string
		if lead := w.Leads.Of(job.Member(d.Ranks[0])); lead != nil && lead.Op == nil {
			where = line(lead.Stack)
		}
		return fmt.Sprintf("the ranks disagree in new_group%s: %s, and %s; every rank must make every group, in the same order", where, made(0), made(1))
	case w.Split != nil:
		var each []string
		for _, v := range head(w.Split.Variants) {
			each = append(each, variant(job, w.Split, v, "in"))
		}
		return differentCalls + strings.Join(each, ", ")
	case len(w.Stuck) == 0 || slices.ContainsFunc(w.Stuck, func(t *waits.Thread) bool { return t.Op == nil || len(t.Recorded.Missing) > 0 }):
		return ""
	}
	var each []string
	calls := jobs.LargestFirst(w.Stuck, (*waits.Thread).Site)
	for _, same := range calls[:min(len(calls), 3)] {
		each = append(each, lacking(job, same[0].Recorded))
	}
	if inOtherOrder(w.Stuck) {
		return "the ranks have queued their calls in different orders: " + strings.Join(each, "; ")
	}
	return strings.Join(each, "; ") + ": check the network and the devices"
}

const differentCalls = "the ranks wait for each other in different calls, and none is the odd one out: "

// inOtherOrder reports whether a member of one stuck thread's collective is stuck in another.
func inOtherOrder(stuck []*waits.Thread) bool {
	heads := map[int]*collectives.Call{}
	for _, t := range jobs.Those(stuck, func(t *waits.Thread) bool { return t.Op != nil && !t.Op.HasPeer() }) {
		heads[t.Op.Rank.Number] = t.Recorded
	}
	checked := map[*collectives.Call]bool{}
	for _, call := range heads {
		if !checked[call] && slices.ContainsFunc(call.Entered, func(number int) bool { return heads[number] != nil && heads[number] != call }) {
			return true
		}
		checked[call] = true
	}
	return false
}

// describeDumps says what is left open by dumps in which no rank is at fault.
func describeDumps(job *analysis.Job) (clauses []string) {
	seen := map[*collectives.Call]bool{}
	for _, t := range job.Waits.Waiting {
		if c := t.Recorded; c != nil && !seen[c] && len(clauses) < 2 && slices.ContainsFunc(c.Unknown, func(n int) bool { return job.Member(n) == nil }) {
			clauses = append(clauses, lacking(job, c))
		}
		seen[t.Recorded] = true
	}
	if len(job.Absent) > 0 {
		clauses = append(clauses, fmt.Sprintf("%s of %d left no dump that can be read, as a rank that died or froze does not: start there", rankList(job.Absent), job.World))
	}
	return clauses
}
