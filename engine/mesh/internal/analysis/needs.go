package analysis

import (
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/source"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waits"
)

// Asked is what a diagnosis has already asked for. Nothing is asked twice, whatever came of it.
type Asked struct {
	// SkipPace leaves out the samples that only a slow rank would show in.
	SkipPace bool
	// Laggards adds samples of the ranks that lag without being slow, which their agents keep.
	Laggards bool

	stacks, spinners          bool
	collectives, ras, devices bool
	dump                      []string
	unwound                   map[string]bool // by the key of a stack
	paces, lines              int
}

// Next returns the cheapest request that could change the findings, and whether there is one.
func (m *Mesh) Next(asked *Asked) (r source.Request, wanted bool) {
	if !asked.stacks && slices.ContainsFunc(m.Jobs, (*Job).needsStacks) {
		asked.stacks, wanted = true, true
		for _, j := range m.Jobs { // a worker's main thread may move data while its task stands still
			asked.dump = append(asked.dump, references(jobs.Those(j.Procs, j.hasLongTask))...)
		}
		for _, j := range jobs.Those(m.Jobs, (*Job).needsStacks) { // to say what those do that the rest may be waiting for
			working := jobs.Those(j.Members, func(p *jobs.Proc) bool { return p.Live() && !j.isStill(p) })
			asked.dump = append(asked.dump, references(working[:min(len(working), 3)])...)
		}
	}
	if !asked.collectives && slices.ContainsFunc(m.Jobs, (*Job).needsRecords) {
		asked.collectives, wanted = true, true
	}
	r.Stacks, r.Dump, r.Collectives = asked.stacks, asked.dump[:min(len(asked.dump), threshold.MostNamed)], asked.collectives || asked.stacks
	if wanted {
		return r, true
	}
	if !asked.ras { // before any pause, since its counts may show that all is well
		if r.RAS = m.toAskRAS(); len(r.RAS) > 0 {
			asked.ras = true
			return r, true
		}
	}
	if r.Unwind = m.toUnwind(asked); len(r.Unwind) > 0 {
		return r, true
	}
	var sample []*jobs.Proc
	for _, j := range m.Jobs {
		sample = append(sample, j.unconfirmed()...)
	}
	if len(sample) > 0 && !asked.spinners {
		asked.spinners = true
	} else if sample, r.Steps = m.toPace(asked); len(sample) > 0 {
		asked.paces, r.Pace = asked.paces+1, true
	} else if sample, r.SampleFor = m.toLocate(asked); len(sample) > 0 {
		if asked.lines, r.History, r.HistoryStep = asked.lines+1, threshold.SamplesHold, threshold.SamplesHold; r.SampleFor == 0 {
			r.About = references(sample)
			return r, true
		}
	}
	if r.SampleAll = len(sample) > threshold.MostNamed; !r.SampleAll {
		r.Sample = references(sample)
	}
	if len(sample) == 0 && !asked.devices && slices.ContainsFunc(m.Jobs, (*Job).needsDevices) {
		asked.devices, r.Devices, r.About = true, true, references(m.atFault())
	}
	return r, len(sample) > 0 || r.Devices
}

// needsRecords holds once a job stands still or has failed, while only the summary of some member's is known.
// A host that has left has handed over its own in full.
func (j *Job) needsRecords() bool {
	return slices.ContainsFunc(j.Members, func(p *jobs.Proc) bool {
		return p.Collectives != nil && p.Collectives.Unread == nil && len(p.Collectives.Groups) == 0
	}) && (j.needsStacks() || slices.ContainsFunc(j.Members, (*jobs.Proc).Failed))
}

// needsDevices holds for a job that is at fault, on hosts that have any.
func (j *Job) needsDevices() bool {
	return (j.Waits.Lasted() || len(j.Failures.Failed) > 0) && slices.ContainsFunc(j.Members, func(p *jobs.Proc) bool { return p.Host.HasDevices && p.Host.Answers() })
}

// atFault returns the procs whose devices may be to blame, or nil if any may.
func (m *Mesh) atFault() (procs []*jobs.Proc) {
	for _, j := range jobs.Those(m.Jobs, (*Job).needsDevices) {
		blamed := jobs.Those(j.Procs, func(p *jobs.Proc) bool { return j.Culprits[p] != nil || j.First(p) })
		if len(blamed) == 0 || slices.ContainsFunc(blamed, func(p *jobs.Proc) bool {
			return p.Error == framework.Network || p.Error == framework.LostPeer || p.Error == framework.Timeout
		}) {
			return nil
		}
		procs = append(procs, blamed...)
	}
	if len(procs) > threshold.MostNamed {
		return nil
	}
	return procs
}

// toAskRAS returns one proc of each job that stands still and has no records. Any one answers for all.
func (m *Mesh) toAskRAS() []string {
	var procs []*jobs.Proc
	for _, j := range jobs.Those(m.Jobs, func(j *Job) bool { return j.Records == nil && j.needsStacks() }) {
		if i := slices.IndexFunc(j.Members, func(p *jobs.Proc) bool {
			return p.HasRAS && p.Live() && p.Activity != nil && !p.Activity.Threads[0].Halted()
		}); i >= 0 && len(procs) < threshold.MostNamed {
			procs = append(procs, j.Members[i])
		}
	}
	return references(procs)
}

func references(procs []*jobs.Proc) (all []string) {
	for _, p := range procs {
		all = append(all, p.Reference)
	}
	return slices.Compact(all)
}

func (j *Job) isStill(p *jobs.Proc) bool {
	if !p.Live() || p.Activity == nil {
		return false
	}
	main := p.Activity.Threads[0]
	return main.Still >= threshold.Recent(j.HangAfter) && !main.Stepping || main.Work == "" || main.Halted()
}

func (j *Job) hasLongTask(p *jobs.Proc) bool {
	return p.Live() && p.Tasks != nil && len(p.Tasks.Running) > 0 && p.Host.At.Sub(p.Tasks.Running[0].Since) >= j.HangAfter
}

// needsStacks is false for a job whose every member moves data: there they could show nothing wrong.
func (j *Job) needsStacks() bool {
	suspects := j.Members
	if slices.ContainsFunc(j.Members, func(p *jobs.Proc) bool { return !p.Live() }) || !j.Ranked || len(j.Drivers) > 0 {
		suspects = j.Procs
	}
	return slices.ContainsFunc(suspects, j.isStill) || slices.ContainsFunc(j.Starting, j.isStill) || slices.ContainsFunc(j.Procs, j.hasLongTask) ||
		slices.ContainsFunc(j.Waits.Handlers, func(h *waits.Handler) bool { return h.For >= j.HangAfter })
}

// toUnwind returns one proc for each Python stack that may hide a wait or a computation in compiled code, as
// work.wait() and every call of MPI and of BLAS do.
func (m *Mesh) toUnwind(asked *Asked) (procs []string) {
	for _, j := range m.Jobs {
		hasPeers := j.Ranked && len(j.Members)+j.Absent.Count() > 1
		for _, t := range j.Waits.All {
			computes := t.Spinning || t.Activity.NativeCPU > threshold.Computing
			inCall := slices.Contains([]string{"", "futex", "running", "poll"}, t.Call) || framework.IsMPI(j.FormerName) ||
				t.Call == "sleep" && t.Proc.Rendezvous == nil && t.Loop == nil || // a store that is being connected to
				t.Call == "sleep" && t.Statement != "" && t.Polls // a blocking wait of NCCL's
			unlisted := !t.Place.Listed || t.Place.ForRanks() && t.Doing != waits.Collective
			wanted := t.Proc.Live() && unlisted && !t.Library && !t.Is(waits.Halted, waits.Serving, waits.Suspended) && len(t.Stack) > 0 && j.mayPause(t) &&
				inCall && !t.Proc.ActorsOnly && !t.Proc.Host.Outdated && (hasPeers && t.Proc.Rank >= 0 || computes && t.Call != "sleep")
			if !wanted || len(procs) == threshold.MostUnwound {
				continue
			}
			key := t.Stack.Key()
			if _, known := m.places.Compiled[key]; !known && !asked.unwound[key] {
				if asked.unwound == nil {
					asked.unwound = map[string]bool{}
				}
				asked.unwound[key], procs = true, append(procs, t.Proc.Reference)
			}
		}
	}
	return procs
}

// mayPause reports whether a thread's Python stack has stood still. A pause can cost a process a signal, and
// nobody may have asked for this diagnosis. One that stirs at one place is left alone until it could be blamed.
func (j *Job) mayPause(t *waits.Thread) bool {
	recent := threshold.Recent(j.HangAfter)
	return t.Still >= recent && t.For > 0 && (t.Quiet >= recent || t.For >= j.HangAfter) && (!t.Spinning || t.Sampled)
}

// unconfirmed returns the procs with a thread that computes at what may be one place. A thread that has not run has
// not moved, but a few stacks of one that runs prove little. Of thousands that wait alike, a few speak for all.
func (j *Job) unconfirmed() (procs []*jobs.Proc) {
	waiters := 0
	for _, t := range j.Waits.All {
		counted := t.Doing == waits.Spin && t.Loop != nil && t.Loop.Steps
		if !t.Proc.Live() || !t.Spinning || t.Sampled && !counted || t.For < threshold.Recent(j.HangAfter) || t.Stack == nil || t.Doing == waits.Halted {
			continue
		}
		if t.Doing == waits.Collective {
			waiters++
		}
		if t.Doing != waits.Collective || waiters <= threshold.MostUnwound {
			procs = append(procs, t.Proc)
		}
	}
	return procs
}

// toPace returns the ranks of steady jobs for a first recording and, where that shows a slow one, for a
// second, with a step of a waiter between the two.
func (m *Mesh) toPace(asked *Asked) (procs []*jobs.Proc, steps []source.Step) {
	taken := asked.paces
	for _, j := range jobs.Those(m.Jobs, func(j *Job) bool { return !asked.SkipPace && j.Pace.Steady && !j.Pace.Timed && !j.Waits.Lasted() }) {
		if taken == 0 {
			procs = append(procs, j.Members...)
		} else if taken == 1 && slices.ContainsFunc(j.Members, j.Pace.Drags) {
			waiter := jobs.Those(j.Members, func(p *jobs.Proc) bool { return !j.Pace.Drags(p) })[0]
			procs = append(procs, j.Members...)
			steps = append(steps, source.Step{Host: waiter.Host.Name, Proc: waiter.Reference, Thread: j.Waits.Leads.Of(waiter).ID, Patience: threshold.Step(j.HangAfter)})
		}
	}
	return procs, steps
}

// toLocate returns the ranks that the records show to lag, each job's with a peer, and for how long to sample them. Of a
// slow one it first wants only the samples that are kept, since the watch has mostly taken some.
func (m *Mesh) toLocate(asked *Asked) (procs []*jobs.Proc, length time.Duration) {
	urgent := slices.ContainsFunc(m.Jobs, func(j *Job) bool { return j.Waits.Lasted() || len(j.Failures.Failed) > 0 })
	for _, j := range jobs.Those(m.Jobs, func(j *Job) bool { return !asked.SkipPace && j.Pace.Timed && len(j.Pace.Laggards) > 0 }) {
		switch slow := j.Pace.Drags(j.Pace.Laggards[0]); {
		case len(procs)+threshold.MostLocated >= threshold.MostNamed:
			continue
		case slow && asked.lines == 0:
		case slow && asked.lines == 1 && !j.Pace.Located, asked.Laggards && asked.lines == 0 && !urgent:
			length = max(length, threshold.SampleShares, threshold.Step(j.HangAfter))
		default:
			continue
		}
		procs = append(append(procs, j.Pace.Laggards[:min(len(j.Pace.Laggards), threshold.MostLocated)]...), j.Pace.Peer)
	}
	return procs, length
}
