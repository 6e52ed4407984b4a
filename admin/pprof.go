package admin

import (
	"errors"
	"net/http"
	"net/http/pprof"
	profiles "runtime/pprof"
	"strconv"
	"sync"

	"github.com/meshadmin/meshadmin/dto"
)

// defaultCPUSeconds is that of net/http/pprof.
const defaultCPUSeconds = 30

// recording is held for a CPU profile or a trace, of which a process can make one at a time.
var recording sync.Mutex

func listAgentProfiles(c call) (any, error) {
	pprof.Index(c.writer, c.Request)
	return nil, nil
}

// getAgentProfile checks what net/http/pprof would refuse in plain text. It leaves out cmdline,
// since the agent's arguments may hold the job's, and those may hold secrets.
func (g *Gateway) getAgentProfile(c call) (any, error) {
	seconds, badSeconds := c.number("seconds", 1, g.maxProfileSeconds())
	debug, badDebug := c.number("debug", 0, 2)
	if err := errors.Join(badSeconds, badDebug); err != nil {
		return nil, err
	}
	if seconds != 0 && debug != 0 {
		return nil, failure(dto.CodeBadRequest, "seconds and debug cannot go together")
	}
	// NoRoute has set 404, and these handlers count on the default of 200.
	c.writer.WriteHeader(http.StatusOK)

	recorders := map[string]http.HandlerFunc{"profile": pprof.Profile, "trace": pprof.Trace}
	if record, found := recorders[c.parameter]; found {
		if !recording.TryLock() {
			return nil, failure(dto.CodeServiceUnavailable, "another profile or trace of the agent is running: try again when it has ended")
		}
		defer recording.Unlock()
		if most := g.maxProfileSeconds(); seconds == 0 && c.parameter == "profile" && most < defaultCPUSeconds {
			c.URL.RawQuery = "seconds=" + strconv.Itoa(most)
		}
		record(c.writer, c.Request)
		return nil, nil
	}
	if profiles.Lookup(c.parameter) == nil {
		return nil, failure(dto.CodeNotFound, "there is no profile %.40q: try profile, heap, goroutine or trace", c.parameter)
	}
	pprof.Handler(c.parameter).ServeHTTP(c.writer, c.Request)
	return nil, nil
}
