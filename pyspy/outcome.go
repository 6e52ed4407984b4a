package pyspy

import (
	"errors"

	"github.com/meshadmin/meshadmin/internal/tally"
)

// outcome names how a capture ended, in one of a fixed set of words.
func outcome(err error) string {
	if err == nil {
		return tally.OK
	}
	if failed, ok := errors.AsType[*Failed](err); ok {
		return string(failed.Obstacle)
	}
	if _, ok := errors.AsType[*BinaryNotFound](err); ok {
		return "binary_not_found"
	}
	return string(ObstacleUnknown)
}
