package clientcmd

import (
	"bufio"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/saved"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/quote"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/openapi/client"
)

func treeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "tree",
		Short: "List the hosts, procs and actors of the mesh",
		Long: `List the hosts of the mesh, their procs and their actors, with the state of each.

A host that does not answer is shown as it was last known. The gateway may also be Monarch's.`,
		Example: `  meshadmin tree
  meshadmin tree --refs --addr node-a:1729
  meshadmin tree --json | jq '.nodes[].properties.Proc | select(.signal)'`,
		Args: arguments(0, 0),
	}
	flags := AddFlags(cmd)
	flags.AddJob(cmd)
	flags.AddFrom(cmd, saved.Mesh)
	withRefs := cmd.Flags().Bool("refs", false, "add each node's full reference")
	cmd.RunE = flags.withClient(func(cmd *cobra.Command, c *client.Client, _ []string) error {
		list, err := listNodes(cmd.Context(), c, flags.Job)
		if err != nil {
			return err
		}
		if flags.JSON {
			return PrintJSON(cmd.OutOrStdout(), list)
		}
		m := newMesh(list)
		if flags.Job == "" && slices.ContainsFunc(list.Nodes, isOurs) {
			m.jobs = jobsOfProcs(cmd.Context(), c)
		}
		return printTree(cmd.OutOrStdout(), m, *withRefs)
	})
	return cmd
}

// isOurs holds for a proc that is not Monarch's.
func isOurs(node dto.NodePayload) bool {
	return node.Properties.Proc != nil && node.Properties.Proc.PID != 0
}

type tree struct {
	mesh
	out      *bufio.Writer
	withRefs bool
	drawn    map[string]bool // no answer, however odd, may make a loop
}

func printTree(w io.Writer, m mesh, withRefs bool) error {
	t := tree{mesh: m, out: bufio.NewWriter(w), withRefs: withRefs, drawn: map[string]bool{}}
	for _, host := range t.nodes[introspect.RootRef().String()].Children {
		t.draw(host, "", "")
	}
	return t.out.Flush()
}

func (t tree) draw(ref, branch, indent string) {
	line := t.name(ref)
	if notes := t.notes(ref); len(notes) > 0 {
		line += " (" + strings.Join(notes, ", ") + ")"
	}
	if t.withRefs {
		line += "  " + ref
	}
	fmt.Fprintln(t.out, branch+quote.Line(line))
	if t.drawn[ref] {
		return
	}
	t.drawn[ref] = true
	children := contents(t.nodes[ref])
	for i, child := range children {
		if i < len(children)-1 {
			t.draw(child, indent+"├── ", indent+"│   ")
		} else {
			t.draw(child, indent+"└── ", indent+"    ")
		}
	}
}

func (t tree) notes(ref string) []string {
	var notes []string
	switch properties := t.nodes[ref].Properties; {
	case properties.Host != nil:
		notes = []string{properties.Host.Status}
	case properties.Proc != nil:
		if notes = procNotes(properties.Proc); t.jobs[ref] != "" {
			notes = append(notes, "job "+t.jobs[ref])
		}
	case properties.Actor != nil:
		notes = []string{summary(properties.Actor.ActorStatus)}
	case properties.Error != nil:
		notes = []string{properties.Error.Code + ": " + summary(properties.Error.Message)}
	}
	if failure, failed := t.failures[ref]; failed {
		notes = []string{summary(failure.Message)}
	}
	return slices.DeleteFunc(notes, func(note string) bool { return note == "" })
}

func procNotes(proc *dto.ProcProperties) []string {
	var notes []string
	if proc.PID != 0 {
		notes = append(notes, fmt.Sprint("pid ", proc.PID))
	}
	switch {
	case proc.Signal != "":
		return append(notes, "killed by "+proc.Signal)
	case proc.ExitCode != nil:
		return append(notes, fmt.Sprint("exit ", *proc.ExitCode))
	case proc.FailedActorCount > 0:
		return append(notes, proc.State, Counted(proc.FailedActorCount, "failed actor"))
	}
	return append(notes, proc.State)
}

// summary cuts text down to what fits beside a name. get shows it whole.
func summary(text string) string {
	const most = 160
	line, _, more := strings.Cut(strings.TrimSpace(text), "\n")
	if runes := []rune(line); len(runes) > most {
		line, more = string(runes[:most]), true
	}
	if more {
		line += " ..."
	}
	return line
}
