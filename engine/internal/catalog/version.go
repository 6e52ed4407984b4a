package catalog

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// version is major, minor, patch, and -1 for a pre-release, which comes before its release.
type version [4]int

var (
	versionSyntax = regexp.MustCompile(`^v?(\d{1,9})(?:\.(\d{1,9}))?(?:\.(\d{1,9}))?(-[^+]+)?(?:\+.+)?$`)
	clauseSyntax  = regexp.MustCompile(`(?s)^\s*(>=|<=|>|<|\^|==?)?\s*(.*?)\s*$`)
)

func parseVersion(text string) (v version, err error) {
	parts := versionSyntax.FindStringSubmatch(text)
	if parts == nil {
		return v, fmt.Errorf("%q is not a version such as 1.2.0", text)
	}
	for i, digits := range parts[1:4] {
		v[i], _ = strconv.Atoi(digits) // a part that is left out is zero
	}
	if parts[4] != "" {
		v[3] = -1
	}
	return v, nil
}

// satisfies reports whether a version meets every clause of a constraint such as ">=1.2, <2" or "^1.2".
func satisfies(installed, constraint string) (bool, error) {
	have, err := parseVersion(installed)
	if err != nil {
		return false, err
	}
	met := true
	for clause := range strings.SplitSeq(constraint, ",") {
		parts := clauseSyntax.FindStringSubmatch(clause)
		bound, err := parseVersion(parts[2])
		if err != nil {
			return false, err
		}
		switch order := slices.Compare(have[:], bound[:]); parts[1] {
		case ">=":
			met = met && order >= 0
		case "<=":
			met = met && order <= 0
		case ">":
			met = met && order > 0
		case "<":
			met = met && order < 0
		case "^":
			met = met && order >= 0 && have[0] == bound[0] && (bound[0] > 0 || have[1] == bound[1])
		default:
			met = met && order == 0
		}
	}
	return met, nil
}
