// Package agentcmd holds the commands that start an agent.
package agentcmd

import (
	"fmt"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/internal/mask"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// Commands returns run and agent, and the hidden ones through which run starts its agent.
func Commands() []*cobra.Command {
	commands := []*cobra.Command{runCommand(), agentCommand(), keeperCommand(), sharedAgentCommand()}
	for _, cmd := range commands {
		cmd.Flags().SortFlags = false
		settings.AddFlags(cmd.Flags())
	}
	return commands
}

func loadSettings(cmd *cobra.Command) (*settings.Values, error) {
	values, warnings, err := settings.Load(cmd.Flags(), os.Environ())
	for _, warning := range warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), "meshadmin:", warning)
	}
	if err == nil {
		_, err = mesh.ReadPlaces(settings.Places.Get(values))
	}
	if err == nil {
		err = values.CheckTrust()
	}
	if err != nil {
		return nil, err
	}
	return values, nil
}

func newLogger(values *settings.Values) *slog.Logger {
	return slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: settings.LogLevel.Get(values), ReplaceAttr: maskAttr}))
}

// maskAttr is there because logs get attached to bug reports.
func maskAttr(_ []string, attr slog.Attr) slog.Attr {
	if kind := attr.Value.Kind(); kind == slog.KindString || kind == slog.KindAny {
		text := attr.Value.String()
		if masked := mask.Text(text); masked != text {
			return slog.String(attr.Key, masked)
		}
	}
	return attr
}
