// Package doctorcmd holds the command that tells whether meshadmin can work on this host.
package doctorcmd

import (
	"fmt"
	"io"
	"os"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/clientcmd"
	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/doctorcmd/internal/checkup"
	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/exit"
	"github.com/meshadmin/meshadmin/internal/quote"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// report is the output of --json.
type report struct {
	OK       bool              `json:"ok"`
	Findings []checkup.Finding `json:"findings"`
}

// Command returns doctor.
func Command() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check that meshadmin can work on this host, and say how to mend what cannot",
		Long: `Check py-spy, the permission to read stacks, the kernel, the data folder, the secret, the ports
and the peers, and print the remedy for each problem.

Give it the settings that "run" or "agent" will get, and run it as their user and in their container.
It joins no mesh, and dumps only a Python that it starts itself. It exits 0 if it finds no problem,
warnings or not, and 1 otherwise.`,
		Example: `  meshadmin doctor
  meshadmin doctor --secret-file ~/mesh.secret --bind 0.0.0.0 --join node-a`,
		Args: cobra.NoArgs,
	}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	settings.AddFlags(cmd.Flags())

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		findings := checkup.Run(cmd.Context(), cmd.Flags(), os.Environ())
		problems := count(findings, checkup.Problem)
		if !*asJSON {
			printFindings(cmd.OutOrStdout(), findings)
		} else if err := clientcmd.PrintJSON(cmd.OutOrStdout(), report{problems == 0, findings}); err != nil {
			return err
		}
		if problems > 0 {
			return exit.Status(1)
		}
		return nil
	}
	return cmd
}

func count(findings []checkup.Finding, status checkup.Status) (n int) {
	for _, finding := range findings {
		if finding.Status == status {
			n++
		}
	}
	return n
}

func printFindings(w io.Writer, findings []checkup.Finding) {
	const row = "%-8s %-9s %s\n"
	for _, finding := range findings {
		fmt.Fprintf(w, row, finding.Status, finding.Check, quote.Line(finding.Detail))
		if finding.Remedy != "" {
			fmt.Fprintf(w, row, "", "", "Remedy: "+quote.Line(finding.Remedy))
		}
	}
	total := "No problem"
	if problems := count(findings, checkup.Problem); problems > 0 {
		total = english.Plural(problems, "problem", "")
	}
	if warnings := count(findings, checkup.Warning); warnings > 0 {
		total += ", " + english.Plural(warnings, "warning", "")
	}
	fmt.Fprintf(w, "\n%s.\n", total)
}
