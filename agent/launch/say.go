package launch

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"time"
)

// readerPatience is how long a line of ours may wait for room in standard error. A caller that reads
// only after the job has ended would otherwise never get the exit status.
const readerPatience = 3 * time.Second

var said struct {
	sync.Mutex
	// last closes when the latest line has been written.
	last chan struct{}
}

// say prints a line. Once the reader has let one wait too long, later ones queue up behind it.
func say(format string, args ...any) {
	said.Lock()
	defer said.Unlock()
	previous, written := said.last, make(chan struct{})
	said.last = written
	go func() { // not waited for, since the write may never return
		defer close(written)
		if previous != nil {
			<-previous
		}
		// Every line says whose it is, since it stands among the job's.
		_ = writeAll(os.Stderr, fmt.Appendln(nil, "meshadmin:", strings.ReplaceAll(fmt.Sprintf(format, args...), "\n", "\nmeshadmin: ")))
	}()
	if previous != nil && !isClosed(previous) {
		return
	}
	select {
	case <-written:
	case <-time.After(readerPatience):
	}
}

func isClosed(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}
