package diagnosecmd

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/clientcmd"
	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/saved"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/internal/quote"
)

// The text stays on a screen or two, whatever the size of the job.
const (
	maxGroupsShown = 12
	maxRowsShown   = 8
	maxRanksShown  = 60 // characters
)

func collectivesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "collectives",
		Short: "Show where the ranks stand in each process group",
		Long: `Show, for each process group, the sequence number of the last collective that its ranks have entered and finished,
and the oldest operation that they still wait in. The laggards come first.

Ranks are read at slightly different moments, so in a job that advances their numbers differ.`,
		Example: `  meshadmin collectives
  meshadmin collectives --job train --json
  meshadmin collectives --from /scratch/nccl_traces`,
		Args: cobra.NoArgs,
	}
	flags := clientcmd.AddFlags(cmd)
	flags.AddJob(cmd)
	cmd.Flags().StringVar(&flags.From, "from", "", fromHelp)
	cmd.RunE = func(*cobra.Command, []string) (err error) {
		var origin mesh.Origin
		switch err = flags.Check(cmd); {
		case err != nil:
		case flags.From == "":
			origin.API, err = flags.Client()
		case saved.IsOtherFolder(flags.From):
			origin.Dumps = flags.From
		default:
			var snapshot saved.Snapshot
			snapshot, err = saved.Find(cmd.Context(), flags.From, flags.Job)
			snapshot.Explain(cmd.ErrOrStderr())
			origin.Snapshot = snapshot.Data
		}
		if err != nil {
			return err
		}
		found, err := mesh.Collectives(cmd.Context(), origin, flags.Job)
		if err != nil {
			return err
		} else if flags.JSON {
			return clientcmd.PrintJSON(cmd.OutOrStdout(), found)
		}
		return printCollectives(cmd.OutOrStdout(), found)
	}
	return cmd
}

func printCollectives(w io.Writer, found dto.Collectives) error {
	var text strings.Builder
	for _, group := range found.Groups[:min(len(found.Groups), maxGroupsShown)] {
		title := strings.TrimSpace(fmt.Sprintf("group %s %s", group.Name, group.Description))
		fmt.Fprintln(&text, quote.Line(strings.TrimSuffix(fmt.Sprintf("%s: ranks %s, %s", title, someRanks(group.Ranks), group.Backend), ", ")))
		table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
		fmt.Fprintln(table, "  RANKS\tENTERED\tFINISHED\tWAITING IN")
		for _, row := range group.Standings[:min(len(group.Standings), maxRowsShown)] {
			pending := strings.TrimSpace(row.Pending + " " + row.Size)
			if pending == "" {
				pending = "-"
			}
			if row.Note != "" {
				pending += " (" + row.Note + ")"
			}
			fmt.Fprintf(table, "  %s\t%s\t%s\t%s\n", someRanks(row.Ranks), number(row.Entered), number(row.Finished), quote.Line(pending))
		}
		_ = table.Flush()
		if more := len(group.Standings) - maxRowsShown; more > 0 {
			fmt.Fprintf(&text, "  … and %s, no further behind\n", clientcmd.Counted(more, "more row"))
		}
		text.WriteByte('\n')
	}
	if more := len(found.Groups) - maxGroupsShown; more > 0 {
		fmt.Fprintf(&text, "… and %s (--json lists them all)\n", clientcmd.Counted(more, "more group"))
	}
	for _, spot := range found.BlindSpots {
		fmt.Fprintln(&text, "Not seen: "+quote.Line(spot))
	}
	_, err := io.WriteString(w, strings.TrimRight(text.String(), "\n")+"\n")
	return err
}

func someRanks(ranks string) string {
	if len(ranks) <= maxRanksShown {
		return ranks
	}
	return ranks[:max(strings.LastIndexByte(ranks[:maxRanksShown], ','), 0)] + ",…"
}

func number(n *int64) string {
	if n == nil {
		return "?"
	}
	return fmt.Sprint(*n)
}
