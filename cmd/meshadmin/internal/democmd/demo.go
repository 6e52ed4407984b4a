// Package democmd holds the command "demo".
package democmd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/reporttext"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/openapi/client"
)

const (
	hangAfter = 2 * time.Second
	// patience allows for a machine that is very busy.
	patience = time.Minute
)

// Command returns the command.
func Command() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Hang a small job on this machine, and diagnose it",
		Long: `Start two agents and a job of four ranks on loopback, wait for the job to hang, and diagnose it.

It needs python3 and py-spy. At a terminal the mesh then stays up until Ctrl-C.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
			defer stop()
			err := demo(ctx, cmd.OutOrStdout(), term.IsTerminal(int(os.Stdout.Fd())))
			if ctx.Err() != nil {
				return nil
			}
			return err
		},
	}
}

func demo(ctx context.Context, out io.Writer, stay bool) error {
	job, err := startJob()
	if err != nil {
		return err
	}
	defer job.stop()
	fmt.Fprintf(out, "Four ranks are training on node-a and node-b. One will soon hang.\n\n")

	api, err := client.New(job.gateway)
	if err != nil {
		return err
	}
	report, err := awaitHang(ctx, api, job)
	if err != nil {
		return err
	}
	fmt.Fprintln(out, "$ meshadmin diagnose")
	if err := reporttext.Write(out, report); err != nil || !stay {
		return err
	}

	culprit := report.RootCauses[0].Component
	fmt.Fprintf(out, `
The job stays hung until you press Ctrl-C. Open %[1]s/ui/, or try in another terminal:

  curl %[1]s/v1/tree
  curl %[1]s/v1/stacks
  curl %[1]s/v1/pyspy/%[2]s
  curl -X POST %[1]s/v1/diagnose
  %[3]s stacks --addr %[1]s
`, api.URL(), culprit, os.Args[0])
	<-ctx.Done()
	fmt.Fprintln(out)
	return nil
}

func awaitHang(ctx context.Context, api *client.Client, job *job) (*engine.Report, error) {
	last := errors.New("no answer")
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-job.ended:
			return nil, errors.New("the demo's job ended before it could hang: see its output above")
		case <-time.After(hangAfter / 4):
		}
		answer, err := api.Diagnose(ctx, dto.DiagnoseRequest{})
		if err != nil {
			last = err
			continue
		}
		report := answer.Typed()
		if report.Verdict == engine.RootCause {
			return report, nil
		}
		last = errors.New(report.Summary)
		for _, spot := range report.BlindSpots {
			if spot.Status == engine.StatusForbidden {
				return nil, last
			}
		}
	}
	return nil, fmt.Errorf("the demo's hang was not diagnosed: %w", last)
}
