package clientcmd

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/internal/secret"
	"github.com/meshadmin/meshadmin/internal/settings"
)

func keygenCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "keygen",
		Short: "Print a new secret for a mesh",
		Long: `Print a new secret. Give every agent of a mesh the same one, with --secret-file.

If the output is a file, others lose the right to read it.`,
		Example: "  meshadmin keygen > mesh.secret",
		Args:    arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if file, ok := cmd.OutOrStdout().(*os.File); ok {
				if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
					_ = file.Chmod(info.Mode() &^ 0o077) // an agent warns if this has failed
				}
			}
			_, err := fmt.Fprintln(cmd.OutOrStdout(), secret.Generate())
			return err
		},
	}
}

func tokenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "token --secret-file FILE",
		Short: "Print the API's token for a mesh's secret",
		Long: `Print the token that the gateways of a mesh ask for. It opens the whole API, but it cannot
join the mesh, and does not give away the secret.`,
		Example:               `  curl -H "Authorization: Bearer $(meshadmin token --secret-file mesh.secret)" node-a:1729/v1/tree`,
		Args:                  arguments(0, 0),
		DisableFlagsInUseLine: true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			token, err := derivedToken(cmd.Flags())
			if err != nil {
				return err
			}
			if token == "" {
				return errors.New("token needs the --secret-file that the agents have")
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), token)
			return err
		},
	}
	settings.SecretFile.AddFlag(cmd.Flags())
	return cmd
}
