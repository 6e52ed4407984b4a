package modelcmd

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/clientcmd"
	"github.com/meshadmin/meshadmin/engine/mgtt"
	"github.com/meshadmin/meshadmin/internal/quote"
)

// Command returns the command "model". It needs only the Types of the mesh.
func Command(mesh Mesh) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "model",
		Short: "Check a model of your own system, and try faults on it",
		Long: `A model lists the components of a system and what each depends on, in the formats of mgtt.
These commands probe nothing. "meshadmin diagnose --model FILE" does.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(validateCommand(mesh), enumerateCommand(mesh), simulateCommand(mesh))
	return cmd
}

// addMaxChains adds the limit that keeps a table from filling the disk: a million chains take about a gigabyte.
func addMaxChains(cmd *cobra.Command) *int64 {
	return cmd.Flags().Int64("max-chains", 1_000_000, "refuse to list more than `N` chains")
}

// withModel gives a command the flag --providers, and makes it run work on the model that its argument or its flag
// --model names.
func withModel(cmd *cobra.Command, mesh Mesh, work func(context.Context, *mgtt.System) error) {
	var l loader
	l.addFlags(cmd)
	path := cmd.Flags().String("model", "", "the model `FILE`, in place of the argument (default model.yaml, or else system.model.yaml)")
	cmd.Args = cobra.MaximumNArgs(1)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 && *path != "" {
			return fmt.Errorf("both %q and --model %q name the model; give one", args[0], *path)
		}
		return interruptible(cmd, func(ctx context.Context) error {
			system, err := l.load(ctx, cmd, *path+strings.Join(args, ""), mesh)
			if err != nil {
				return err
			}
			return work(ctx, system)
		})
	}
}

func validateCommand(mesh Mesh) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "validate [FILE]",
		Short:   "Check a model, its providers and its sidecar",
		Example: "  meshadmin model validate model.yaml\n  meshadmin model validate model.yaml --write-scenarios",
	}
	write := cmd.Flags().Bool("write-scenarios", false, "write the table of chains to the sidecar")
	check := cmd.Flags().Bool("check-scenarios", false, "fail if there is no sidecar; a stale one always fails")
	cmd.MarkFlagsMutuallyExclusive("write-scenarios", "check-scenarios")
	maxChains := addMaxChains(cmd)
	withModel(cmd, mesh, func(ctx context.Context, system *mgtt.System) error {
		err := system.Validate()
		if err != nil {
			return err
		}
		var note string
		switch sidecar := system.SidecarPath(); {
		case !*write && !*check:
			err = system.CheckSidecar(ctx, mgtt.CheckChains)
		case sidecar == "":
			note = "; no sidecar, as meta.scenarios is none"
		case *write:
			note, err = "; wrote "+sidecar, system.WriteSidecar(ctx, *maxChains)
		default:
			note, err = "; "+sidecar+" is up to date", system.CheckSidecar(ctx, mgtt.CheckPresent)
		}
		if err != nil {
			return err
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), quote.Line(fmt.Sprintf("%s is valid: %s, %s%s", system.Spec.Name,
			clientcmd.Counted(len(system.Spec.Components), "component"), clientcmd.Counted(system.Model.CountChains(), "chain"), note)))
		return err
	})
	return cmd
}

func enumerateCommand(mesh Mesh) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "enumerate [FILE]",
		Short:   "Print every chain by which a failure can spread, in the sidecar's format",
		Example: "  meshadmin model enumerate model.yaml\n  meshadmin model enumerate model.yaml --count",
	}
	count := cmd.Flags().Bool("count", false, "print only the number of chains")
	maxChains := addMaxChains(cmd)
	withModel(cmd, mesh, func(ctx context.Context, system *mgtt.System) error {
		if *count {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), system.Model.CountChains())
			return err
		}
		return system.Enumerate(ctx, cmd.OutOrStdout(), *maxChains)
	})
	return cmd
}
