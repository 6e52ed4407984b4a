package modelcmd

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/exit"
	"github.com/meshadmin/meshadmin/engine/mgtt"
	"github.com/meshadmin/meshadmin/internal/quote"
)

func simulateCommand(mesh Mesh) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "simulate [FILE]",
		Short: "Diagnose made-up facts, and check the answer",
		Long: `Simulate runs the engine of "meshadmin diagnose" on injected facts. A fact that is not injected is unknown.
The exit status is 1 if any answer is not the expected one.`,
		Example: `  meshadmin model simulate --model model.yaml --scenario scenarios/database-down.yaml
  meshadmin model simulate --model model.yaml --all
  meshadmin model simulate --model model.yaml --from-scenarios`,
	}
	flags := cmd.Flags()
	file := flags.String("scenario", "", "run the simulation in this `FILE`")
	all := flags.Bool("all", false, "run every simulation in --scenarios-dir")
	dir := flags.String("scenarios-dir", "", "`DIR` of simulations (default scenarios, beside the model or else here)")
	fromChains := flags.Bool("from-scenarios", false, "invent facts for each chain of the model, and check that its root is blamed")
	cmd.MarkFlagsOneRequired("scenario", "all", "from-scenarios")
	cmd.MarkFlagsMutuallyExclusive("scenario", "all", "from-scenarios")
	cmd.MarkFlagsMutuallyExclusive("scenario", "scenarios-dir", "from-scenarios")
	maxChains := addMaxChains(cmd)
	withModel(cmd, mesh, func(ctx context.Context, system *mgtt.System) (err error) {
		// Chains run into the thousands, so only their failures get a line.
		results := results{out: cmd.OutOrStdout(), quiet: *fromChains}
		switch {
		case *fromChains:
			err = system.SimulateChains(ctx, *maxChains, results.add)
		case *all && *dir == "":
			err = system.Simulate(ctx, defaultSimulations(system), results.add)
		default:
			err = system.Simulate(ctx, *file+*dir, results.add)
		}
		if err == nil || results.passed+results.failed > 0 {
			results.summarise()
		}
		if err == nil && results.failed > 0 {
			return exit.Status(1)
		}
		return err
	})
	return cmd
}

func defaultSimulations(system *mgtt.System) string {
	const name = "scenarios"
	beside := filepath.Join(filepath.Dir(system.Path), name)
	if _, err := os.Stat(beside); err == nil {
		return beside
	}
	return name
}

type results struct {
	out                     io.Writer
	quiet                   bool
	passed, failed, skipped int
}

func (r *results) add(outcome mgtt.Outcome) {
	switch {
	case outcome.Report == nil:
		r.skipped++
	case len(outcome.Failures) == 0:
		if r.passed++; !r.quiet {
			r.line("PASS  %s", outcome.Name)
		}
	default:
		r.failed++
		r.line("FAIL  %s", outcome.Name)
		for _, failure := range outcome.Failures {
			r.line("      %s", failure)
		}
		r.line("      diagnosis: %s", outcome.Report.Summary)
	}
}

func (r *results) summarise() {
	if r.skipped == 0 {
		r.line("%d passed, %d failed", r.passed, r.failed)
		return
	}
	r.line("%d passed, %d failed, %d skipped (no facts were found that bring them about)", r.passed, r.failed, r.skipped)
}

func (r *results) line(format string, args ...any) {
	fmt.Fprintln(r.out, quote.Line(fmt.Sprintf(format, args...)))
}
