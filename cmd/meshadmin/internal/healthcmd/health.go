// Package healthcmd holds the hidden command "healthcheck", which the container image runs.
//
// A health check is given none of the container's arguments. So it finds the agent's process, and
// reads the settings from that command line and environment.
package healthcmd

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"time"

	"github.com/prometheus/procfs"
	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/exit"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// patience is below the Dockerfile's own time-out, so that a failure comes with its reason.
const patience = 8 * time.Second

// Command returns the command.
func Command() *cobra.Command {
	return &cobra.Command{
		Use: "healthcheck", Hidden: true, Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			finding, err := check(cmd.Context(), cmd.Root())
			if err != nil {
				fmt.Fprintln(cmd.ErrOrStderr(), "meshadmin:", err)
				return exit.Status(1) // Docker reserves 2
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), finding)
			return err
		},
	}
}

func check(ctx context.Context, root *cobra.Command) (string, error) {
	values, err := agentSettings(root)
	if err != nil {
		return "", err
	}
	address := settings.HTTP.Get(values)
	if address.Port() == 0 {
		return "the agent is running, and has no gateway on a known port", nil
	}
	if address.Addr().IsUnspecified() {
		address = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), address.Port())
	}
	url := fmt.Sprintf("%s://%s/healthz", values.Scheme(), address)
	return url + " answers", get(ctx, url)
}

// agentSettings returns those of the first agent or run in our container.
func agentSettings(root *cobra.Command) (*settings.Values, error) {
	procs, err := procfs.AllProcs()
	if err != nil {
		return nil, err
	}
	for _, proc := range procs {
		// With the host's pids in view, other containers' agents are too.
		if !shares(proc, "exe") || !shares(proc, "ns/mnt") {
			continue
		}
		line, err := proc.CmdLine()
		if err != nil || len(line) == 0 {
			continue
		}
		cmd, args, err := root.Find(line[1:])
		if err != nil || cmd.Name() != "agent" && cmd.Name() != "run" {
			continue
		}
		environ, err := proc.Environ()
		if err := errors.Join(err, cmd.ParseFlags(args)); err != nil {
			return nil, err
		}
		values, _, err := settings.Load(cmd.Flags(), environ)
		return values, err
	}
	return nil, errors.New("no agent is running in this container")
}

// shares reports whether a link of /proc leads to the same file for that process as for ours.
func shares(proc procfs.Proc, link string) bool {
	ours, ourErr := os.Stat("/proc/self/" + link)
	theirs, theirErr := os.Stat(fmt.Sprintf("/proc/%d/%s", proc.PID, link))
	return ourErr == nil && theirErr == nil && os.SameFile(ours, theirs)
}

func get(ctx context.Context, url string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	// The certificate is for the name that others use, and we send no secret. No proxy is asked.
	transport := &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}
	response, err := (&http.Client{Transport: transport, Timeout: patience}).Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s", url, response.Status)
	}
	return nil
}
