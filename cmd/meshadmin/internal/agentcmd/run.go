package agentcmd

import (
	"errors"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/agent"
	"github.com/meshadmin/meshadmin/agent/launch"
	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/exit"
)

const (
	runName         = "run"
	keeperName      = "keeper"
	sharedAgentName = "shared-agent"
)

func runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   runName + " [flags] -- COMMAND [ARG...]",
		Short: "Run a command with an agent that watches its Python processes",
		Long: `Run a command with an agent that watches every Python process below it.

Input, output, signals and the exit status pass through, and nothing that goes wrong in meshadmin
harms the command. If it hangs or fails, the diagnosis is printed to standard error. With --on-hang stop
a job that has hung for --stop-after is ended, and run exits 75. Runs with the same --bind share one
agent, which stays until the last has gone.`,
		Example: `  meshadmin run -- torchrun --nproc-per-node 4 train.py

  # End the job after five minutes of a hang, and keep the diagnosis
  meshadmin run --on-hang stop --stop-after 5m --on-fault 'cat > fault.json' -- torchrun train.py

  # A second agent on the same machine, in the same mesh
  meshadmin run --name node-b --bind 127.0.0.1:7950 --http off --join 127.0.0.1:7946 -- python worker.py`,
		DisableFlagsInUseLine: true,
		RunE: func(cmd *cobra.Command, command []string) error {
			if len(command) == 0 {
				return errors.New("run needs a command, as in: meshadmin run -- python train.py")
			}
			values, err := loadSettings(cmd)
			if err != nil {
				return err
			}
			return exit.Status(launch.Run(values, sameFlags(runName, keeperName, len(command)), command))
		},
	}
	cmd.Flags().SetInterspersed(false) // what follows the command is the command's
	return cmd
}

// sameFlags returns our own arguments for another command, without the last few. Each process then
// reads the settings for itself, and knows where each came from.
func sameFlags(from, to string, without int) []string {
	args := slices.Clone(os.Args[1 : len(os.Args)-without])
	args[slices.Index(args, from)] = to
	return args
}

func keeperCommand() *cobra.Command {
	return &cobra.Command{
		Use: keeperName, Hidden: true, Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			values, err := loadSettings(cmd)
			if err != nil {
				return err
			}
			return launch.Keep(values, sameFlags(keeperName, sharedAgentName, 0))
		},
	}
}

func sharedAgentCommand() *cobra.Command {
	return &cobra.Command{
		Use: sharedAgentName, Hidden: true, Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			launch.OutliveTheJob()
			socket, err := launch.Socket()
			if err != nil {
				return err
			}
			values, err := loadSettings(cmd)
			if err != nil {
				return err
			}
			values.MarkOfRuns()
			config := agent.Config{Settings: values, Log: newLogger(values), AnyPort: true}
			slackenTimers()
			host, err := agent.Start(config)
			if err != nil {
				return err
			}
			return serve(cmd.Context(), host, config, socket)
		},
	}
}
