package clientcmd

import (
	"fmt"
	"io"
	"path"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/saved"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/quote"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// plotColumns leaves room for the table on a terminal of 100.
const plotColumns = 30

func paceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pace",
		Short: "Show which ranks slow a job, and since when",
		Long: `List the ranks of a job by the share of its time that was lost to each, the worst first. Agents keep an hour.
At a terminal, each rank has a plot of that share over time.

Ranks that still lag are sampled for 2 s, to find the line at which they spend the difference. That pauses none.`,
		Example: `  meshadmin pace
  meshadmin pace --job train --since 20m --until 10m
  meshadmin pace --json | jq '.ranks[0]'`,
		Args: arguments(0, 0),
	}
	flags := AddFlags(cmd)
	flags.AddJob(cmd)
	flags.AddFrom(cmd, saved.Mesh)
	var options client.PaceOptions
	cmd.Flags().StringVar(&options.Since, "since", "", "begin at this `TIME`: how long ago, such as 10m, or when, such as 2026-01-31T03:00:00Z")
	cmd.Flags().StringVar(&options.Until, "until", "", "end at this `TIME`, and not now")
	cmd.RunE = flags.withClient(func(cmd *cobra.Command, c *client.Client, _ []string) error {
		if !flags.JSON {
			options.Columns = plotColumns
		}
		found, err := c.Pace(cmd.Context(), flags.Job, options)
		switch {
		case err != nil:
			return err
		case flags.JSON:
			return PrintJSON(cmd.OutOrStdout(), found)
		}
		return printPace(cmd.OutOrStdout(), found, IsTerminal(cmd.OutOrStdout()))
	})
	return cmd
}

// printPace ends with the summary too where the table is long, since its head has scrolled away by then.
func printPace(w io.Writer, found dto.Pace, plots bool) error {
	var text strings.Builder
	fmt.Fprintln(&text, quote.Line(found.Summary))
	for _, sentence := range found.Evidence {
		fmt.Fprintln(&text, "  - "+quote.Line(sentence))
	}
	if found.Basis != "none" {
		fmt.Fprintf(&text, "\nJob %s from %s to %s, by %s:\n", quote.Line(found.Job), found.From.Format(time.DateTime), found.To.Format("15:04:05 MST"), quote.Line(found.Basis))
		printRanks(&text, found, plots)
	}
	for _, spot := range found.BlindSpots {
		fmt.Fprintln(&text, "Not seen: "+quote.Line(spot))
	}
	if len(found.Ranks) > 40 {
		fmt.Fprintln(&text, "\n"+quote.Line(found.Summary))
	}
	_, err := io.WriteString(w, text.String())
	return err
}

func printRanks(w io.Writer, found dto.Pace, plots bool) {
	// Chance alone must not fill a plot.
	top := 0.1
	for _, rank := range found.Ranks {
		top = slices.Max(append(rank.Delays, top))
	}
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	row := func(rank, host, delay, waiting, plot, where string) {
		if !plots {
			plot = ""
		} else {
			plot += "\t"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s%s\n", rank, host, delay, waiting, plot, where)
	}
	row("RANK", "HOST", "DELAY", "WAITING", fmt.Sprintf("DELAY, 0 TO %.0f%%", 100*top), "WHERE")
	for _, rank := range found.Ranks {
		delay, waiting, where := fmt.Sprintf("%.1f%%", 100*rank.DelayShare), fmt.Sprintf("%.1f%%", 100*rank.WaitShare), ""
		if rank.Unmeasured {
			delay, waiting = "?", "?"
		}
		if at := rank.Location; at != nil {
			where = quote.Line(fmt.Sprintf("%s (%s:%d)", at.Function, path.Base(at.File), at.Line))
		}
		row(fmt.Sprint(rank.Rank), quote.Line(rank.Host), delay, waiting, sparkline(rank.Delays, top), where)
	}
	if most := slices.Max(append(found.Rates, 0)); plots && most > 0 {
		row("", "", "", "", sparkline(found.Rates, most), fmt.Sprintf("collectives a second, 0 to %.3g", most))
	}
	_ = table.Flush()
	for line := range strings.Lines(text.String()) {
		fmt.Fprintln(w, strings.TrimRight(line, " \n"))
	}
}

// sparkline leaves a gap for a value below 0, which is not known.
func sparkline(values []float64, top float64) string {
	bars, plot := []rune("▁▂▃▄▅▆▇█"), make([]rune, len(values))
	for i, value := range values {
		if plot[i] = ' '; value >= 0 {
			plot[i] = bars[min(int(value/top*float64(len(bars))), len(bars)-1)]
		}
	}
	return string(plot)
}
