package diagnosecmd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/term"

	"github.com/meshadmin/meshadmin/admin"
	"github.com/meshadmin/meshadmin/agent"
	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/internal/secret"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/openapi/client"
)

const (
	attachPoll = 250 * time.Millisecond
	// settleTime is for the agent's first readings, from which its clocks start.
	settleTime = time.Second
)

// watchAttached runs an agent in this process for as long as an answer takes.
func (d *diagnosis) watchAttached(ctx context.Context) (*engine.Report, error) {
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	options, err := d.meshOptions()
	if err != nil {
		return nil, err
	}
	scratch, err := os.MkdirTemp("", "meshadmin-attach-")
	if err != nil {
		return nil, fmt.Errorf("%w; point TMPDIR at a writable folder", err)
	}
	defer os.RemoveAll(scratch)
	values, err := d.agentSettings(scratch)
	if err != nil {
		return nil, err
	}
	options.HangAfter = settings.HangAfter.Get(values)
	host, err := agent.Start(agent.Config{Settings: values, AnyPort: true})
	if err != nil {
		return nil, err
	}
	defer host.Close()
	for _, pid := range d.pids {
		if err := host.AttachJob(pid); err != nil {
			return nil, err
		}
	}
	gateway := admin.New(admin.Config{Mesh: host, Settings: values, Logger: slog.New(slog.DiscardHandler)})
	defer gateway.Close()

	shown := newProgress(d.cmd.ErrOrStderr(), options.HangAfter)
	defer shown.end()
	report, err := awaitVerdict(ctx, gateway.Client(), options, d.patience(options.HangAfter), shown.show)
	if errors.Is(err, errNoPython) {
		return nil, fmt.Errorf("no Python process is at or below pid %d: give that of the job's launcher or of one of its ranks", d.pids[0])
	} else if ctx.Err() != nil {
		return nil, errors.New("interrupted before there was an answer; a shorter --hang-after gives one sooner")
	}
	return report, err
}

// agentSettings makes an agent that joins no mesh, and whose ports let nobody in.
func (d *diagnosis) agentSettings(scratch string) (*settings.Values, error) {
	values, secretFile := settings.Defaults(), filepath.Join(scratch, "secret")
	hangAfter, badTime := settings.HangAfter.Load(nil, os.Environ())
	pyspy, badPath := settings.PySpyBin.Load(nil, os.Environ())
	settings.HangAfter.Set(values, cmp.Or(d.hangAfter, hangAfter))
	settings.PySpyBin.Set(values, pyspy)
	settings.Bind.Set(values, netip.MustParseAddrPort("127.0.0.1:0"))
	settings.HTTP.Set(values, netip.AddrPort{})
	settings.DataDir.Set(values, scratch)
	settings.SecretFile.Set(values, secretFile)
	return values, cmp.Or(badTime, badPath, os.WriteFile(secretFile, []byte(secret.Generate()), 0o600))
}

// patience allows for a loop, each new place of which sets the clocks back until all are known.
func (d *diagnosis) patience(hangAfter time.Duration) time.Duration {
	if d.cmd.Flags().Changed("deadline") {
		return min(d.deadline, 2*hangAfter+5*settleTime)
	}
	return 2*hangAfter + 5*settleTime
}

var errNoPython = errors.New("no Python")

// awaitVerdict answers once a fault is confirmed. Nothing is known of the time before we came, so healthy
// takes all of hang-after, and then as long as any thread that stands still needs to reach it.
func awaitVerdict(ctx context.Context, api *client.Client, options mesh.Options, patience time.Duration, show func(time.Duration)) (*engine.Report, error) {
	began, diagnosedAt, key := time.Now(), time.Time{}, ""
	for {
		signs, err := mesh.ReadSigns(ctx, api, options)
		watched := time.Since(began)
		if err != nil {
			return nil, err
		} else if signs.Jobs == 0 && watched > settleTime {
			return nil, errNoPython
		}
		enough, last := watched >= options.HangAfter+settleTime && (signs.Due == 0 || signs.Due > options.HangAfter/2), watched >= patience
		if last || (signs.Suspect && signs.Key != key || enough) && time.Since(diagnosedAt) > settleTime {
			report, err := mesh.Diagnose(ctx, api, options)
			if err != nil {
				return nil, err
			}
			fault := report.Verdict == engine.RootCause || report.Verdict == engine.Stuck
			if last && report.Verdict == engine.Healthy && watched < options.HangAfter {
				report.Summary = fmt.Sprintf("--deadline ended the watch after %v, which is short of --hang-after (%v)", watched.Round(time.Second), options.HangAfter)
				report.Verdict, report.Reason, report.Jobs = engine.Inconclusive, report.Summary, nil
			}
			if last || fault || enough && report.Verdict == engine.Healthy {
				return report, nil
			}
			diagnosedAt, key = time.Now(), signs.Key
		}
		show(watched)
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(attachPoll):
		}
	}
}

// suggestAgent is for advice that names a command, which would find ours gone.
func suggestAgent(w io.Writer, report *engine.Report, pid int) {
	if slices.ContainsFunc(slices.Concat(report.RootCauses, report.Open), func(f engine.Finding) bool { return strings.Contains(f.Advice, `"meshadmin `) }) {
		fmt.Fprintf(w, "meshadmin: those commands need an agent, as from \"meshadmin agent --attach %d\", or --from and a file that --save wrote\n", pid)
	}
}

// progress redraws one line at a terminal, and elsewhere adds one every ten seconds.
type progress struct {
	w         io.Writer
	hangAfter time.Duration
	terminal  bool
	next      time.Duration
}

func newProgress(w io.Writer, hangAfter time.Duration) *progress {
	file, isFile := w.(*os.File)
	return &progress{w: w, hangAfter: hangAfter, terminal: isFile && term.IsTerminal(int(file.Fd()))}
}

func (p *progress) show(watched time.Duration) {
	if watched < p.next {
		return
	}
	line := fmt.Sprintf("meshadmin: watching, %v of %v (--hang-after)", watched.Truncate(time.Second), p.hangAfter)
	if watched > p.hangAfter+settleTime {
		line = fmt.Sprintf("meshadmin: watching, %v, since it is not yet clear", watched.Truncate(time.Second))
	}
	if p.terminal {
		p.next += time.Second
		fmt.Fprint(p.w, "\r\x1b[K"+line)
	} else {
		p.next += 10 * time.Second
		fmt.Fprintln(p.w, line)
	}
}

func (p *progress) end() {
	if p.terminal && p.next > 0 {
		fmt.Fprint(p.w, "\r\x1b[K")
	}
}
