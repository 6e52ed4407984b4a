package agentcmd

import (
	"cmp"
	"context"
	"fmt"
	"os/signal"
	"regexp"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/agent"
)

func agentCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "agent",
		Short: "Run an agent for processes that are already running",
		Long: `Run an agent for processes that are already running, until it is interrupted.

It watches the Python processes at and below each attached or matching one. With neither it is only
a gateway, and the agent of any "meshadmin run" with the same --bind. Reading another process takes
its own user with Yama off, or CAP_SYS_PTRACE.`,
		Example: `  meshadmin agent --attach "$(pgrep -of bin/torchrun)"
  meshadmin agent --match 'train\.py'`,
		Args: cobra.NoArgs,
	}
	pids := cmd.Flags().IntSlice("attach", nil, "watch the Python processes at and below this `PID`; may be repeated")
	match := cmd.Flags().String("match", "", "attach to every process whose command line matches this `REGEX`, now and later")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		pattern, err := regexp.Compile(*match)
		if err != nil {
			return fmt.Errorf("--match: %w", err)
		}
		values, err := loadSettings(cmd)
		if err == nil {
			err = values.CheckNoRun()
		}
		if err != nil {
			return err
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM)
		defer stop()

		config := agent.Config{Settings: values, Log: newLogger(values)}
		slackenTimers()
		host, err := agent.Start(config)
		if err != nil {
			return err
		}
		defer host.Close()
		for _, pid := range *pids {
			if err := host.Attach(pid); err != nil {
				return err
			}
		}
		if *match != "" {
			host.Match(pattern)
		}
		return serveUnderOwnName(ctx, host, config)
	}
	return cmd
}

// serveUnderOwnName ends with an error if the agent turns out to have come second with its name.
func serveUnderOwnName(ctx context.Context, host *agent.Agent, config agent.Config) error {
	ctx, stop := context.WithCancel(ctx)
	taken := make(chan error, 1)
	go func() {
		err := host.CheckName(ctx)
		if taken <- err; err != nil {
			stop()
		}
	}()
	err := serve(ctx, host, config, nil)
	stop()
	return cmp.Or(<-taken, err)
}
