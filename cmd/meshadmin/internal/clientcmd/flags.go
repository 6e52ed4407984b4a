// Package clientcmd holds the commands that ask a gateway and print its answer.
package clientcmd

import (
	"cmp"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/openapi/client"
)

const addrVariable = "MESH_ADMIN_ADDR"

// Flags are those that every client command has.
type Flags struct {
	// JSON asks for output for programs.
	JSON bool
	addr string

	credentials credentials
}

// AddFlags adds --addr, --json and the flags for credentials to a command.
func AddFlags(cmd *cobra.Command) *Flags {
	f := AddGatewayFlags(cmd)
	cmd.Flags().BoolVar(&f.JSON, "json", false, "print JSON")
	return f
}

// AddGatewayFlags is AddFlags without --json.
func AddGatewayFlags(cmd *cobra.Command) *Flags {
	f := &Flags{}
	cmd.Flags().StringVar(&f.addr, "addr", "",
		fmt.Sprintf("`URL` or HOST:PORT of the gateway (default $%s, or else %s)", addrVariable, defaultAddr()))
	f.credentials.addTo(cmd.Flags())
	return f
}

func defaultAddr() string { return settings.HTTP.Get(settings.Defaults()).String() }

// Client returns a client of the gateway that the flags or the environment name.
func (f *Flags) Client() (*client.Client, error) {
	address, origin := f.addr, "--addr"
	if address == "" {
		address, origin = cmp.Or(strings.TrimSpace(os.Getenv(addrVariable)), defaultAddr()), addrVariable
	}
	options, err := f.credentials.options()
	if err != nil {
		return nil, err
	}
	c, err := client.New(address, options...)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", origin, err)
	}
	return c, nil
}
