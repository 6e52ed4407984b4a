package pyspy

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
)

const (
	maxAttempts  = 3 // PS-10
	retryBackoff = 100 * time.Millisecond

	nativeAllWarning = "--native-all unsupported by this py-spy; fell back to --native"
)

// capture runs py-spy until it succeeds, giving up as little of the request as it must.
// Dumps and recordings differ only in invoke and accept.
type capture struct {
	target *Target
	binary string
	// invoke gives the subcommand and what is particular to it.
	invoke func() invocation
	// accept takes the output of a py-spy that exited 0.
	accept func(*ending) error
	// mayPause is how much of the target's allowance may be spent for this capture to pause it.
	mayPause time.Duration

	options    Options // what is still asked for
	warnings   []string
	attempts   int // made without pausing
	collisions int
	cpu        time.Duration // that py-spy has used
}

// run returns nil once accept has.
func (c *capture) run(ctx context.Context) *Failed {
	c.options.Native = c.options.Native || c.options.NativeAll
	for {
		if !c.target.alive() {
			return c.failure(ObstacleGone, errEnded.Error())
		}
		if !c.options.Nonblocking && c.target.pauses.add(0) >= c.mayPause {
			c.stopPausing(heldEnough)
		}
		if !c.options.Nonblocking {
			if reason := held(ctx, c.target.pid); reason != "" {
				c.stopPausing(reason)
			}
		}
		failed, stalled := c.attempt(ctx)
		switch {
		case failed == nil || ctx.Err() != nil:
			return failed
		case stalled:
			c.stopPausing(heldInSleep)
		case !c.adapt(ctx, failed):
			return failed
		}
	}
}

// attempt runs py-spy once. stalled reports that it was killed to let the other threads go.
func (c *capture) attempt(ctx context.Context) (failed *Failed, stalled bool) {
	ctx, stop := context.WithCancel(ctx)
	var watcher sync.WaitGroup
	call := c.invoke()
	if !c.options.Nonblocking {
		exhausted := make(chan struct{})
		if call.output != nil { // a dump has nothing to show until its one pause is over
			call.interrupt = exhausted
		}
		watcher.Go(func() { c.target.pauses.meterPauses(ctx, c.target.pid, c.mayPause, func() { close(exhausted) }) })
		watcher.Go(func() {
			stalled = awaitStall(ctx, c.target.pid)
			stop()
		})
	}
	call.binary, call.args = c.binary, append(call.args, c.flags()...)
	end, err := call.run(ctx)
	stop()
	watcher.Wait()
	if err != nil {
		return c.failure(ObstacleCannotRun, "cannot run py-spy: "+err.Error()), false
	}
	defer end.stdout.release()
	c.cpu += end.state.UserTime() + end.state.SystemTime()
	return c.judge(end), stalled
}

func (c *capture) flags() []string {
	flags := []string{"--pid", strconv.Itoa(c.target.pid)}
	if c.options.Native {
		flags = append(flags, "--native")
	}
	if c.options.NativeAll {
		flags = append(flags, "--native-all")
	}
	if c.options.Nonblocking {
		flags = append(flags, "--nonblocking")
	}
	if c.options.Locals {
		flags = append(flags, "--locals")
	}
	return flags
}

func (c *capture) judge(end *ending) *Failed {
	failed := c.failure(ObstacleUnknown, complaint(string(end.stderr)))
	if errors.Is(end.stdout.err, errTooMuchOutput) || end.state.Sys().(syscall.WaitStatus).Signal() == syscall.SIGXFSZ {
		return c.failure(ObstacleBadOutput, errTooMuchOutput.Error())
	}
	if end.state.Exited() {
		failed.ExitCode = new(end.state.ExitCode())
	} else {
		failed.Stderr = strings.TrimSpace(fmt.Sprintf("py-spy ended with %v\n%s", end.state, failed.Stderr))
	}
	if !end.state.Success() {
		failed.Obstacle = classify(failed.Stderr, c.target.pid)
		if !c.target.alive() {
			failed.Obstacle = ObstacleGone // a death shows as assorted read errors
		}
		return failed
	}
	if c.target.replaced() {
		return c.failure(ObstacleGone, errEnded.Error())
	}
	if err := c.accept(end); errors.Is(err, errTooMuchOutput) {
		return c.failure(ObstacleBadOutput, err.Error())
	} else if err != nil {
		failed.Obstacle, failed.Stderr = ObstacleBadOutput, strings.TrimSpace(err.Error()+"\n"+failed.Stderr)
		return failed
	}
	return nil
}

// adapt prepares another attempt after a failure, or returns false if none is due.
func (c *capture) adapt(ctx context.Context, failed *Failed) bool {
	usageError := failed.ExitCode != nil && *failed.ExitCode == 2
	switch {
	case c.options.NativeAll && usageError && strings.Contains(failed.Stderr, "--native-all"):
		c.options.NativeAll = false
		c.warnings = append(c.warnings, nativeAllWarning)
	case lasting(failed.Obstacle), failed.tooLarge():
		return false
	case c.options.Native && containsAny(failed.Stderr, "Can't get native stack traces", "not supported on your platform"):
		c.dropNative(oneLine(failed.Stderr))
	case c.options.Nonblocking:
		c.attempts++
		return c.attempts < maxAttempts && sleep(ctx, retryBackoff)
	case couldNotPause(failed.Stderr):
		if c.collisions++; c.collisions == maxAttempts {
			c.stopPausing("the process could not be paused")
		}
	case c.options.Native:
		c.dropNative(oneLine(failed.Stderr))
	default:
		return false
	}
	return true
}

// lasting reports whether another attempt would meet the same obstacle.
func lasting(o Obstacle) bool {
	return o != ObstacleUnknown && o != ObstacleBadOutput && o != ObstacleNoInterpreter && o != ObstacleTooDeep
}

func (c *capture) stopPausing(reason string) {
	c.options.Nonblocking = true
	c.warnings = append(c.warnings, reason+"; read without pausing")
	if c.options.Native {
		c.dropNative("they need a pause")
	}
}

func (c *capture) dropNative(reason string) {
	c.options.Native, c.options.NativeAll = false, false
	c.warnings = append(c.warnings, "no native frames ("+reason+"); fell back to Python frames")
}

func (c *capture) mode() CaptureMode {
	switch {
	case c.options.NativeAll:
		return NativeAll
	case c.options.Native:
		return Native
	}
	return PythonOnly
}

func (c *capture) failure(obstacle Obstacle, stderr string) *Failed {
	return &Failed{PID: c.target.pid, Binary: c.binary, Stderr: stderr, Obstacle: obstacle}
}
