package clientcmd

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"
)

// style is the parameter of an SGR escape code.
type style string

const (
	plain   style = ""
	bright  style = "1"
	faint   style = "2"
	heading style = "1;36"
	marked  style = "1;33"
)

// IsTerminal reports whether a reader or writer is a terminal.
func IsTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// isSmart reports whether w is a terminal that understands escape codes.
func isSmart(w io.Writer) bool { return IsTerminal(w) && os.Getenv("TERM") != "dumb" }

func takesColour(w io.Writer) bool { return isSmart(w) && os.Getenv("NO_COLOR") == "" }

// showProgress draws a bar at a terminal, and elsewhere says once how long the wait will be.
func showProgress(w io.Writer, seconds int) (stop func()) {
	if !isSmart(w) {
		fmt.Fprintf(w, "sampling for %d s\n", seconds)
		return func() {}
	}
	const width, clearLine = 30, "\r\x1b[K"
	began, done := time.Now(), make(chan struct{})
	var drawing sync.WaitGroup
	drawing.Go(func() {
		for {
			if elapsed := time.Since(began).Seconds(); elapsed < float64(seconds) {
				bar := strings.Repeat("#", int(width*elapsed)/seconds)
				fmt.Fprintf(w, "%ssampling [%-*s] %d of %d s", clearLine, width, bar, int(elapsed), seconds)
			} else {
				fmt.Fprint(w, clearLine, "collecting the samples")
			}
			select {
			case <-done:
				fmt.Fprint(w, clearLine)
				return
			case <-time.After(200 * time.Millisecond):
			}
		}
	})
	return func() {
		close(done)
		drawing.Wait()
	}
}
