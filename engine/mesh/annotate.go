package mesh

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/places"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/scene"
	"github.com/meshadmin/meshadmin/introspect"
)

// subject is a finding together with what it is about. The job is set for all but a host.
type subject struct {
	*engine.Finding
	part
	job   *scene.Job
	host  *scene.Host
	proc  *scene.Proc
	actor *scene.Actor
}

// Annotate adds to a report what the engine cannot know: hosts, pids and lines, and a summary in
// the words of a job. It changes no verdict.
func (p *Provider) Annotate(report *engine.Report) {
	in := indexOf(p.scene)
	subjects := func(findings []engine.Finding) (all []subject) {
		for i := range findings {
			all = append(all, p.subjectOf(&findings[i], in))
		}
		return all
	}
	roots, open := subjects(report.RootCauses), subjects(report.Open)
	for _, s := range slices.Concat(roots, open) {
		if s.kind != "" {
			s.locate()
		}
	}
	p.summarise(report, roots, open, in)
	for _, s := range slices.Concat(roots, open) {
		if s.kind != "" {
			s.Component = s.short
		}
		for i, step := range s.Chain {
			if part, ours := p.cast[step.Component]; ours {
				s.Chain[i].Component = part.short
			}
		}
	}
}

func (p *Provider) subjectOf(finding *engine.Finding, in index) subject {
	s := subject{Finding: finding, part: p.cast[finding.Component]}
	switch {
	case s.kind == jobType || s.kind == procType && s.rank >= 0:
		s.job = in.jobs[s.key]
	case s.kind == hostType:
		s.host = in.hosts[s.key]
	case s.kind == procType:
		s.proc = in.procs[s.key]
	case s.kind == actorType && in.actors[s.key] != nil:
		s.actor = in.actors[s.key]
		s.proc = s.actor.Proc
	}
	if s.proc != nil {
		s.job, s.host = s.proc.Job, s.proc.Host
	}
	return s
}

func (s subject) locate() {
	name := s.short
	if s.host != nil {
		s.Reference, s.Host, s.Fault, s.Since = s.host.Ref, s.host.Name, "host/"+s.host.Name, s.host.DownAt
	}
	if s.job != nil {
		s.Fault, s.Since = "job/"+s.job.Key, s.job.TroubleSince()
	}
	if s.proc != nil {
		s.Reference, s.PID, name = s.proc.Ref, s.proc.PID, s.proc.Name
		s.Location = locationOf(s.stack())
	}
	if s.actor != nil {
		s.Reference = s.actor.Ref
	}
	if s.State == "missing" && s.job != nil {
		s.Advice = "Check that its task was scheduled and started, that WORLD_SIZE is right, and that its host runs an agent of this mesh."
	}
	s.Advice = strings.NewReplacer("{name}", name, "{host}", s.Host, "{pid}", strconv.Itoa(s.PID)).Replace(s.Advice)
}

// stack returns the frames that show what the finding is about.
func (s subject) stack() places.Stack {
	switch p := s.proc; {
	case s.actor != nil && s.actor.Failed:
		return quotedTraceback(s.actor.Message)
	case s.actor != nil:
		return s.actor.Stack
	case s.State == "slow":
		return p.Usual
	case s.State == "exited_early":
		return p.QuitStack
	case p.First && p.Exception != nil:
		// A loader raises again in the rank what its worker raised, with the real place in the text.
		return append(quotedTraceback(p.Exception.Message).Own(), p.Exception.Frames...)
	case p.First && s.State != "crashed":
		return nil // where a signal from outside found it says nothing
	default:
		return p.Stack
	}
}

var quotedFrame = regexp.MustCompile(`(?m)File "(.+)", line (\d+), in (\S+)$`)

// quotedTraceback returns the frames of a traceback that was printed into a text.
func quotedTraceback(text string) (stack places.Stack) {
	for _, match := range slices.Backward(quotedFrame.FindAllStringSubmatch(text, -1)) {
		line, _ := strconv.Atoi(match[2])
		stack = append(stack, introspect.SourceLine{File: match[1], Line: line, Function: match[3]})
	}
	return stack
}

func locationOf(stack places.Stack) *engine.Location {
	own := stack.Own()
	if len(own) == 0 {
		return nil
	}
	return (*engine.Location)(&own[0])
}
