package launch

import (
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/control"
	"github.com/meshadmin/meshadmin/agent/internal/hook"
	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/internal/reach"
	"github.com/meshadmin/meshadmin/internal/runs"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// An agent that is stuck may hold up the job's start and its exit for this long, and no longer.
const (
	welcomeTimeout   = 2 * time.Second
	farewellTimeout  = 3 * time.Second
	diagnosisTimeout = 20 * time.Second
)

// link is our end of the conversation with the agent. It starts one whenever there is none.
type link struct {
	values  *settings.Values
	keeper  []string
	folder  hook.Folder
	address string
	// respond takes the news of the job.
	respond func(runs.Event)

	mu      sync.Mutex
	conn    *control.Conn
	told    []control.Message // repeated to an agent that has restarted
	leaving bool

	heard    map[string]bool
	granted  event // the hook knows whom to grant ptrace to
	welcomed event
	reported event
	gone     event
}

// event happens once.
type event struct {
	done chan struct{}
	fire func()
}

func newEvent() event {
	done := make(chan struct{})
	return event{done, sync.OnceFunc(func() { close(done) })}
}

func newLink(values *settings.Values, keeper []string, folder hook.Folder, respond func(runs.Event)) *link {
	l := &link{
		values: values, keeper: keeper, folder: folder, respond: respond, heard: map[string]bool{},
		granted: newEvent(), welcomed: newEvent(), reported: newEvent(), gone: newEvent(),
	}
	l.address = reach.Control(settings.Bind.Get(values))
	if settings.Bind.Get(values).Port() == 0 || l.isForeign() {
		l.address += fmt.Sprintf("/%d-%d", os.Getpid(), time.Now().UnixNano()) // an agent of our own
	}
	return l
}

func (l *link) isForeign() bool {
	conn, err := l.dial()
	if err == nil {
		conn.Close()
	}
	return errors.Is(err, control.ErrForeign)
}

func (l *link) dial() (*control.Conn, error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: l.address, Net: "unix"})
	if err != nil {
		return nil, err
	}
	return control.Open(conn)
}

// connect returns as soon as the job may start. The conversation goes on until leave.
func (l *link) connect() {
	go func() {
		defer l.gone.fire()
		for pause := 10 * time.Millisecond; ; pause = min(2*pause, 30*time.Second) {
			began := time.Now()
			if err := l.converse(); err == nil || l.isLeaving() {
				return
			} else if time.Since(began) > time.Minute {
				pause = 10 * time.Millisecond
			} else if pause > time.Second {
				l.notice(fmt.Sprintf("the agent does not stay up (%v), and the job runs unwatched meanwhile: see %s",
					err, logPath(l.values)))
			}
			time.Sleep(pause)
		}
	}()
	waitFor(l.granted.done, welcomeTimeout, nil)
}

func (l *link) isLeaving() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.leaving
}

// converse talks to one agent, and returns nil after its farewell.
func (l *link) converse() error {
	keeper, err := startKeeper(l.address, l.keeper)
	if err == nil {
		l.grant(keeper)
	} else if !errors.Is(err, syscall.EADDRINUSE) {
		return err
	}
	conn, err := l.dial()
	if err != nil {
		return err
	}
	defer conn.Close()

	l.mu.Lock()
	l.conn = conn
	for _, m := range l.told {
		_ = conn.Send(m) // a failure shows in Receive
	}
	l.mu.Unlock()

	var tracer kernel.Process
	for {
		m, err := conn.Receive()
		switch {
		case err != nil:
			return err
		case m.Welcome != nil:
			tracer = m.Welcome.Tracer
			l.grant(tracer.PID)
			l.welcomed.fire()
			if name := settings.Name.Get(l.values); name != m.Welcome.Name && settings.Name.IsSet(l.values) {
				l.notice(fmt.Sprintf("sharing the agent %s at %s; for one named %s, give another --bind",
					m.Welcome.Name, settings.Bind.Get(l.values), name))
			}
			l.compareSecrets(m.Welcome)
			if flags := l.values.ForGuard(); !m.Welcome.Guards && (flags.StopAfter > 0 || flags.OnFault) {
				l.notice("sharing an older agent, under which --on-hang and --on-fault do nothing: upgrade it, or give another --bind")
			}
		case m.Notice != "":
			l.notice(m.Notice)
		case m.Event != nil:
			l.respond(*m.Event)
		case m.Report != nil:
			if !isClosed(l.reported.done) { // an agent that has restarted reports again
				l.respond(*m.Report)
			}
			l.reported.fire()
		case m.Farewell != nil:
			for m.Farewell.Last && tracer.Alive() { // so that our caller finds the ports free
				time.Sleep(2 * time.Millisecond)
			}
			return nil
		}
	}
}

func (l *link) grant(tracer int) {
	if l.folder != "" {
		_ = l.folder.Grant(tracer) // the hook was not written either, and we said so
	}
	l.granted.fire()
}

// notice prints a line once, however often agents repeat it.
func (l *link) notice(line string) {
	if !l.heard[line] {
		l.heard[line] = true
		say("%s", line)
	}
}

func (l *link) tell(m control.Message) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.told, l.leaving = append(l.told, m), m.Leave
	if l.conn != nil {
		_ = l.conn.Send(m)
	}
}

// finish tells how the command ended and waits for the agent's last word on it. It reports whether
// that came.
func (l *link) finish(status syscall.WaitStatus, signals <-chan os.Signal) bool {
	l.tell(control.Message{Finished: &control.Finished{Status: status}})
	limit := diagnosisTimeout
	if status == 0 {
		limit = farewellTimeout
	}
	began := time.Now()
	reported := waitFor(l.welcomed.done, 2*welcomeTimeout, signals) && waitFor(l.reported.done, limit, signals)
	if !reported && status != 0 && time.Since(began) >= 2*welcomeTimeout {
		say("no diagnosis came from the agent: see %s", logPath(l.values))
	}
	return reported
}

func (l *link) leave(signals <-chan os.Signal) {
	l.tell(control.Message{Leave: true})
	waitFor(l.gone.done, farewellTimeout, signals)
}
