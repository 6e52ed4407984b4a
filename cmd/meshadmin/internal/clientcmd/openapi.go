package clientcmd

import (
	"encoding/json"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/openapi"
	"github.com/meshadmin/meshadmin/openapi/client"
)

func openAPICommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "openapi",
		Short: "Print the OpenAPI document of the HTTP API",
		Long: `Print the OpenAPI 3.1 document of the HTTP API, from which clients can be generated.

It needs no gateway. With --addr it prints that gateway's document instead of this binary's.`,
		Example: `  meshadmin openapi > meshadmin.json
  meshadmin openapi --addr node-a:1729`,
		Args: arguments(0, 0),
	}
	flags := AddFlags(cmd)
	cmd.Flag("addr").Usage = "`URL` or HOST:PORT of a gateway to ask"
	cmd.Flag("json").Usage = "print JSON, as it does anyway"
	fetch := flags.withClient(func(cmd *cobra.Command, c *client.Client, _ []string) error {
		document, err := c.OpenAPI(cmd.Context())
		if err != nil {
			return err
		}
		return PrintJSON(cmd.OutOrStdout(), document)
	})
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if flags.addr != "" {
			return fetch(cmd, args)
		}
		document, err := openapi.Document()
		if err != nil {
			return err
		}
		return PrintJSON(cmd.OutOrStdout(), json.RawMessage(document))
	}
	return cmd
}
