// Package explain puts findings into words: the one sentence, the evidence for each root cause, and advice.
package explain

import (
	"cmp"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/analysis"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/devices"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/framework"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/jobs"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/waits"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/quote"
	"github.com/meshadmin/meshadmin/internal/states"
	"github.com/meshadmin/meshadmin/introspect"
)

// Part is what a component stands for. Job is set for all but a host, and Proc for an actor too.
type Part struct {
	// Name is what a person calls it.
	Name  string
	Job   *analysis.Job
	Host  *jobs.Host
	Proc  *jobs.Proc
	Actor *evidence.Actor
	// Absent is set for ranks that nobody has seen.
	Absent jobs.Ranks
	Device *devices.Fault
}

// Subject is a finding together with what it is about.
type Subject struct {
	*engine.Finding
	Part
	*Explainer
}

// Explainer words the findings of one diagnosis.
type Explainer struct {
	mesh      *analysis.Mesh
	parts     map[string]Part
	said      map[*analysis.Job]victimSentences
	sentences map[any]string
}

// New takes the parts by the names of their components.
func New(mesh *analysis.Mesh, parts map[string]Part) *Explainer {
	return &Explainer{mesh, parts, map[*analysis.Job]victimSentences{}, map[any]string{}}
}

// Subject returns a finding with its part, which is empty if the component is none of the mesh.
func (e *Explainer) Subject(finding *engine.Finding) Subject {
	return Subject{finding, e.parts[finding.Component], e}
}

const (
	proven = "proven"
	likely = "likely"
)

// Fill adds to the finding what the engine cannot know.
func (s Subject) Fill() {
	f, name := s.Finding, s.Name
	if host := s.Part.Host; host != nil {
		f.Reference, f.Host, f.Fault, f.Since = host.Reference, host.Name, "host/"+host.Name, host.DownAt
	}
	if job := s.Part.Job; job != nil {
		f.Job, f.Fault, f.Since, f.Until = job.Name, job.Fault(), job.Since(), job.Until()
	}
	if p := s.Proc; p != nil {
		if f.Reference, f.PID, name = p.Reference, p.PID, p.Name; p.ActorsOnly { // procs of different hosts share their names
			name = path.Base(p.Host.Name) + "/" + name
		}
	}
	if s.Device != nil {
		f.Reference, name = s.Device.Device.Reference, s.Device.Device.Name
	}
	if s.fromDumps() {
		f.Reference, f.Host, f.Job, f.Since, f.Until = "", "", "", time.Time{}, time.Time{}
	}
	if s.Actor != nil {
		f.Reference = s.Actor.Reference
		if h := s.Part.Job.HandlerOf(s.Actor); f.Since.IsZero() && h != nil {
			f.Since = s.Proc.Host.Ours(h.Since)
		}
	}
	f.Location, f.Thread, f.Certainty, f.Evidence = locationOf(s.stack()), s.threadName(), s.certainty(), s.evidence()
	state := s.state()
	option := ""
	if s.mesh.Shared && s.Part.Job != nil && s.Device == nil {
		name, option = quote.Shell(f.Job+"/"+name), " --job "+quote.Shell(f.Job)
	}
	f.Advice = strings.NewReplacer("{name}", name, "{job}", option, "{host}", f.Host, "{pid}", strconv.Itoa(f.PID)).Replace(cmp.Or(state.AdviceFor[s.cause()], state.Advice))
}

// which leads a clause about a job, in a mesh that has several.
func (e *Explainer) which(job *analysis.Job) string {
	if job == nil || !e.mesh.Shared {
		return ""
	}
	return "job " + job.Name + ": "
}

func (s Subject) isJob() bool {
	return s.Part.Job != nil && s.Proc == nil && s.Absent == nil && s.Device == nil
}

func (s Subject) fromDumps() bool { return s.Part.Job != nil && s.Part.Job.Members[0].RecordsOnly }

func (s Subject) state() states.State {
	if s.Device != nil {
		return states.OfDevice(s.State)
	}
	return states.Of(s.State)
}

func (s Subject) culprit() *waits.Culprit {
	if s.Proc == nil || s.Actor != nil || s.Part.Job.Failures.First[s.Proc] {
		return nil
	}
	return s.Part.Job.Culprits[s.Proc]
}

// thread returns the one that the finding is about, or nil.
func (s Subject) thread() *waits.Thread {
	switch job := s.Part.Job; {
	case s.isJob():
		return append(slices.Concat(job.Waits.Stuck, job.Waits.Unsure), nil)[0]
	case s.Actor != nil && job.HandlerOf(s.Actor) != nil:
		return job.HandlerOf(s.Actor).Sink
	case s.culprit() != nil:
		return s.culprit().Thread
	case s.Proc != nil && s.Actor == nil:
		return job.Links[s.Proc]
	}
	return nil
}

func (s Subject) threadName() string {
	switch t := s.thread(); {
	case s.fromDumps():
	case s.culprit() != nil && s.culprit().Fault == waits.OtherCall:
		if c := s.culprit(); c.Op != nil {
			return cmp.Or(sideThread(c.Proc, c.Op), "MainThread")
		}
	case s.culprit() != nil && s.culprit().Dead != nil:
		return s.culprit().Dead.Name
	case t != nil && t.Program != "":
		return s.waiterOf(t).Name
	case t == nil && s.Proc != nil && s.Proc.RaisedBy != nil: // a task may have run on any
	case t != nil && !t.Proc.ActorsOnly && !t.IsMain():
		return cmp.Or(nameOfThread(t), strconv.FormatInt(t.ID, 10))
	case s.Proc != nil && !s.Proc.ActorsOnly && (t != nil || s.State == "slow" || s.Proc.End.Exception != nil || s.State == "exited_early"):
		return "MainThread"
	}
	return ""
}

// waiterOf returns the Python thread that waits for a program, which has no line of its own.
func (s Subject) waiterOf(program *waits.Thread) *waits.Thread {
	if c := s.culprit(); c != nil && len(c.Path) > 0 {
		return cmp.Or(s.Part.Job.Waits.Nodes[c.Path[len(c.Path)-1].From].Thread, program)
	}
	return cmp.Or(s.Part.Job.Waits.Leads.Of(program.Proc), program)
}

// stack returns the frames that show what the finding is about.
func (s Subject) stack() evidence.Stack {
	switch p, t, c := s.Proc, s.thread(), s.culprit(); {
	case s.Actor != nil && s.Actor.Failure != "":
		return slices.DeleteFunc(quotedTraceback(s.Actor.Failure), func(frame introspect.SourceLine) bool { return strings.Contains(frame.File, "/monarch/_src/") })
	case c != nil && c.Fault == waits.OtherCall && c.Op == nil:
		return p.End.LastStack
	case c != nil && c.Fault == waits.OtherCall:
		return stackOf(s.Part.Job, c.Op)
	case s.fromDumps() && t != nil && t.Recorded != nil:
		return t.Recorded.Stack
	case s.fromDumps() && c != nil && s.awaitedCall() != nil:
		return s.awaitedCall().Stack // which it has not reached
	case t != nil && len(t.Own()) == 0 && t.Activity.Threads[0].Stack != nil && t.Is(waits.Device, waits.Collective) && t.Comm != "":
		return t.Activity.Threads[0].Stack // autograd's thread runs none of the user's code
	case s.State == "slow":
		return s.Part.Job.Pace.Usual[p]
	case s.State == "exited_early":
		return p.End.QuitStack
	case c != nil && c.Dead != nil && len(evidence.Stack(c.Dead.Exception.Frames).Own()) > 0:
		return c.Dead.Exception.Frames
	case t != nil && t.Program != "":
		return s.waiterOf(t).Stack
	case t != nil && s.State == "late":
		return t.Stack[min(max(t.Varying, 0), len(t.Stack)):]
	case t != nil:
		return t.Stack
	case p != nil && p.End.Exception != nil:
		// A loader or a pool of threads raises again what its worker raised, with the real place in the text.
		quoted := quotedTraceback(p.End.Exception.Message)
		if cause := p.End.Exception.Cause; len(quoted) == 0 && cause != nil && len(cause.Frames) == 0 {
			quoted = quotedTraceback(cause.Message)
		}
		return append(quoted.Own(), p.End.Exception.Frames...)
	case p != nil && p.End.LastStack != nil:
		return p.End.LastStack
	case s.State == "crashed" && p.Activity != nil && p.Activity.Threads[0].Still >= s.Part.Job.HangAfter:
		return p.Activity.Threads[0].Stack
	}
	return nil // where a signal from outside found it says nothing
}

var quotedFrame = regexp.MustCompile(`(?m)File "(.+)", line (\d+), in (\S+)$`)

// quotedTraceback returns the frames of a traceback that was printed into a text.
func quotedTraceback(text string) (stack evidence.Stack) {
	for _, match := range slices.Backward(quotedFrame.FindAllStringSubmatch(text, -1)) {
		line, _ := strconv.Atoi(match[2])
		stack = append(stack, introspect.SourceLine{File: match[1], Line: line, Function: match[3]})
	}
	return stack
}

func (s Subject) certainty() string {
	switch c := s.culprit(); {
	case s.isJob():
		return ""
	case s.Device != nil && !s.Device.Proven, c != nil && !c.Proven, s.State == "slow", s.State == "missing", s.State == "stalled" && s.Proc.ActorsOnly && s.stack() == nil,
		s.State == "disk_full" && !slices.ContainsFunc(s.Part.Host.Procs, func(p *jobs.Proc) bool { return p.Error == framework.NoRoom }):
		return likely
	}
	return proven
}

var causes = map[waits.Doing]string{
	waits.Prompt: "prompt", waits.FullPipe: "full pipe", waits.FileLock: "file lock", waits.Reply: "reply", waits.MaybeReply: "reply", waits.Connection: "reply",
	waits.Retry: "retry", waits.Poll: "poll", waits.Sleep: "sleep", waits.Lock: "lock", waits.Pool: "pool",
	waits.Answer: "coroutine", waits.Message: "queue", waits.Queue: "queue", waits.Room: "queue", waits.Event: "queue", waits.Serving: "idle", waits.Spare: "idle",
}

// cause picks among the advice of a state.
func (s Subject) cause() string {
	switch t, c := s.thread(), s.culprit(); {
	case s.isJob() && s.Part.Job.Waits.Disagreement != nil:
		return "groups"
	case s.isJob() && s.Part.Job.Waits.Split != nil:
		return "calls"
	case s.isJob() && s.fromDumps():
		return "dumps"
	case s.isJob() && t != nil && inOneWait(s.Part.Job.Waits.Stuck):
		return "network"
	case s.isJob():
		return "job"
	case s.fromDumps():
		return "dumps"
	case c != nil && c.Fault == waits.OtherCall:
		return "calls"
	case c == nil || t == nil:
		return ""
	case c.Dead != nil:
		return "dead thread"
	case s.holdsExit() && !t.Is(waits.Lock, waits.Reply, waits.FullPipe, waits.Prompt):
		return "exit"
	case t.Unserved:
		return "unserved"
	case t.Doing == waits.Suspended:
		return "coroutine"
	case t.Role == "callback" && t.Doing != waits.Prompt:
		return "callback"
	default:
		return causes[t.Doing]
	}
}

// holdsExit reports whether the culprit's main thread has finished, and waits for it.
func (s Subject) holdsExit() bool {
	return s.Proc.End.Quit || slices.ContainsFunc(s.culprit().Others, func(t *waits.Thread) bool { return t.Doing == waits.Exit })
}
