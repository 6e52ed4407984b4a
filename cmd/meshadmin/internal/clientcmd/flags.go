// Package clientcmd holds the commands that ask a gateway and print its answer.
package clientcmd

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/saved"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/openapi/client"
)

const addrVariable = "MESH_ADMIN_ADDR"

// Flags are those that every client command has.
type Flags struct {
	// JSON asks for output for programs.
	JSON bool
	// Job is the name of the only job to ask about, and From what was saved of a mesh. Not every command has them.
	Job, From string
	addr      string
	need      saved.Need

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

// AddJob adds --job.
func (f *Flags) AddJob(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.Job, "job", "", "only the job with this `NAME`; meshadmin jobs lists them")
	completeFlagWith(cmd, "job", f.fromGateway(jobNames))
}

// AddFrom adds --from, for a command that reads so much of what was saved.
func (f *Flags) AddFrom(cmd *cobra.Command, need saved.Need) {
	f.need = need
	cmd.Flags().StringVar(&f.From, "from", "", "with no mesh, read a snapshot `FILE` or a --data-dir")
}

// Check refuses flags that are at odds, and a --job that a script has left empty, which would stand for everybody's.
func (f *Flags) Check(cmd *cobra.Command) error {
	switch given := cmd.Flags().Changed; {
	case given("job") && f.Job == "":
		return errors.New("--job is empty: name a job, or leave it out for all")
	case f.From != "" && given("addr"):
		return errors.New("--from needs no mesh, so it does not go with --addr")
	}
	return nil
}

// open returns a client of the live gateway or of one over what was saved, and what ends the latter.
func (f *Flags) open(cmd *cobra.Command) (_ *client.Client, done func(), err error) {
	if err := f.Check(cmd); err != nil {
		return nil, nil, err
	}
	if f.From == "" {
		c, err := f.Client()
		return c, func() {}, err
	}
	gateway, err := saved.Open(cmd.Context(), f.From, f.Job, f.need, settings.Defaults())
	if err != nil {
		return nil, nil, err
	}
	gateway.Snapshot.Explain(cmd.ErrOrStderr())
	return gateway.Client(), gateway.Close, nil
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
