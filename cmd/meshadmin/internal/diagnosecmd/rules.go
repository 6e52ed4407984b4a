package diagnosecmd

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/clientcmd"
	"github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/internal/quote"
	"github.com/meshadmin/meshadmin/internal/settings"
)

func rulesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rules job|proc|host|actor|device|places",
		Short: "Print the rules that a live diagnosis goes by",
		Long: `Print the rules that a live diagnosis goes by: the facts and states of a type, or the table of places
where threads wait. To extend that table, give the agent --places FILE in the same format.

"rules places --explain" shows which entries each live thread matches, and which of yours match none.
It goes by the gateway's file or, to try one out, by the --places that it is given.`,
		Example: `  meshadmin rules proc
  meshadmin rules places --explain`,
		ValidArgs: mesh.RuleNames,
	}
	flags := clientcmd.AddGatewayFlags(cmd)
	explain := cmd.Flags().Bool("explain", false, "for places: show which entries each live thread matches")
	settings.Places.AddFlag(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) != 1:
			return fmt.Errorf("rules needs one of %v", mesh.RuleNames)
		case *explain && args[0] != "places", !*explain && cmd.Flags().Changed("places"):
			return errors.New(`--explain and --places go only with "rules places --explain"`)
		case *explain:
			return explainPlaces(cmd, flags)
		}
		text, err := mesh.Rules(args[0])
		if err == nil {
			_, err = cmd.OutOrStdout().Write(text)
		}
		return err
	}
	return cmd
}

func explainPlaces(cmd *cobra.Command, flags *clientcmd.Flags) error {
	places, err := ownPlaces(cmd)
	if err != nil {
		return err
	}
	api, err := flags.Client()
	if err != nil {
		return err
	}
	lines, err := mesh.ExplainPlaces(cmd.Context(), api, places)
	for _, line := range lines {
		if _, err := fmt.Fprintln(cmd.OutOrStdout(), quote.Line(line)); err != nil {
			return err
		}
	}
	return err
}

func ownPlaces(cmd *cobra.Command) ([]byte, error) {
	file, err := settings.Places.Load(cmd.Flags(), os.Environ())
	if err != nil {
		return nil, err
	}
	return mesh.ReadPlaces(file)
}
