// Package diagnosecmd holds the command "diagnose", and those that go with its rules and models.
package diagnosecmd

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/clientcmd"
	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/exit"
	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/modelcmd"
	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/reporttext"
	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/saved"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/internal/datadir"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// Commands returns diagnose, collectives, model and rules.
func Commands() []*cobra.Command {
	return []*cobra.Command{diagnoseCommand(), collectivesCommand(), modelcmd.Command(modelcmd.Mesh{Types: meshTypes()}), rulesCommand()}
}

func meshTypes() []*engine.Type { return slices.Collect(maps.Values(mesh.Types())) }

const fromHelp = "with no mesh, read a snapshot `FILE`, a --data-dir, or a folder of Flight Recorder dumps"

type diagnosis struct {
	cmd   *cobra.Command
	flags *clientcmd.Flags
	model *modelcmd.Diagnose

	hangAfter, deadline time.Duration
	maxProbes           int
	save, kind          string
	pids                []int
	trail               bool
}

func diagnoseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "diagnose",
		Short: "Say why a job hangs or has died",
		Long: `Say why a job hangs or has died: the process, its host and its line, and then the evidence.

With --model it diagnoses a system that a model file describes, which may include the mesh.

Exit status: 0 healthy, 1 a root cause was found, 3 stuck or inconclusive, 2 an error.`,
		Example: `  meshadmin diagnose
  meshadmin diagnose --job llama-70b
  meshadmin diagnose --attach "$(pgrep -of bin/torchrun)"
  meshadmin diagnose --hang-after 5s --json | jq .root_causes
  meshadmin diagnose --save hang.json && meshadmin diagnose --from hang.json
  meshadmin diagnose --from ~/.local/state/meshadmin
  meshadmin diagnose --from /scratch/nccl_traces
  meshadmin diagnose --model model.yaml`,
		Args: cobra.NoArgs,
	}
	d := &diagnosis{cmd: cmd, flags: clientcmd.AddFlags(cmd)}
	flags := cmd.Flags()
	flags.SortFlags = false
	d.flags.AddJob(cmd)
	flags.DurationVar(&d.hangAfter, "hang-after", 0, "`TIME` for which ranks must wait before the job counts as stalled (default: the agents')")
	flags.StringVar(&d.kind, "kind", "", "`KIND` of job: auto, batch (idleness is a fault) or service (default: the agents')")
	flags.BoolVar(&d.trail, "trail", false, "also list the probes")
	_ = cmd.RegisterFlagCompletionFunc("kind", cobra.FixedCompletions([]string{"auto", "batch", "service"}, cobra.ShellCompDirectiveNoFileComp))
	flags.IntVar(&d.maxProbes, "max-probes", engine.DefaultMaxProbes, "most probes to run")
	flags.DurationVar(&d.deadline, "deadline", engine.DefaultDeadline, "`TIME` after which to report what is known")
	flags.StringVar(&d.save, "save", "", "also write all that was seen to this `FILE`")
	flags.StringVar(&d.flags.From, "from", "", fromHelp)
	flags.IntSliceVar(&d.pids, "attach", nil, "with no mesh, watch the job at or below this `PID` until there is an answer; may be repeated")
	d.model = modelcmd.AddDiagnoseFlags(cmd)
	cmd.RunE = func(*cobra.Command, []string) error { return d.run() }
	return cmd
}

func (d *diagnosis) check() error {
	if _, err := settings.ParseKind(d.kind); err != nil && d.cmd.Flags().Changed("kind") {
		return fmt.Errorf("--kind cannot be %q: %w", d.kind, err)
	}
	switch given := d.cmd.Flags().Changed; {
	case given("hang-after") && d.hangAfter <= 0, d.deadline <= 0:
		return errors.New("--hang-after and --deadline must be above zero")
	case d.maxProbes < 1:
		return errors.New("--max-probes must be at least 1")
	case d.model.Wanted() && d.save+d.flags.From != "":
		return errors.New("--save and --from are for the live mesh; with a model, --state keeps the facts")
	case d.flags.From != "" && (d.save != "" || given("addr")):
		return errors.New("--from needs no mesh, so it goes with neither --addr nor --save")
	case len(d.pids) > 0 && (d.flags.From != "" || given("addr") || d.model.Wanted()):
		return errors.New("--attach watches a job by itself, so it goes with none of --addr, --from and --model")
	}
	return d.flags.Check(d.cmd)
}

func (d *diagnosis) run() error {
	if err := d.check(); err != nil {
		return err
	}
	if d.model.Wanted() {
		shared := modelcmd.Shared{JSON: d.flags.JSON, MaxProbes: d.maxProbes, Deadline: d.deadline}
		return d.model.Run(shared, modelcmd.Mesh{Types: meshTypes(), Attach: d.attach})
	}

	ask := d.askGateway
	if d.flags.From != "" {
		ask = d.replay
	} else if len(d.pids) > 0 {
		ask = d.watchAttached
	}
	report, err := ask(d.cmd.Context())
	if err != nil {
		return err
	}
	snapshot := report.Snapshot
	report.Snapshot = nil
	if d.flags.JSON {
		err = clientcmd.PrintJSON(d.cmd.OutOrStdout(), dto.FromReport(report))
	} else {
		if !d.trail {
			report.Trail = nil // the evidence stands in its place
		}
		if err = reporttext.Write(d.cmd.OutOrStdout(), report); len(d.pids) > 0 {
			suggestAgent(d.cmd.ErrOrStderr(), report, d.pids[0])
		}
	}
	if err == nil && d.save != "" { // after the answer, which a full disk must not cost
		err = datadir.WriteFile(d.save, append(snapshot, '\n'))
	}
	if err != nil {
		return err
	}
	return exit.Status(report.Verdict.ExitCode())
}

func (d *diagnosis) askGateway(ctx context.Context) (*engine.Report, error) {
	api, err := d.flags.Client()
	if err != nil {
		return nil, err
	}
	request := dto.DiagnoseRequest{Job: d.flags.Job, Kind: d.kind, Deadline: d.deadline.String(), MaxProbes: d.maxProbes, Snapshot: d.save != ""}
	if d.hangAfter > 0 {
		request.HangAfter = d.hangAfter.String()
	}
	answer, err := api.Diagnose(ctx, request)
	if errors.Is(err, errors.ErrUnsupported) {
		return d.askMonarch(ctx, api)
	}
	if err != nil {
		return nil, err
	}
	return answer.Typed(), nil
}

// askMonarch does here what our own gateway would do.
func (d *diagnosis) askMonarch(ctx context.Context, api *client.Client) (*engine.Report, error) {
	options, err := d.meshOptions()
	if err != nil {
		return nil, err
	}
	return mesh.DiagnoseMonarch(ctx, api, options)
}

func (d *diagnosis) meshOptions() (mesh.Options, error) {
	places, err := ownPlaces(d.cmd)
	return mesh.Options{
		Job: d.flags.Job, HangAfter: d.hangAfter, Kind: d.kind, Places: places, MaxProbes: d.maxProbes, Deadline: d.deadline, Snapshot: d.save != "",
	}, err
}

func (d *diagnosis) replay(ctx context.Context) (*engine.Report, error) {
	if saved.IsOtherFolder(d.flags.From) {
		return mesh.DiagnoseDumps(ctx, d.flags.From)
	}
	snapshot, err := saved.Find(ctx, d.flags.From, d.flags.Job)
	if err != nil {
		return nil, err
	}
	snapshot.Explain(d.cmd.ErrOrStderr())
	report, err := mesh.ReplayWith(ctx, snapshot.Data, mesh.Options{Job: d.flags.Job, HangAfter: d.hangAfter, Kind: d.kind})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", snapshot.Path, err)
	}
	return report, nil
}

// attach puts the live mesh into a user's model.
func (d *diagnosis) attach(ctx context.Context, spec *engine.Spec) (engine.Provider, func(*engine.Report), error) {
	api, err := d.flags.Client()
	if err != nil {
		return nil, nil, err
	}
	options, err := d.meshOptions()
	if err != nil {
		return nil, nil, err
	}
	provider := mesh.NewProvider(api, options)
	return provider, provider.Annotate, provider.Expand(ctx, spec)
}
