package agentcmd

import (
	"context"
	"net"

	"github.com/meshadmin/meshadmin/admin"
	"github.com/meshadmin/meshadmin/agent"
)

// serve puts a gateway in front of an agent, and closes both when ctx ends or the last run has gone.
func serve(ctx context.Context, host *agent.Agent, config agent.Config, socket *net.UnixListener) error {
	defer host.Close()
	gateway := admin.New(admin.Config{Mesh: host, Settings: config.Settings, Logger: config.Log})
	defer gateway.Close()

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	served := make(chan error, 1)
	if listener := host.Gateway(); listener == nil {
		served <- nil
	} else {
		go func() {
			defer stop()
			served <- gateway.Serve(ctx, listener)
		}()
	}
	host.ServeRuns(ctx, agent.Runs{
		Socket:   socket,
		Diagnose: func(ctx context.Context) []string { return postMortem(ctx, gateway.Client(), config.Settings) },
	})
	stop()
	return <-served
}
