package modelcmd

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/clientcmd"
	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/reporttext"
	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mgtt"
	"github.com/meshadmin/meshadmin/internal/quote"
)

// useTerminal shows each probe as it runs and puts questions to the operator, as far as there is a terminal for it.
// Both go to standard error, so that standard output holds only the report.
func useTerminal(cmd *cobra.Command, options *mgtt.Options) {
	out := cmd.ErrOrStderr()
	if clientcmd.IsTerminal(cmd.InOrStdin()) {
		options.Ask = operator{bufio.NewReader(cmd.InOrStdin()), out}.ask
	}
	if !clientcmd.IsTerminal(out) {
		return
	}
	options.OnStart = func(probe engine.Probe) {
		fmt.Fprintf(out, "probing %s …\r", quote.Line(probe.Component+"."+probe.Fact))
	}
	const eraseLine = "\x1b[K"
	options.OnProbe = func(entry engine.TrailEntry) { fmt.Fprintf(out, "\r%sprobed %s\n", eraseLine, reporttext.Entry(entry)) }
}

type operator struct {
	in  *bufio.Reader
	out io.Writer
}

func (o operator) ask(ctx context.Context, component string) (*bool, error) {
	for {
		fmt.Fprintf(o.out, "Is %s healthy? [y/n/skip] ", quote.Line(component))
		line, err := await(ctx, func() (string, error) { return o.in.ReadString('\n') })
		if err != nil {
			fmt.Fprintln(o.out)
			if ctx.Err() != nil {
				return nil, ctx.Err()
			}
			return nil, engine.Stop("operator input closed")
		}
		switch strings.ToLower(strings.TrimSpace(line)) {
		case "y", "yes":
			return new(true), nil
		case "n", "no":
			return new(false), nil
		case "s", "skip":
			return nil, nil
		}
	}
}
