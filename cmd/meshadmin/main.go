// Command meshadmin tells an operator why a distributed Python job hung or died.
package main

import (
	"errors"
	"fmt"
	"os"
	"strconv"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/agentcmd"
	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/clientcmd"
	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/democmd"
	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/diagnosecmd"
	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/doctorcmd"
	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/exit"
	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/healthcmd"
	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/mcpcmd"
	_ "github.com/meshadmin/meshadmin/cmd/meshadmin/internal/preflight" // it runs before the Go runtime does
	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/viewcmd"
)

func main() {
	os.Exit(exit.Report(os.Stderr, newRoot().Execute()))
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "meshadmin",
		Short: "Name the process that made a distributed Python job hang or die",
		Long: `meshadmin names the process that made a distributed Python job hang or die, with its host and line.

Wrap the job's command in "meshadmin run" on each host, then ask "meshadmin diagnose".`,
		Example: `  meshadmin demo
  meshadmin run -- torchrun --nproc-per-node 4 train.py
  meshadmin diagnose`,
		Version:       version(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetVersionTemplate("meshadmin {{.Version}}\n")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		if bad, ok := errors.AsType[*pflag.InvalidValueError](err); ok && bad.GetValue() == "" && errors.Is(err, strconv.ErrSyntax) {
			err = fmt.Errorf("--%s is empty, as when a variable is unset or pgrep finds nothing", bad.GetFlag().Name)
		}
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	root.AddCommand(agentcmd.Commands()...)
	root.AddCommand(clientcmd.Commands()...)
	root.AddCommand(diagnosecmd.Commands()...)
	root.AddCommand(mcpcmd.Command(), viewcmd.Command())
	root.AddCommand(democmd.Command(), doctorcmd.Command(), healthcmd.Command(), versionCommand())
	clientcmd.AddCompletion(root)
	return root
}
