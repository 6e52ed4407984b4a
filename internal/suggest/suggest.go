// Package suggest finds the name that somebody probably meant.
package suggest

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Nearest returns the candidate closest to name, if one is close enough to be a slip of the hand.
func Nearest(name string, candidates []string) (string, bool) {
	best, bestDistance := "", min(len(name)/3+1, 4)+1
	lower := strings.ToLower(name)
	for _, candidate := range candidates {
		if max(len(candidate)-len(name), len(name)-len(candidate)) >= bestDistance {
			continue
		}
		if d := levenshtein.ComputeDistance(lower, strings.ToLower(candidate)); d < bestDistance {
			best, bestDistance = candidate, d
		}
	}
	return best, best != ""
}

// Hint returns the end of an error message: the nearest candidate, or else all of them when they are few.
func Hint(name string, candidates []string) string {
	if nearest, ok := Nearest(name, candidates); ok {
		return fmt.Sprintf("; did you mean %q?", nearest)
	}
	if len(candidates) == 0 || len(candidates) > 12 {
		return ""
	}
	return "; choose from " + strings.Join(candidates, ", ")
}
