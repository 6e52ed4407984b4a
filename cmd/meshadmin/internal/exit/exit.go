// Package exit carries an exit status from a command to main.
package exit

import (
	"errors"
	"fmt"
	"io"

	"github.com/meshadmin/meshadmin/internal/quote"
)

// Status ends the program with that status and no message: the command has said all there is.
type Status int

func (s Status) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

// Report returns the status for a command's error, and prints the error unless it is a Status.
func Report(stderr io.Writer, err error) int {
	var status Status
	switch {
	case err == nil:
		return 0
	case errors.As(err, &status):
		return int(status)
	}
	fmt.Fprintln(stderr, "meshadmin:", quote.Lines(err.Error())) // it may quote the job
	return 2
}
