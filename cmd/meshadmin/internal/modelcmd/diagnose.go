package modelcmd

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/clientcmd"
	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/exit"
	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/reporttext"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mgtt"
)

// Diagnose is the half of "diagnose" that works from a model file.
type Diagnose struct {
	loader
	cmd                             *cobra.Command
	model, strategy, state, onWrite string
	suspects, facts                 []string
	readOnly                        bool
}

// Shared are the flags that both halves of "diagnose" have. Zero stands for the default.
type Shared struct {
	JSON      bool
	MaxProbes int
	Deadline  time.Duration
}

// AddDiagnoseFlags adds --model, and the flags that go with it, to the command.
func AddDiagnoseFlags(cmd *cobra.Command) *Diagnose {
	d := &Diagnose{cmd: cmd}
	d.addFlags(cmd)
	flags := cmd.Flags()
	flags.StringVar(&d.model, "model", "", "diagnose the system that this model `FILE` describes, instead of the live mesh")
	flags.StringVar(&d.strategy, "strategy", string(engine.Auto), "with --model: auto, occam (few probes) or bfs (examines everything)")
	flags.StringSliceVar(&d.suspects, "suspect", nil, "with --model: examine this `COMPONENT[.STATE]` early; repeatable")
	flags.StringArrayVar(&d.facts, "fact", nil, "with --model: supply a fact as `COMPONENT.NAME=VALUE`; repeatable")
	flags.StringVar(&d.state, "state", "", "with --model: save each fact to this `FILE`, and resume from it")
	flags.StringVar(&d.onWrite, "on-write", string(mgtt.Pause), "with --model: before a probe that writes, pause, fail or run")
	flags.BoolVar(&d.readOnly, "readonly-only", true, "with --model: false is the same as --on-write run")
	clientcmd.CompleteFlag(cmd, "strategy", string(engine.Auto), string(engine.Occam), string(engine.BFS))
	clientcmd.CompleteFlag(cmd, "on-write", string(mgtt.Pause), string(mgtt.Fail), string(mgtt.Run))
	return d
}

// Wanted reports whether any of those flags was given, so that Run is to do the work.
func (d *Diagnose) Wanted() bool {
	names := []string{"model", "providers", "strategy", "suspect", "fact", "state", "on-write", "readonly-only"}
	return slices.ContainsFunc(names, d.cmd.Flags().Changed)
}

// Run diagnoses the model and prints the report. For a verdict other than healthy it returns an exit.Status.
func (d *Diagnose) Run(shared Shared, mesh Mesh) error {
	if !d.cmd.Flags().Changed("model") {
		return errors.New("--strategy, --suspect, --fact, --state, --providers and --on-write need --model FILE")
	}
	if shared.MaxProbes < 0 || shared.Deadline < 0 {
		return errors.New("--max-probes and --deadline cannot be negative")
	}
	shared.MaxProbes, shared.Deadline = cmp.Or(shared.MaxProbes, engine.DefaultMaxProbes), cmp.Or(shared.Deadline, engine.DefaultDeadline)
	return interruptible(d.cmd, func(ctx context.Context) error {
		start := time.Now()
		ctx, cancel := context.WithTimeout(ctx, shared.Deadline)
		defer cancel()
		report, err := d.diagnose(ctx, shared, mesh)
		if report == nil && ctx.Err() != nil {
			report, err = stoppedEarly(ctx, shared), nil
		}
		if report == nil {
			return err
		}
		report.Elapsed = time.Since(start)
		if err := errors.Join(err, d.print(report, shared.JSON)); err != nil {
			return err
		}
		if status := report.Verdict.ExitCode(); status != 0 {
			return exit.Status(status)
		}
		return nil
	})
}

func (d *Diagnose) diagnose(ctx context.Context, shared Shared, mesh Mesh) (*engine.Report, error) {
	system, err := d.load(ctx, d.cmd, d.model, mesh)
	if err != nil {
		return nil, err
	}
	if err := system.CheckSidecar(ctx, mgtt.CheckHash); err != nil {
		return nil, err
	}
	options := mgtt.Options{
		Options: engine.Options{
			Strategy: engine.Strategy(d.strategy), Suspects: d.suspects, MaxProbes: shared.MaxProbes, Deadline: shared.Deadline,
		},
		Facts: d.facts, StateFile: d.state, OnWrite: mgtt.OnWrite(d.onWrite),
	}
	if !d.readOnly {
		options.OnWrite = mgtt.Run
	}
	useTerminal(d.cmd, &options)

	var annotate func(*engine.Report)
	usesMesh := func(c engine.Component) bool { return c.Provider == meshProvider }
	if mesh.Attach != nil && slices.ContainsFunc(system.Spec.Components, usesMesh) {
		options.Builtin = map[string]engine.Provider{}
		if options.Builtin[meshProvider], annotate, err = mesh.Attach(ctx, system.Spec); err != nil {
			return nil, err
		}
		if err := system.Compile(); err != nil {
			return nil, err
		}
	}
	report, err := system.Diagnose(ctx, options)
	if report != nil && annotate != nil {
		annotate(report)
	}
	return report, err
}

// stoppedEarly is the report of a diagnosis that ended before its first probe.
func stoppedEarly(ctx context.Context, shared Shared) *engine.Report {
	reason := "interrupted"
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		reason = "deadline exceeded"
	}
	return &engine.Report{
		Verdict: engine.Inconclusive, Reason: reason, Summary: "nothing was probed (" + reason + " while loading the model)",
		MaxProbes: shared.MaxProbes, Deadline: shared.Deadline,
	}
}

func (d *Diagnose) print(report *engine.Report, asJSON bool) error {
	if asJSON {
		return clientcmd.PrintJSON(d.cmd.OutOrStdout(), dto.FromReport(report))
	}
	return reporttext.Write(d.cmd.OutOrStdout(), report)
}
