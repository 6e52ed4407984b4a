package output

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/meshadmin/meshadmin/internal/evidence"
)

var (
	// fatal matches what the C and C++ runtimes, PyTorch's watchdogs and the CUDA libraries print before they abort.
	fatal = regexp.MustCompile(`^\s*what\(\):|^terminate called|^pure virtual method|^\*\*\* .* \*\*\*|Assertion .* failed|Check failed|` +
		`^(double free|corrupted |(free|malloc|realloc|munmap_chunk)\(\): )|^Fatal Python error|panicked at|` +
		`Watchdog caught|Aborting process on rank|Operation timed out after|watchdog got stuck|CUDA error|HIP error|Memory access fault by GPU`)
	// vague matches those that another line says better.
	vague       = regexp.MustCompile(`^terminate called|^Fatal Python error: (Aborted|Segmentation fault|Bus error|Illegal instruction|Floating)`)
	namedRank   = regexp.MustCompile(`\b[Rr]ank (\d+)\b`)
	sourcePlace = regexp.MustCompile(`^\s*what\(\):\s*(\[enforce fail at [^\]]*\]\s*)?|^\[[EFW][^\]]*\]\s*`)
	faultFrame  = regexp.MustCompile(`^  File "(.+)", line (\d+) in (\S+)$`)
)

// LastWords returns the message with which a proc died of a fatal signal, and the stack if Python's faulthandler
// printed one. Ranks share their output, so it passes over lines that name another. A rank of -1 is none.
func LastWords(lines []Line, rank int) (message string, stack evidence.Stack) {
	for i, line := range slices.Backward(lines) {
		text := strings.TrimPrefix(rankPrefix.ReplaceAllString(line.Text, ""), " ")
		if stack == nil && (strings.HasPrefix(text, "Current thread 0x") || strings.HasPrefix(text, "Stack (most recent call first)")) {
			stack = framesFrom(lines[i+1:])
		}
		named := namedRank.FindStringSubmatch(text)
		if !fatal.MatchString(text) || !line.Own && rank >= 0 && named != nil && named[1] != strconv.Itoa(rank) {
			continue
		}
		if message == "" || vague.MatchString(message) && !vague.MatchString(text) {
			message = strings.TrimSpace(sourcePlace.ReplaceAllString(text, ""))
		}
	}
	return message, stack
}

// Unfinished reports whether more of a message may be on its way. The C++ runtime writes its own in several pieces.
func Unfinished(message string) bool {
	return message == "" || strings.HasPrefix(message, "terminate called")
}

func framesFrom(lines []Line) (stack evidence.Stack) {
	for _, line := range lines {
		match := faultFrame.FindStringSubmatch(line.Text)
		if match == nil {
			break
		}
		number, _ := strconv.Atoi(match[2])
		stack = append(stack, evidence.Line(match[1], number, match[3]))
	}
	return stack
}
