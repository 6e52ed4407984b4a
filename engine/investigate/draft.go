package investigate

import (
	"cmp"
	"context"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/internal/mask"
	"github.com/meshadmin/meshadmin/internal/quote"
	"github.com/meshadmin/meshadmin/internal/states"
	"github.com/meshadmin/meshadmin/openapi/client"
)

const (
	maxRootCause = 200
	maxSummary   = 400
	// maxListed bounds each list in a report, which must stay readable when a thousand ranks fail.
	maxListed = 8
	// lookTime bounds the look at the culprit, which only adds to a cause that is already known.
	lookTime = time.Second
)

// draft is the engine's own report.
func draft(ctx context.Context, api *client.Client, known dto.Correlation, words *phrases) incident.Findings {
	alert := known.Incident
	f := incident.Findings{Related: known.Related(), Lasting: alert.EndedAt == ""}
	f.From, f.To = alert.Window(time.Now())
	fromWatch := alert.Source == string(incident.FromWatch)
	if !fromWatch {
		addEvidence(&f, correlateTool, fmt.Sprintf(words.alertFired, alert.RuleName, alert.Severity, alert.Summary))
	}

	var cause, excerpt string
	job := jobToName(known.Diagnosis)
	switch diagnosis := known.Diagnosis; {
	case diagnosis == nil:
		cause = fmt.Sprintf(words.unseen, alert.RuleName, known.DiagnosisError)
		addEvidence(&f, correlateTool, known.DiagnosisError)
	case len(diagnosis.RootCauses) > 0:
		// An alert about one host is not explained by a fault on another, however well that is proved.
		at := slices.IndexFunc(diagnosis.RootCauses, func(root dto.Finding) bool { return alert.Host == "" || root.Host == alert.Host })
		root := diagnosis.RootCauses[max(at, 0)]
		if job != "" {
			job = cmp.Or(root.Job, job)
		}
		f.Confirmed, f.Target, cause = fromWatch || at >= 0, targetOf(root), words.cause(*diagnosis, root)
		if !f.Confirmed {
			cause = fmt.Sprintf(words.coincides, alert.RuleName, cause)
		}
		cite(&f, *diagnosis, words)
		f.Actions = words.actions(root, job)
		if fromWatch {
			excerpt = look(ctx, api, &f)
		}
	case len(diagnosis.Open) == 0 && (len(known.OtherFaults) > 0 || diagnosis.Verdict == "healthy" && alert.EndedAt != ""):
		cause = fmt.Sprintf(words.noOverlap, alert.RuleName, alert.Summary)
		cite(&f, *diagnosis, words)
	case diagnosis.Verdict == "healthy":
		cause = fmt.Sprintf(words.unexplained, alert.RuleName, alert.Summary)
		cite(&f, *diagnosis, words)
	case len(diagnosis.Open) == 0:
		cause = fmt.Sprintf(words.unseen, alert.RuleName, diagnosis.Summary)
		cite(&f, *diagnosis, words)
	default:
		cause = words.unconfirmed(*diagnosis)
		cite(&f, *diagnosis, words)
		advice := words.lookFurther
		if words == english {
			advice = cmp.Or(diagnosis.Open[0].Advice, advice)
		}
		f.Actions = append(f.Actions, observe(oneLine(advice, maxSummary)))
	}
	if len(known.OtherFaults) > 0 && known.Diagnosis != nil {
		addEvidence(&f, correlateTool, known.Diagnosis.Reason)
	}
	if alert.RunbookURL != "" {
		f.Actions = append(f.Actions, incident.Action{Label: words.runbook, Category: "observe", Danger: "none", Link: alert.RunbookURL})
	}
	f.Actions = append(f.Actions, observe(words.compare, withJob(job, "stacks")...), observe(words.again, withJob(job, "diagnose")...))
	f.RootCause = oneLine(cause, maxRootCause)
	f.Markdown = narrate(f, cause, excerpt, words)
	return f
}

// jobToName returns the job that a diagnosis blames or is about, if the mesh has others.
func jobToName(diagnosis *dto.Diagnosis) string {
	switch {
	case diagnosis == nil || len(diagnosis.Jobs) == 0 || !diagnosis.Jobs[0].Shared:
	case len(diagnosis.Jobs) == 1:
		return diagnosis.Jobs[0].Name
	case len(diagnosis.RootCauses) > 0:
		return diagnosis.RootCauses[0].Job
	}
	return ""
}

func withJob(job string, args ...string) []string {
	if job == "" {
		return args
	}
	return append(args, "--job", job)
}

func targetOf(root dto.Finding) incident.Target {
	target := incident.Target{Host: root.Host, Reference: root.Reference, State: root.State, PID: root.PID}
	if root.PID != 0 || root.Component != root.Host {
		target.Proc = root.Component
	}
	if at := root.Location; at != nil {
		target.File, target.Line, target.Function = at.File, at.Line, at.Function
	}
	return target
}

func oneLine(text string, limit int) string {
	return incident.Cut(strings.Join(strings.Fields(mask.Text(text)), " "), limit)
}

func addEvidence(f *incident.Findings, tool, summary string) {
	f.Evidence = append(f.Evidence, incident.Evidence{Tool: tool, Summary: oneLine(summary, maxSummary)})
}

func head[T any](items []T, limit int) []T { return items[:min(len(items), limit)] }

// cite turns a diagnosis into evidence.
func cite(f *incident.Findings, diagnosis dto.Diagnosis, words *phrases) {
	addEvidence(f, correlateTool, fmt.Sprintf(words.verdict, diagnosis.Verdict, diagnosis.Summary))
	cited := map[string]bool{}
	for _, finding := range head(slices.Concat(diagnosis.RootCauses, diagnosis.Open), maxListed) {
		var links []string
		for _, step := range head(finding.Chain, maxListed) {
			links = append(links, fmt.Sprintf("%s (%s)", step.Component, step.State))
		}
		addEvidence(f, correlateTool, fmt.Sprintf(words.chain, strings.Join(links, " → ")))
		for _, sentence := range head(finding.Evidence, maxListed) {
			if !cited[sentence] {
				cited[sentence] = true
				addEvidence(f, correlateTool, sentence)
			}
		}
	}
	for _, spot := range head(diagnosis.BlindSpots, 3) {
		addEvidence(f, correlateTool, fmt.Sprintf(words.blind, spot.Component, spot.Fact, cmp.Or(spot.Note, spot.Status)))
	}
}

// look adds the culprit's command and last output, while the mesh still has them. It returns the output.
func look(ctx context.Context, api *client.Client, f *incident.Findings) string {
	ctx, cancel := context.WithTimeout(ctx, lookTime)
	defer cancel()
	if f.Target.Reference == "" {
		return ""
	}
	node, err := api.Resolve(ctx, f.Target.Reference)
	if err != nil {
		return ""
	}
	if proc := node.Properties.Proc; proc != nil {
		f.Target.Command = oneLine(proc.Command, maxSummary)
		addEvidence(f, nodeTool, fmt.Sprintf("%s, pid %d, %s: %s", proc.ProcName, proc.PID, cmp.Or(proc.Signal, proc.State), proc.Command))
	}
	output, err := recentOutput(ctx, api, node, 20)
	if err != nil || output == "" {
		return ""
	}
	addEvidence(f, outputTool, output[strings.LastIndex(output, "\n")+1:])
	return lastOf(mask.Text(output), 4000)
}

// observe is an action that changes nothing, with the arguments of its meshadmin command if it has one.
func observe(label string, args ...string) incident.Action {
	action := incident.Action{Label: label, Category: "observe", Danger: "none"}
	if len(args) > 0 {
		action.Command = "meshadmin " + quote.Shell(args...)
	}
	return action
}

func (p *phrases) actions(root dto.Finding, job string) []incident.Action {
	var actions []incident.Action
	state := states.OfFinding(root.State, root.Component, root.Host, root.PID)
	remedy := root.Advice
	if p == chinese {
		remedy = cmp.Or(state.AdviceZH, remedy)
	}
	if remedy != "" {
		actions = append(actions, incident.Action{Label: oneLine(remedy, maxSummary), Category: cmp.Or(state.Category, "observe"), Danger: cmp.Or(state.Danger, "none")})
	}
	if root.PID != 0 && root.Host != "" {
		name := root.Host + "/" + root.Component
		if proc, _, _ := strings.Cut(root.Component, "/"); !state.Ended {
			actions = append(actions, observe(fmt.Sprintf(p.readStacks, proc), withJob(job, "stacks", root.Host+"/"+proc)...))
		}
		actions = append(actions, observe(fmt.Sprintf(p.readNode, root.Component), withJob(job, "get", name)...))
	}
	return actions
}

// cause is the engine's own sentence in English, where that is about this root.
func (p *phrases) cause(diagnosis dto.Diagnosis, root dto.Finding) string {
	if p == english && mentions(diagnosis.Summary, root.Component) {
		return diagnosis.Summary
	}
	subject, state := root.Component, root.State
	if root.Host != "" && root.Host != root.Component && !strings.HasPrefix(root.Component, root.Host+"/") {
		subject = fmt.Sprintf(p.onHost, root.Component, root.Host)
	}
	if p == chinese {
		state = cmp.Or(states.OfFinding(state, root.Component, root.Host, root.PID).WordingZH, state)
	}
	text := fmt.Sprintf(p.inState, subject, state)
	if at := root.Location; at != nil {
		text += fmt.Sprintf(p.atLine, at.Function, path.Base(at.File), at.Line)
	}
	if more := len(diagnosis.RootCauses) - 1; more > 0 {
		text += fmt.Sprintf(p.moreRoots, more)
	}
	return text
}

// mentions does not take rank12 or rank1-child0 for rank1.
func mentions(sentence, name string) bool {
	return slices.ContainsFunc(strings.Fields(sentence), func(word string) bool { return strings.TrimRight(word, ",;:") == name })
}

func (p *phrases) unconfirmed(diagnosis dto.Diagnosis) string {
	if p == english {
		return diagnosis.Summary
	}
	return fmt.Sprintf(p.noRoot, diagnosis.Summary)
}

func narrate(f incident.Findings, cause, excerpt string, words *phrases) string {
	var text strings.Builder
	fmt.Fprintf(&text, "## %s\n\n%s\n\n## %s\n\n", words.causeTitle, plain(oneLine(cause, 2000)), words.evidenceTitle)
	for _, evidence := range f.Evidence {
		fmt.Fprintf(&text, "- %s\n", plain(evidence.Summary))
	}
	if excerpt != "" {
		fmt.Fprintf(&text, "\n## %s\n\n%s\n", words.outputTitle, fenced(excerpt))
	}
	return strings.TrimSpace(text.String())
}
