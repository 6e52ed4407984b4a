package agent

import (
	"cmp"
	"context"
	"net"
	"os"
	"sync"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/actors"
	"github.com/meshadmin/meshadmin/agent/internal/control"
	"github.com/meshadmin/meshadmin/agent/internal/hook"
	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/agent/internal/procs"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/reach"
	"github.com/meshadmin/meshadmin/internal/runs"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// Runs says how an agent serves the `run`s that share it.
type Runs struct {
	// Socket is the one that a keeper holds for us. The agent then lasts as long as its runs. If it is
	// nil the agent listens by itself, and stays when they have gone.
	Socket *net.UnixListener
	// Guard starts to watch the job of a run. It is that of package admin's Gateway.
	Guard func(context.Context, runs.Run) runs.Guard
	// Diagnose, if there is no Guard, gives the lines that a run prints when its command has failed.
	Diagnose func(context.Context) []string
}

// returnTime is how long a restarted agent waits for its runs to come back.
const returnTime = 3 * time.Second

// ServeRuns serves runs until ctx ends or, under a keeper, until the last has gone.
func (a *Agent) ServeRuns(ctx context.Context, cfg Runs) {
	ctx, cancel := context.WithCancel(ctx)
	s := &runServer{Agent: a, Runs: cfg, kept: cfg.Socket != nil, stop: cancel}
	var workers sync.WaitGroup
	defer workers.Wait()
	defer cancel()
	go a.rememberPeers(ctx) // not waited for: a dead file server must not hold up our exit

	if s.kept {
		s.tracer, _ = kernel.Find(os.Getppid())
		defer time.AfterFunc(returnTime, func() { s.depart(nil) }).Stop()
	} else {
		s.tracer, _ = kernel.Find(os.Getpid())
		socket, err := net.ListenUnix("unix", &net.UnixAddr{Name: reach.Control(a.ports.bind), Net: "unix"})
		if err != nil {
			a.log.Warn("no run can share this agent", "error", err)
			a.logAddresses()
			<-ctx.Done()
			return
		}
		s.Socket = socket
	}
	// The socket is the lock on our ports, so it outlasts them: a run that comes meanwhile waits.
	a.mu.Lock()
	a.lock = s.Socket
	a.mu.Unlock()
	context.AfterFunc(ctx, func() { _ = s.Socket.SetDeadline(time.Now()) })
	if publishing, err := net.Listen("unix", control.PublishAddress(s.Socket.Addr().String())); err != nil {
		a.log.Warn("workloads cannot publish", "error", err)
	} else {
		workers.Go(func() { actors.Serve(ctx, publishing, a.table.Admit) })
	}
	a.logAddresses()

	for ctx.Err() == nil {
		accepted, err := s.Socket.AcceptUnix()
		if err != nil {
			time.Sleep(time.Millisecond) // stopping, or out of descriptors for now
		} else if conn, err := control.Open(accepted); err == nil {
			workers.Go(func() { s.serve(ctx, conn) })
		}
	}
}

func (a *Agent) logAddresses() {
	a.log.Info("agent is up", "name", a.self.Name, "gossip", a.GossipAddr(), "gateway", a.self.Gateway)
}

type runServer struct {
	*Agent
	Runs
	kept     bool
	tracer   kernel.Process
	stop     func()
	stopping bool // under Agent.mu
}

// session is the conversation with one run.
type session struct {
	conn   *control.Conn
	launch *procs.Launch
	guard  runs.Guard
}

// linesOnly is the guard of an agent that was given none.
type linesOnly func(context.Context) []string

func (diagnose linesOnly) Failed(ctx context.Context) runs.Event {
	return runs.Event{Lines: diagnose(ctx)}
}

func (linesOnly) Close() {}

func (s *session) notice(line string) { _ = s.conn.Send(control.Message{Notice: line}) }

func (s *runServer) serve(ctx context.Context, conn *control.Conn) {
	run := &session{conn: conn, guard: linesOnly(s.Diagnose)}
	defer func() { run.guard.Close() }()
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(100*time.Millisecond, conn.Close) })() // after a farewell
	if !s.arrive(run) {
		return
	}
	for {
		m, err := conn.Receive()
		switch {
		case err != nil:
			run.guard.Close()
			s.outlive(ctx, run)
			return
		case m.Launch != nil && run.launch == nil:
			s.launch(ctx, run, m.Launch)
		case m.Finished != nil && run.launch != nil:
			var report runs.Event
			if records := s.table.Finish(run.launch, m.Finished.Status); m.Finished.Status != 0 && len(records) > 0 {
				report = run.guard.Failed(ctx)
			}
			run.guard.Close()
			s.mesh.WarnOfSilentPeers()
			_ = conn.Send(control.Message{Report: &report})
		case m.Leave:
			_ = conn.Send(control.Message{Farewell: &control.Farewell{Last: s.depart(run)}})
			return
		}
	}
}

func (s *runServer) launch(ctx context.Context, run *session, l *control.Launch) {
	run.launch = &procs.Launch{
		Root: l.Root, Folder: hook.Folder(l.Folder), Settings: evidence.Settings{HangAfter: l.HangAfter, Kind: l.Kind}, Naming: l.Naming,
		Hooked: l.Hooked, Collectives: l.Collectives, Tracer: s.tracer.PID, Notice: run.notice,
	}
	s.mesh.Join(l.Join)
	if s.table.Add(run.launch); s.Guard != nil {
		parent, _ := l.Root.Parent()
		run.guard = s.Guard(ctx, runs.Run{
			Flags: l.Flags, Launch: run.launch.ID(), HangAfter: cmp.Or(l.HangAfter, s.values.DefaultHangAfter()), Suspended: parent.Stopped,
			Tell: func(event runs.Event) { _ = run.conn.Send(control.Message{Event: &event}) },
		})
	}
}

// arrive counts a run in, unless the agent is already stopping. The run then starts another.
func (s *runServer) arrive(run *session) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopping {
		return false
	}
	s.runs[run] = true
	welcome := control.Welcome{Name: settings.Name.Get(s.values), Tracer: s.tracer, Guards: s.Guard != nil}
	if ring, _ := s.values.Secrets(); ring != nil {
		welcome.Secrets = ring.Fingerprints()
	}
	_ = run.conn.Send(control.Message{Welcome: &welcome})
	for _, line := range s.notices {
		run.notice(line)
	}
	return true
}

// outlive keeps watching the job of a run that was killed, and clears up after it.
func (s *runServer) outlive(ctx context.Context, run *session) {
	if run.launch == nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.runs, run) // it only looked whose socket this is, and is about to come back
		time.AfterFunc(returnTime, func() { s.depart(nil) })
		return
	}
	if _, err := run.launch.Root.Watch().Wait(ctx); err == nil && ctx.Err() == nil && run.launch.Folder != "" {
		defer run.launch.Folder.Remove()
	}
	s.depart(run)
}

// depart counts a run out, and reports whether the agent stops with it.
func (s *runServer) depart(run *session) (last bool) {
	if run != nil && run.launch != nil {
		s.table.Release(run.launch)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.runs, run)
	if s.stopping = s.stopping || s.kept && len(s.runs) == 0; s.stopping {
		s.stop()
	}
	return s.stopping
}
