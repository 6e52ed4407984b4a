// Package modelcmd holds the command "model", and the half of "diagnose" that works from a model file.
package modelcmd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mgtt"
	"github.com/meshadmin/meshadmin/internal/quote"
)

// meshProvider is the name by which models know the built-in provider.
const meshProvider = "mesh"

// Mesh is the built-in provider "mesh". With the zero value there is none.
type Mesh struct {
	// Types are those that a model may use, as mesh.<name>.
	Types []*engine.Type
	// Attach is called before a diagnosis, if the model uses any of Types. It may rewrite the Spec, which is then
	// compiled again. It returns the provider for every component whose Provider is "mesh", and a function, which
	// may be nil, that is given the report before it is printed.
	Attach func(ctx context.Context, spec *engine.Spec) (engine.Provider, func(*engine.Report), error)
}

// loader holds the flag that every reader of a model has.
type loader struct{ providerDirs []string }

func (l *loader) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&l.providerDirs, "providers", nil,
		"`DIR` of providers, searched before $MGTT_HOME/providers, ~/.mgtt/providers and ./providers; repeatable")
}

// load reads the model at path, or else the one in the working directory.
func (l *loader) load(ctx context.Context, cmd *cobra.Command, path string, mesh Mesh) (*mgtt.System, error) {
	for _, usual := range []string{"model.yaml", "system.model.yaml"} {
		if _, err := os.Stat(usual); path == "" && err == nil {
			path = usual
		}
	}
	if path == "" {
		return nil, fmt.Errorf("no model file is named, and there is no model.yaml or system.model.yaml here; see %s --help", cmd.CommandPath())
	}
	config := mgtt.Config{ProviderDirs: l.providerDirs, Warn: func(warning string) {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", quote.Lines(warning))
	}}
	if mesh.Types != nil {
		config.Builtin = map[string][]*engine.Type{meshProvider: mesh.Types}
	}
	return await(ctx, func() (*mgtt.System, error) { return mgtt.Load(path, config) })
}

// await stops waiting when ctx ends. It is for reads that nothing can interrupt, as of a terminal or a dead network
// file system; the program ends soon after, and the read with it.
func await[T any](ctx context.Context, read func() (T, error)) (T, error) {
	type result struct {
		value T
		err   error
	}
	done := make(chan result, 1)
	go func() {
		value, err := read()
		done <- result{value, err}
	}()
	select {
	case r := <-done:
		return r.value, r.err
	case <-ctx.Done():
		var nothing T
		return nothing, ctx.Err()
	}
}

// interruptible runs a command's work until Ctrl-C or its like.
// Probes have process groups of their own, which no signal from the terminal reaches, so we must live to end them.
func interruptible(cmd *cobra.Command, work func(context.Context) error) error {
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the program at once
	err := work(ctx)
	if errors.Is(err, context.Canceled) {
		return errors.New("interrupted")
	}
	return err
}
