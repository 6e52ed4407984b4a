package admin

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"

	"github.com/meshadmin/meshadmin/admin/internal/incidents"
	"github.com/meshadmin/meshadmin/agent"
	"github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/internal/bounded"
	"github.com/meshadmin/meshadmin/internal/runs"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/openapi/client"
	"github.com/meshadmin/meshadmin/pyspy"
)

// Mesh is what the gateway asks of its agent. [*agent.Agent] has the details of each method.
type Mesh interface {
	Self() agent.Member
	Members() []agent.Member
	Resolve(ctx context.Context, ref introspect.Ref) (introspect.Result, error)
	Nodes(ctx context.Context, host introspect.Ref, kinds ...introspect.Kind) ([]introspect.Result, error)
	Dump(ctx context.Context, proc introspect.Ref, options pyspy.Options) (pyspy.Result, error)
	FlameGraph(ctx context.Context, proc introspect.Ref, options pyspy.RecordOptions) ([]byte, error)
	Config(ctx context.Context, proc introspect.Ref) ([]settings.Entry, error)
	Stacks(ctx context.Context, host introspect.Ref, options agent.StacksOptions) (agent.HostStacks, error)
	Profile(ctx context.Context, host introspect.Ref, options agent.ProfileOptions) (agent.HostProfile, error)
	Owners(ctx context.Context, host introspect.Ref, channels []string) (map[string][]introspect.Ref, error)
}

// Config is what a gateway is made of.
type Config struct {
	Mesh Mesh
	// Settings are the defaults if nil.
	Settings *settings.Values
	// Diagnose serves /v1/diagnose. It is that of package mesh if nil.
	Diagnose diagnoser
	// Logger is the default logger if nil.
	Logger *slog.Logger
}

// Gateway is the API as an [http.Handler].
type Gateway struct {
	mesh      Mesh
	settings  *settings.Values
	diagnoser diagnoser
	log       *slog.Logger
	router    http.Handler
	metrics   *metrics
	bodies    *bounded.Gate
	dumps     lazyStore
	profiles  keptProfiles
	incidents *incidents.Service
}

// New makes a gateway. It opens no socket and no file.
func New(config Config) *Gateway {
	g := &Gateway{
		mesh:      config.Mesh,
		settings:  cmp.Or(config.Settings, settings.Defaults()),
		diagnoser: config.Diagnose,
		log:       cmp.Or(config.Logger, slog.Default()),
		metrics:   newMetrics(),
		bodies:    bounded.NewGate(maxAlertsBody),
	}
	if g.diagnoser == nil {
		g.diagnoser = mesh.Diagnose
	}
	g.incidents = incidents.New(incidents.Config{
		Mesh: g.mesh, Settings: g.settings, Log: g.log, API: g.Client(), Diagnose: g.diagnoser, SavedAt: g.savedAt(),
	})
	g.router = g.newRouter()
	return g
}

// ServeHTTP implements [http.Handler].
func (g *Gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) { g.router.ServeHTTP(w, r) }

// Client returns a client that reaches this gateway in process, whether or not it is served. It needs no token.
func (g *Gateway) Client() *client.Client { return client.InProcess(http.HandlerFunc(g.serveOwn)) }

// Watch takes up the incidents that an earlier start left, and opens and resolves incidents
// whenever this gateway is the one that watches the mesh. It returns when ctx ends.
func (g *Gateway) Watch(ctx context.Context) { g.incidents.Watch.Run(ctx) }

// Settle is for an agent that is about to go with a failed job. It sees to it, within seconds,
// that the failure has its incident, report and notification. Over a snapshot, it opens the incidents that this shows.
func (g *Gateway) Settle(ctx context.Context) { g.incidents.Settle(ctx) }

// Guard watches the job of one of the agent's runs. It is for [agent.Runs].
func (g *Gateway) Guard(ctx context.Context, run runs.Run) runs.Guard {
	return g.incidents.Guard(ctx, run)
}

// Close ends the investigations under way with what they have, and closes the stores that were opened.
func (g *Gateway) Close() error {
	g.incidents.Tracker.Close()
	return g.dumps.close()
}
