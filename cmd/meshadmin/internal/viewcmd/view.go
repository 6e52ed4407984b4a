// Package viewcmd holds the command "view", which serves what was saved of a mesh.
package viewcmd

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/saved"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// Command returns the command "view".
func Command() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "view --from FILE|DIR",
		Short: "Serve the page and the API over what was saved, with no agent",
		Long: `Serve the web page and the API over a snapshot or a --data-dir, until interrupted.

Of a folder it shows the incidents and the newest snapshot. Nothing in it is changed.`,
		Example: `  meshadmin view --from ~/.local/state/meshadmin
  meshadmin view --from hang.json --http 127.0.0.1:8080`,
		Args: cobra.NoArgs,
	}
	from := cmd.Flags().String("from", "", "the snapshot `FILE` or data folder")
	job := cmd.Flags().String("job", "", "of a folder, take the newest snapshot that has the job with this `NAME`")
	settings.HTTP.AddFlag(cmd.Flags())
	settings.SecretFile.AddFlag(cmd.Flags())
	settings.Insecure.AddFlag(cmd.Flags())
	cmd.RunE = func(*cobra.Command, []string) error {
		if *from == "" {
			return errors.New("view needs --from, with a snapshot or a --data-dir")
		}
		values, err := loadSettings(cmd)
		if err != nil {
			return err
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
		defer stop()
		gateway, err := saved.Open(ctx, *from, *job, saved.All, values)
		if err != nil {
			return err
		}
		defer gateway.Close()
		listener, err := listen(settings.HTTP.Get(values), cmd.Flags().Changed("http"))
		if err != nil {
			return err
		}
		gateway.Snapshot.Explain(cmd.ErrOrStderr())
		fmt.Fprintf(cmd.OutOrStdout(), "http://%s/ui/\n", listener.Addr())
		return gateway.Serve(ctx, listener)
	}
	return cmd
}

// loadSettings leaves out an agent's others, such as its store and its hooks, which the environment may hold.
func loadSettings(cmd *cobra.Command) (*settings.Values, error) {
	address, badAddress := settings.HTTP.Load(cmd.Flags(), os.Environ())
	secretFile, badFile := settings.SecretFile.Load(cmd.Flags(), os.Environ())
	insecure, badSwitch := settings.Insecure.Load(cmd.Flags(), os.Environ())
	if err := cmp.Or(badAddress, badFile, badSwitch); err != nil {
		return nil, err
	}
	if !address.IsValid() {
		return nil, errors.New("--http is off, and view has nothing else to do: give it an address")
	}
	values := settings.Defaults()
	settings.HTTP.Set(values, address)
	settings.SecretFile.Set(values, secretFile)
	settings.Insecure.Set(values, insecure)
	return values, cmp.Or(values.CheckExposure(), values.CheckTrust())
}

// listen takes any port if the usual one is a live agent's.
func listen(address netip.AddrPort, given bool) (net.Listener, error) {
	listener, err := net.Listen("tcp", address.String())
	if errors.Is(err, syscall.EADDRINUSE) && !given {
		return net.Listen("tcp", netip.AddrPortFrom(address.Addr(), 0).String())
	} else if err != nil {
		return nil, fmt.Errorf("--http: %w", err)
	}
	return listener, nil
}
