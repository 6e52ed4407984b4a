package agentcmd

import (
	"context"
	"net"
	"sync"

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
	var watching sync.WaitGroup
	watching.Go(func() { gateway.Watch(ctx) })
	watching.Go(func() { restWhenIdle(ctx) })
	host.ServeRuns(ctx, agent.Runs{Socket: socket, Guard: gateway.Guard})
	stop()
	watching.Wait()
	return <-served
}
