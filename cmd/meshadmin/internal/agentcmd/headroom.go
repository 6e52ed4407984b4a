package agentcmd

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
)

const usualGCPercent = 100

// keepHeadroom lets garbage grow to some megabytes between collections, until ctx ends. A small heap
// under load is otherwise collected seventy times a second, and each time stops every thread. A
// user's GOGC stands.
func keepHeadroom(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	defer debug.SetGCPercent(usualGCPercent)
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for percent := usualGCPercent; ctx.Err() == nil; {
		collected := nextCollection()
		metrics.Read(live)
		if next := gcPercent(live[0].Value.Uint64()); next != percent {
			percent = next
			debug.SetGCPercent(percent)
		}
		select {
		case <-ctx.Done():
		case <-collected:
		}
	}
}

// gcPercent moves in large steps, since setting it stops every thread too. A large heap gets no
// more room than usual: the memory is the job's.
func gcPercent(live uint64) int {
	const headroom, mostTimes = 24 << 20, 5
	return usualGCPercent * int(min(max(headroom/max(live, 1), 1), mostTimes))
}
